"""A result remembers its options, its criteria and its raw draws, in memory and in its files."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.export import export_run
from streamrelabel.workflows.offline.files import relabel_files
from tests.formats import layouts
from tests.streams import final_report

pytestmark = pytest.mark.filterwarnings("error::streamrelabel.StreamWarning")

MEANS, SLOPES = np.array([5.0, -5.0, 0.0]), np.array([1.0, 2.0, 3.0])
MODEL = {"components": ["mu[k]", "w[k]"], "labels": ["z"]}
CRITERIA = {"discard": 50, "max_rhat": 1.2, "min_ess": 30.0}
AGAIN = [{"sort": "-mu"}, {"refine": True}, {"method": "minvar"}]


@pytest.fixture(scope="module")
def values():
    """Two chains that switch at every draw. `beta` is shared, and starts 50 draws of burn-in far away."""
    rng = np.random.default_rng(0)
    order = rng.permuted(np.tile(np.arange(3), (2, 250, 1)), axis=-1)
    weights = np.take_along_axis(rng.dirichlet([200, 300, 500], (2, 250)), order, -1)
    beta = rng.normal(SLOPES, 0.1, (2, 250, 3)) + 40 * (np.arange(250) < 50)[:, None]
    z = np.repeat(order.argsort(-1), 4, axis=-1)
    return {"mu": rng.normal(MEANS[order], 0.1), "w": weights, "z": z, "beta": beta}


@pytest.fixture(scope="module")
def raw(values):
    variables = {name: (("chain", "draw", f"{name}_axis"), array) for name, array in values.items()}
    posterior = xr.Dataset(variables, {"chain": range(2), "draw": range(250)})
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.fixture(params=["raw.nc", "raw.csv"])
def raw_file(request, raw, values, tmp_path):
    if request.param == "raw.nc":
        raw.to_netcdf(tmp_path / "raw.nc")
    else:
        columns = {"chain": np.repeat([0, 1], 250), "draw": np.tile(np.arange(250), 2)}
        for name, array in values.items():
            columns |= {f"{name}[{j}]": array[..., j].ravel() for j in range(array.shape[-1])}
        pd.DataFrame(columns).to_csv(tmp_path / "raw.csv", index=False)
    return tmp_path / request.param


def loaded(path):
    with xr.open_datatree(path) as tree:
        return tree.load()


def means(report, variable):
    return [each["mean"] for each in report["variables"] if each["variable"] == variable]


def assert_has_the_criteria(report):
    assert report["criteria"].items() >= CRITERIA.items()
    assert report["draws"] == {"0": 200, "1": 200}
    np.testing.assert_allclose(means(report, "beta"), SLOPES, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("change", AGAIN, ids=lambda change: next(iter(change)))
def test_relabelling_again_is_relabelling_the_raw_draws_with_the_recorded_options(raw, change):
    again = sr.relabel(sr.relabel(raw, **MODEL), **change)
    assert again.identical(sr.relabel(raw, **MODEL, **change))
    from_raw = np.take_along_axis(raw.posterior["mu"].values, again.permutations["permutation"].values, -1)
    np.testing.assert_array_equal(again.posterior["mu"], from_raw)


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, *AGAIN], ids=lambda change: next(iter(change), "as it is"))
def test_a_result_and_its_raw_draws_get_one_report(raw, change):
    raw = raw.copy(deep=True)
    raw.posterior["mu"].values[1, 70, 0] = np.nan
    with pytest.warns(sr.StreamWarning, match="is nan"):
        direct = sr.diagnose(raw, **MODEL, **change)
        assert sr.diagnose(sr.relabel(raw, **MODEL), **change) == direct


def test_a_tree_needs_no_coordinates_to_remember(raw):
    bare = xr.DataTree.from_dict({"posterior": raw.posterior.to_dataset().drop_vars(["chain", "draw"])})
    assert sr.diagnose(sr.relabel(bare, **MODEL)) == sr.diagnose(bare, **MODEL)


def test_a_sorted_result_stays_sorted(raw):
    again = sr.relabel(sr.relabel(raw, **MODEL, sort="mu"), method="celeux")
    np.testing.assert_array_equal(again.posterior["mu"], np.sort(raw.posterior["mu"]))


@pytest.mark.slow
def test_inferred_options_are_not_inferred_again(raw, capsys):
    result = sr.relabel(raw)
    assert "mu[k]" in capsys.readouterr().err
    again = sr.relabel(result, refine=True)
    assert not capsys.readouterr().err
    assert again.posterior.attrs == result.posterior.attrs


@pytest.mark.parametrize("part", [lambda t: t, lambda t: t.posterior, lambda t: t.posterior.to_dataset()])
@pytest.mark.parametrize("refine", [False, True])
def test_a_result_from_labels_alone_remembers_k(raw, part, refine):
    labels = xr.DataTree.from_dict({"posterior": raw.posterior.to_dataset()[["z"]]})
    assert sr.diagnose(part(sr.relabel(labels, labels="z", k=4)), refine=refine)["k"] == 4


def test_a_variable_that_new_options_leave_out_is_named_and_put_back(raw):
    with pytest.warns(sr.StreamWarning) as said:
        again = sr.relabel(sr.relabel(raw, **MODEL, match="w"), "mu[k]")
    assert "leave out w, which had been relabelled" in str(said[0].message)
    assert "check-labels: Draws of w switch" in str(said[1].message)
    assert again.posterior["w"].equals(raw.posterior["w"])
    assert again.posterior["z"].std(["chain", "draw"]).max() == 0


def test_another_method_is_not_given_the_old_ones_pivot(raw):
    model = MODEL | {"match": "mu"}
    result = sr.relabel(raw, **model, method="pivot", pivot={"mu": MEANS})
    assert sr.relabel(result, method="minvar").identical(sr.relabel(raw, **model, method="minvar"))


def test_a_record_that_no_longer_fits_is_told(raw):
    result = sr.relabel(raw, **MODEL)
    result["posterior"] = result.posterior.to_dataset().drop_vars("w")
    with pytest.warns(sr.StreamWarning, match="record of that cannot be used.*taken for raw"):
        assert sr.diagnose(result, "mu[k]")["k"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_file_remembers_its_options_its_criteria_and_its_raw_draws(raw_file, tmp_path, suffix):
    first = relabel_files([raw_file], MODEL | CRITERIA, Output(out := tmp_path / f"out{suffix}"))
    report = relabel_files([out], {})
    assert_has_the_criteria(report)
    assert report["max_rhat_raw"] == first["max_rhat_raw"]
    assert (report["verdict"], report["max_rhat"]) == (first["verdict"], first["max_rhat"])

    relabel_files([out], {"method": "minvar"}, Output(tmp_path / "again.csv"), sort="mu")
    relabel_files(
        [raw_file], MODEL | CRITERIA | {"method": "minvar"}, Output(tmp_path / "direct.csv"), sort="mu"
    )
    # The discarded draws are now warm-up to the method too, which bears on its margins.
    tables = (pd.read_csv(tmp_path / name) for name in ("again.csv", "direct.csv"))
    pd.testing.assert_frame_equal(
        *(table.drop(columns=["margin__", "provisional__"]) for table in tables), check_dtype=False
    )


@pytest.mark.slow
def test_diagnose_and_plot_use_the_recorded_criteria_unless_given_others(raw_file, tmp_path):
    relabel_files([raw_file], MODEL | CRITERIA, Output(tmp_path / "out.nc"))
    result = sr.relabel(loaded(tmp_path / "out.nc"), sort="mu")
    assert_has_the_criteria(sr.diagnose(result))
    assert sr.diagnose(result, max_rhat=1.5)["criteria"].items() >= (CRITERIA | {"max_rhat": 1.5}).items()
    figure = sr.plot(result, variables="beta")
    assert max(dots.get_offsets()[:, 1].max() for dots in figure.axes[1].collections) < 4
    plt.close(figure)


@pytest.mark.slow
def test_draws_are_not_discarded_twice_once_the_warm_up_is_dropped(raw_file, tmp_path):
    relabel_files([raw_file], MODEL | CRITERIA, Output(tmp_path / "out.nc"))
    result = loaded(tmp_path / "out.nc")
    del result["warmup_posterior"]
    assert sr.diagnose(result)["draws"] == {"0": 200, "1": 200}


@pytest.mark.slow
def test_results_of_separate_chains_are_brought_into_one_labelling(raw, tmp_path):
    for chain, sort in enumerate(["mu", "-mu"]):
        sr.relabel(raw.isel(chain=[chain]), **MODEL, sort=sort).to_netcdf(tmp_path / f"{chain}.nc")
    relabel_files([tmp_path / "0.nc", tmp_path / "1.nc"], {}, Output(tmp_path / "both.nc"))
    both = loaded(tmp_path / "both.nc")
    np.testing.assert_array_equal(both.posterior["mu"], np.sort(raw.posterior["mu"]))
    np.testing.assert_array_equal(both.permutations["permutation"], raw.posterior["mu"].argsort())


def test_a_table_whose_record_is_lost_says_so_and_a_replaced_one_loses_its_record(tmp_path):
    layouts.wide(layouts.posterior()[0]).to_csv(given := tmp_path / "in.csv", index=False)
    model, out, record = {"components": "mu[k]"}, tmp_path / "out.csv", tmp_path / "out.relabelling.json"
    relabel_files([given], model, Output(out))
    assert json.loads(json.loads(record.read_text())["relabelling_options"]) == {"components": ["mu[k]"]}
    with pytest.warns(sr.StreamWarning, match="no moved.relabelling.json beside"):
        relabel_files([out.rename(tmp_path / "moved.csv")], model)
    relabel_files([given], model, Output(out, keep_names=True))
    assert not record.exists()


@pytest.mark.slow
@pytest.mark.parametrize("as_sent", [False, True])
def test_an_export_of_unequal_chains_remembers_the_run(service, run, values, tmp_path, as_sent):
    for chain, length in enumerate([250, 200]):
        with sr.Publisher(service.address, run, chain, chains=2, **MODEL, **CRITERIA) as publisher:
            publisher.send_many({name: array[chain, :length] for name, array in values.items()})
    published = final_report(service.address, run)
    with pytest.warns(sr.StreamWarning, match="end in NaN|is nan"):
        export_run(service.store, run, Output(tmp_path / "run.nc"), raw=as_sent)
        report = sr.diagnose(loaded(tmp_path / "run.nc"))
    assert report["criteria"] == published["criteria"]
    np.testing.assert_allclose(means(report, "mu"), means(published, "mu"))
    assert report["max_rhat_raw"] == pytest.approx(published["max_rhat_raw"])
