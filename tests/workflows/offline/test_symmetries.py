"""Each symmetry through `relabel`, `export` and `sr.relabel`, undone by the formula in the manual."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.draws import Choice
from streamrelabel.formats.write.output import Output
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.workflows.offline.agreement import Agreement
from streamrelabel.workflows.offline.export import export_run
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts
from tests.formats.reading import read

SHAPE = (layouts.CHAINS, layouts.DRAWS)
LOADINGS = np.array([[3, 0], [2, 0], [2.5, 0], [0, 1], [0, -2], [0, 1.5]])


def orders(rng, k):
    return rng.permuted(np.broadcast_to(np.arange(k), (*SHAPE, k)), axis=-1)


def near(rng, centre):
    return rng.normal(centre, 0.01, (*SHAPE, *np.shape(centre)))


def two_sets(rng):
    rows, columns = orders(rng, 3), orders(rng, 2)
    values = {"a": near(rng, 0 * rows[0, 0]) + rows, "b": near(rng, 0 * columns[0, 0]) + columns}
    values["c"] = values["a"][..., None] + 10 * values["b"][..., None, :]
    return values, {"components": ["a[k]", "b[l]", "c[k,l]"]}


def signs(rng):
    turned = np.take_along_axis(near(rng, LOADINGS), orders(rng, 2)[:, :, None], -1)
    return {"L": turned * rng.choice([-1, 1], (*SHAPE, 1, 2))}, {"components": "L[:,k]", "signed": "L"}


def rotations(rng):
    turns = np.linalg.qr(rng.normal(size=(*SHAPE, 2, 2)))[0]
    return {"L": near(rng, LOADINGS) @ turns}, {"components": "L[:,k]", "signed": "L", "rotate": True}


def implied_weight(rng):
    order = orders(rng, 3)
    values = {"mu": near(rng, [0, 0, 0]) + order, "w": np.array([0.5, 0.3, 0.2])[order][..., :2]}
    return values, {"components": "mu[k]", "complement": "w"}


def again(name, raw, parts):
    """Relabel one variable with nothing but what the output records."""

    def along(array, permutation, axis):
        index = np.expand_dims(permutation, tuple(set(range(2, array.ndim)) - {axis % array.ndim}))
        return np.take_along_axis(array, index.astype(int), axis)

    if name == "L":
        turned = raw @ parts["rotation"] if "rotation" in parts else raw
        return along(turned, parts["permutation"], -1) * parts["sign"][:, :, None]
    if name == "w":
        return along(np.dstack([raw, 1 - raw.sum(-1)]), parts["permutation"], 2)[..., :2]
    moved = raw if name == "b" else along(raw, parts["permutation"], 2)
    return along(moved, parts["permutation_l"], -1) if name in "bc" else moved


def loaded(path):
    """Return a file's variables and its parts of the choice, each with leading chain and draw axes."""
    if path.suffix == ".nc":
        with xr.open_datatree(path) as tree:
            return arrays(tree)
    table = pd.read_csv(path, float_precision="round_trip")
    parts = {
        name: table.filter(regex=rf"^{name}(_\d)+__") for name in ("permutation", "permutation_l", "sign")
    }
    parts = {name: each.to_numpy().reshape(*SHAPE, -1) for name, each in parts.items() if each.size}
    if "rotation_0_0__" in table:
        parts["rotation"] = table.filter(like="rotation").to_numpy().reshape(*SHAPE, 2, 2)
    chains = list(read(path).values())
    return {name: np.array([each[name] for each in chains]) for name in chains[0]}, parts


def arrays(tree):
    return [
        {name: each.values for name, each in tree[group].items()} for group in ("posterior", "permutations")
    ]


def check(raw, values, parts):
    for name, array in raw.items():
        np.testing.assert_allclose(values[name], again(name, array, parts), atol=1e-12)
        assert values[name].std(axis=(0, 1)).max() < 0.2
    assert max(array.std(axis=(0, 1)).max() for array in raw.values()) > 0.5


every_symmetry = pytest.mark.parametrize("model", [two_sets, signs, rotations, implied_weight])
either_format = pytest.mark.parametrize("name", ["out.nc", "out.csv"])


@pytest.mark.slow
@every_symmetry
@either_format
def test_relabel_applies_it_and_records_it(tmp_path, model, name):
    raw, given = model(np.random.default_rng(0))
    layouts.wide(raw).to_csv(tmp_path / "in.csv", index=False)
    relabel_files([tmp_path / "in.csv"], given, Output(tmp_path / name), sort=next(iter(raw)))
    check(raw, *loaded(tmp_path / name))


@pytest.mark.slow
@every_symmetry
def test_a_tree_and_a_table_with_its_names_kept_get_the_same(tmp_path, model):
    raw, given = model(np.random.default_rng(1))
    variables = {
        name: (["chain", "draw", *(f"{name}{axis}" for axis in range(each.ndim - 2))], each)
        for name, each in raw.items()
    }
    values, parts = arrays(
        sr.relabel(xr.DataTree.from_dict({"posterior": xr.Dataset(variables)}), refine=True, **given)
    )
    check(raw, values, parts)
    layouts.wide(raw).to_csv(tmp_path / "in.csv", index=False)
    relabel_files([tmp_path / "in.csv"], given, Output(tmp_path / "out.csv", keep_names=True), refine=True)
    found = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    np.testing.assert_array_equal(found, layouts.wide(values))


@pytest.mark.slow
@every_symmetry
@pytest.mark.parametrize(("name", "refine"), [("out.nc", False), ("out.csv", True)])
def test_export_applies_it_and_records_it(service, run, tmp_path, model, name, refine):
    raw, given = model(np.random.default_rng(2))
    for chain in range(2):
        with sr.Publisher(service.address, run, chain, chains=2, **given) as publisher:
            publisher.send_many({variable: array[chain] for variable, array in raw.items()})
    export_run(service.store, run, Output(tmp_path / name), refine=refine)
    check(raw, *loaded(tmp_path / name))


def test_each_label_set_is_sorted_by_its_own_name(tmp_path):
    raw, given = two_sets(np.random.default_rng(3))
    layouts.wide(raw).to_csv(path := tmp_path / "in.csv", index=False)
    report = relabel_files([path], given, sort=["-a", "b"])
    assert [round(each["mean"]) for each in report["variables"][:5]] == [2, 1, 0, 0, 1]
    with pytest.raises(sr.InputError, match="a and c, of the same components"):
        relabel_files([path], given, sort=["a", "c"])


def test_new_choices_are_given_the_published_numbers_and_signs():
    rng = np.random.default_rng(4)
    values = {"L": np.zeros((1, 4, 3)), "b": np.zeros((1, 2))}
    layout = Layout(
        Schema.of(values, many=True), parse_options({"components": ["L[:,k]", "b[l]"], "signed": "L"})[0]
    )
    permutation, other, sign = orders(rng, 3)[0], orders(rng, 2)[0], rng.choice([-1, 1], (layouts.DRAWS, 3))
    rest, order = layout.identity(layouts.DRAWS)[1:3], [2, 0, 1]
    old = Choice(permutation, *rest, layout.transform_of({"permutation_l": other, "sign": sign}))
    parts = {"permutation_l": other[:, ::-1], "sign": sign[:, order] * [1, -1, 1]}
    new = Choice(permutation[:, order], *rest, layout.transform_of(parts))
    (agreement := Agreement(layout)).add(old, new)
    np.testing.assert_equal(tuple(agreement.renumber(new)), tuple(old))
