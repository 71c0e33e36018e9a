"""A returned draw agrees with itself: functions of the components are recomputed, or else named."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import logit

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.export import export_run
from streamrelabel.workflows.offline.results import source_of_draws
from tests.streams import final_report, received
from tests.workflows.offline.posteriors import SHAPE, arrays, as_tree, mixture, near, orders

COMPONENTS = ["w[k]", "mu[k]", "sigma[k]"]
X = np.random.default_rng(0).normal(size=(3, 5))
FUNCTIONS = {
    "gap": lambda d: d["mu"][..., 1] - d["mu"][..., 0],
    "excess": lambda d: d["w"][..., 2] - d["w"][..., 0],
    "upper": lambda d: d["mu"][..., 0] + 2 * d["sigma"][..., 0] + 1,
    "pairs": lambda d: d["mu"][..., None] - d["mu"][..., None, :],
    "cumulative": lambda d: d["w"].cumsum(-1),
    "offsets": lambda d: d["mu"] - d["mu"][..., :1] + 0.1,
    "variance": lambda d: d["sigma"] ** 2,
    "sigma_log__": lambda d: np.log(d["sigma"]),
    "w_simplex__": lambda d: (np.log(d["w"]) - np.log(d["w"]).mean(-1, keepdims=True))[..., :2],
    "v": lambda d: d["w"][..., :2] / (1 - d["w"].cumsum(-1) + d["w"])[..., :2],
}
INVARIANTS = {"total": lambda d: d["mu"].sum(-1), "mean": lambda d: (d["w"] * d["mu"]).sum(-1)}


def with_functions(order, functions, kept=np.asarray):
    values = mixture(np.random.default_rng(1), order)
    return {
        name: kept(each) for name, each in (values | {n: f(values) for n, f in functions.items()}).items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switching", "kept", "error"),
    [
        ("every draw", np.float32, 1e-5),
        ("by chain", np.asarray, 1e-12),
        ("never", lambda each: each.round(4), 2e-3),
    ],
)
def test_functions_of_the_components_are_recomputed_and_the_raw_draw_comes_back(switching, kept, error):
    order = orders(np.random.default_rng(2), 3, by_chain=switching == "by chain")
    raw = with_functions(np.sort(order) if switching == "never" else order, FUNCTIONS | INVARIANTS, kept)
    result = sr.relabel(as_tree(raw), COMPONENTS, sort="mu")
    found = arrays(result)
    for name, function in (FUNCTIONS | INVARIANTS).items():
        np.testing.assert_allclose(found[name], function(found), atol=error, err_msg=name)
    assert found["gap"].mean() == pytest.approx(4, abs=0.05)
    report = sr.diagnose(result, max_rhat=1.02)
    assert (report["verdict"], set(report["recomputed"])) == ("converged", FUNCTIONS.keys())
    for name, array in raw.items():
        again = np.concatenate([chunk.values[name] for chunk in source_of_draws(result).chunks()])
        np.testing.assert_array_equal(again.reshape(array.shape), array)


def test_a_prediction_is_recomputed_but_a_ratio_that_only_looks_linear_is_not():
    functions = {"fit": lambda d: d["mu"] @ X, "ratio": lambda d: 100 / (40 + d["mu"][..., 0])}
    raw = with_functions(np.sort(orders(np.random.default_rng(2), 3)), functions)
    found = arrays(sr.relabel(as_tree(raw | {"ratio": raw["ratio"].round(4)}), COMPONENTS, sort="mu"))
    np.testing.assert_allclose(found["fit"], found["mu"] @ X, atol=1e-9)
    np.testing.assert_array_equal(found["ratio"], raw["ratio"].round(4))


def weights(v, kind):
    w = v * np.concatenate([np.ones_like(v[..., :1]), (1 - v).cumprod(-1)[..., :-1]], -1)
    if kind == "the last takes the rest":
        w[..., -1] = 1 - w[..., :-1].sum(-1)
    return w / w.sum(-1, keepdims=True) if kind == "scaled" else w


@pytest.mark.parametrize("kind", ["truncated", "scaled", "the last takes the rest"])
def test_fractions_give_the_relabelled_weights_in_a_stream_too(kind, service, run):
    rng = np.random.default_rng(3)
    v = rng.beta(2, 2, (60, 4))
    raw = {"v": v, "w": weights(v, kind), "mu": rng.random((60, 4)).argsort() + rng.normal(0, 0.01, (60, 4))}
    raw["v_logodds__"] = logit(v)
    block = sr.Relabeller(["w[k]", "mu[k]"], method="minvar").update_many(raw)
    np.testing.assert_allclose(block.values["v_logodds__"], logit(block.values["v"]))
    assert (block.values["v"] != v).any(axis=1).mean() > 0.8
    np.testing.assert_allclose(weights(block.values["v"], kind), block.values["w"], atol=1e-12)
    with sr.Publisher(
        service.address, run, chains=1, components=["w[k]", "mu[k]"], method="minvar"
    ) as sender:
        sender.send_many(raw)
    np.testing.assert_array_equal(
        [draw.values["v"] for draw in received(service.address, run)], block.values["v"]
    )


def test_a_stored_runs_contrast_is_recomputed_when_it_is_exported_sorted(service, run, tmp_path):
    raw = with_functions(orders(np.random.default_rng(2), 3), {"gap": FUNCTIONS["gap"]})
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as sender:
        sender.send_many({name: array[0] for name, array in raw.items()})
    assert final_report(service.address, run)["label_dependent"] == ["gap"]
    export_run(service.store, run, Output(tmp_path / "out.nc"), sort="mu")
    found = arrays(xr.load_datatree(tmp_path / "out.nc", engine="h5netcdf"))
    np.testing.assert_array_equal(found["gap"], FUNCTIONS["gap"](found))


def test_starting_values_that_agree_by_chance_are_not_taken_for_fractions():
    relabeller = sr.Relabeller(["w[k]", "mu[k]"])
    relabeller.update({"w": [0.5, 0.5], "mu": [0.0, 9.0], "p": 0.5})
    assert relabeller.update({"w": [0.3, 0.7], "mu": [9.0, 0.0], "p": 0.1}).values["p"] == 0.1


@pytest.mark.slow
@pytest.mark.parametrize("by_chain", [False, True])
def test_any_other_function_is_named_and_kept_out_of_the_verdict(by_chain):
    functions = {"ratio": lambda d: d["mu"][..., 1] / d["mu"][..., 0] / d["tau"]} | INVARIANTS
    raw = with_functions(orders(np.random.default_rng(2), 3, by_chain=by_chain), functions)
    result = sr.relabel(as_tree(raw), COMPONENTS)
    np.testing.assert_array_equal(arrays(result)["ratio"], raw["ratio"])
    assert json.loads(result["posterior"].attrs["label_dependent"]) == ["ratio"]
    report = sr.diagnose(result, max_rhat=1.02)
    assert (report["verdict"], report["label_dependent"]) == ("converged", ["ratio"])
    marked = [(row["name"], row["monitored"]) for row in report["variables"] if row["label_dependent"]]
    assert marked == [("ratio", False)]
    assert any(each.startswith("ratio depends on the sampler's labels") for each in report["warnings"])


@pytest.mark.parametrize("by_chain", [False, True])
def test_a_parameter_in_another_mode_is_not_excused_by_its_chains_labels(by_chain):
    raw = with_functions(orders(np.random.default_rng(2), 3, by_chain=by_chain), {})
    raw["nu"] = near(np.random.default_rng(5), 0.0, 1) + 8 * (np.arange(SHAPE[0]) == 1)[:, None]
    report = sr.diagnose(as_tree(raw), COMPONENTS)
    assert (report["verdict"], report["label_dependent"]) == ("chains-disagree", [])


def test_weights_follow_a_dimension_that_they_are_not_on():
    raw = with_functions(np.sort(orders(np.random.default_rng(2), 3)), {})
    found = arrays(sr.relabel(as_tree(raw, mu=["cluster"], sigma=["cluster"]), dim="cluster", sort="mu"))
    np.testing.assert_array_equal(found["w"], raw["w"][..., [1, 0, 2]])
