"""The user's own names, and the table of components."""

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.workflows.offline.files import relabel_files
from tests.clustering.fits import AXES, mixture, observations, write_csv
from tests.streams import final_report

NAMES = ["low", "mid", "high"]
PATTERNS = ["w[k]", "mu[k]", "sigma[k]"]


def monitored(report):
    return [scalar["label"] for scalar in report["variables"] if scalar["monitored"]]


def test_the_table_gives_each_component_its_estimates_and_size():
    y, _ = observations([-6, 0, 6], [10, 20, 30])
    result = sr.relabel(mixture([-6, 0, 6], [1, 2, 3], y, names=NAMES), PATTERNS, labels="z", sort="mu")
    report, draws = sr.diagnose(result), result["posterior"].to_dataset()
    table = report.components()
    assert table.index.tolist() == NAMES
    np.testing.assert_allclose(table["mu"], draws["mu"].mean(AXES))
    np.testing.assert_allclose(table["w_q95"], draws["w"].quantile(0.95, AXES))
    np.testing.assert_allclose(table["size"], [(draws["z"] == j).sum("item").mean() for j in range(3)])
    rhats = [scalar["rhat"] for scalar in report["variables"] if scalar["label"].endswith("[mid]")]
    assert table.loc["mid", "rhat"] == max(rhats)
    text = repr(report)
    assert text.index("component") < text.index("state") < text.index("mu[low]")
    assert [scalar["name"] for scalar in report["variables"]][:2] == ["w[0]", "w[1]"]


def test_overlaps_are_named_in_the_table_and_the_warning():
    report = sr.diagnose(mixture([0, 0.05, 9], names=NAMES), PATTERNS, sort="mu")
    assert report.components()["overlaps"].tolist() == [["mid"], ["low"], []]
    assert any("(low, mid)" in warning for warning in report["warnings"])


def test_a_hidden_markov_models_report_shows_its_parameters_before_its_predictions():
    rng, posterior = np.random.default_rng(0), mixture([-3, 3], start=[0, 1])["posterior"].to_dataset()
    order = (posterior["mu"].values > 0).astype(int)
    rows = rng.dirichlet([90, 10], (2, 300)), rng.dirichlet([30, 70], (2, 300))
    matrix = np.take_along_axis(np.stack(rows, axis=2), order[..., None], 2)
    posterior["A"] = (*AXES, "from", "to"), np.take_along_axis(matrix, order[:, :, None], 3)
    for name in ("y_rep", "log_lik"):
        posterior[name] = (*AXES, "time"), rng.normal(size=(2, 300, 100))
    posterior["log_lik"][0] += 5
    report = sr.diagnose(posterior, [*PATTERNS, "A[k,k]"])
    np.testing.assert_allclose(report.components()[["A[k,0]", "A[k,1]"]], [[0.9, 0.1], [0.3, 0.7]], atol=0.01)
    assert report["verdict"] != "chains-disagree"
    assert not any(name.startswith("log_lik") for name in monitored(report))
    for text in (repr(report), report._repr_html_()):
        assert all(name in text for name in ("A[k,k]", "A[1,0]", "mu[1]"))


def test_labels_alone_show_the_clusters_that_were_found():
    names = np.random.default_rng(0).random((2, 200, 8)).argsort()
    z = names[..., np.repeat([0, 1, 2], [10, 20, 30])]
    report = sr.diagnose(xr.Dataset({"z": ((*AXES, "item"), z)}), labels="z", k=8)
    assert sorted(report.components()["size"]) == pytest.approx([10, 20, 30])
    assert report.components(spare=True)["spare"].sum() == 5
    assert "5 spare components" in repr(report)
    assert "checksum(z)[" not in repr(report).split("component", 1)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spelling", "pattern", "wanted", "label"),
    [
        ("{}[{}]", "mu[k]", "mu[1]", "mu[1]"),
        ("{}[{}]", "mu[k]", "mu[0]", "mu[1]"),
        ("{}.{}", "mu[k]", "mu.3", "mu.3"),
        ("{}.{}", "mu[k]", "mu[3]", "mu.3"),
        ("{}{}", "mu{k}", "mu2", "mu2"),
    ],
)
def test_a_files_own_numbering_is_shown_and_accepted(tmp_path, spelling, pattern, wanted, label):
    tree = xr.DataTree.from_dict({"posterior": mixture([-6, 0, 6])["posterior"].to_dataset()[["mu"]]})
    given = {"components": pattern, "monitor": wanted, "min_ess": 1e5}
    report = relabel_files([write_csv(tmp_path / "a.csv", tree, spelling)], given, sort=label)
    assert monitored(report) == [label]
    assert f"of {label} is" in report["reason"]
    assert report["component_tables"]["k"]["labels"] == [1, 2, 3]


def test_coordinates_are_accepted_by_sort_monitor_and_variables():
    posterior = mixture([-6, 0, 6], names=NAMES)["posterior"].to_dataset()
    terms = xr.DataArray([1, -1], coords={"term": ["level", "slope, per year"]})
    draws = xr.Dataset({"b": posterior["mu"] * terms})
    report = sr.diagnose(draws, "b[k,:]", sort="b[k,slope, per year]", monitor="b[high,level]")
    assert report.components()["b[k,level]"].round().tolist() == [6, 0, -6]
    assert monitored(report) == ["b[high,level]"]
    figure = sr.plot(draws, "b[k,:]", variables=["b[k,level]", "b[mid,level]", "b[0,0]"])
    assert [axes.get_ylabel() for axes in figure.axes[:9:3]] == ["b[k,level]", "b[mid,level]", "b[low,level]"]
    assert [text.get_text() for text in figure.legends[0].texts] == [f"component {each}" for each in NAMES]
    for option in ("sort", "monitor"):
        with pytest.raises(sr.InputError, match=r"b runs from b\[low,level\]"):
            sr.diagnose(draws, "b[k,:]", **{option: "b[top,level]"})


@pytest.mark.parametrize(
    ("naming", "label"),
    [
        ({"dims": {"mu": ["group"]}, "coords": {"group": NAMES}}, "mu[high]"),
        ({"dims": {"mu": ["group"]}, "coords": {"group": ["a", "a", "b"]}}, "mu[2]"),
        ({"columns": ["x"], "places": {"mu": [5, 6, 7]}, "coords": 3}, "mu[2]"),
    ],
)
def test_a_service_reports_under_a_senders_names_if_they_are_sound(service, run, naming, label):
    settings = {"chains": 1, "components": "mu[k]", "monitor": label, "_naming": naming}
    with sr.Publisher(service.address, run, **settings) as publisher:
        publisher.send_many({"mu": mixture([-6, 0, 6])["posterior"]["mu"].values[0]})
    assert monitored(final_report(service.address, run)) == [label]
