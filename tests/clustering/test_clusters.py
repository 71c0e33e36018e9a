import csv
import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import streamrelabel as sr
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.formats.write.output import Output
from streamrelabel.sinks import html_report
from streamrelabel.workflows.offline.export import export_run
from streamrelabel.workflows.offline.files import relabel_files
from tests.clustering.fits import AXES, mixture, observations, probabilities, write_csv
from tests.streams import final_report

MEANS, NAMES, PATTERNS = [-4, 0, 4], ["low", "mid", "high"], ["w[k]", "mu[k]", "sigma[k]"]
Y, TRUTH = observations(MEANS, [10, 20, 30])


@pytest.fixture(scope="module")
def result():
    return sr.relabel(mixture(MEANS, [1, 2, 3], names=NAMES), PATTERNS, sort="mu")


def test_data_give_the_mean_of_each_draws_probabilities(result):
    found = sr.clusters(result, data=pd.Series(Y, [f"galaxy {n}" for n in range(60)]), loss="modal")
    expected = probabilities(result["posterior"], Y).mean(axis=(0, 1))
    assert found["probability"].dims == ("observation", "component")
    np.testing.assert_allclose(found["probability"], expected)
    assert found["cluster"].values.tolist() == [NAMES[each] for each in expected.argmax(axis=1)]
    np.testing.assert_allclose(found["certainty"], expected.max(axis=1))
    assert found["observation"].values[1] == "galaxy 1"
    np.testing.assert_allclose(
        sr.diagnose(result, data=Y).components()["size"], expected.sum(axis=0), atol=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_labels_give_their_frequencies_a_partition_and_its_ball(loss):
    result = sr.relabel(mixture(MEANS, [1, 2, 3], Y), PATTERNS, labels="z", sort="mu")
    found, z = (
        sr.clusters(result, loss=loss, similarity=True),
        result["posterior"]["z"].values.reshape(600, 60),
    )
    np.testing.assert_allclose(found["probability"], (z[..., None] == np.arange(3)).mean(axis=0))
    np.testing.assert_allclose(found["similarity"], (z[:, :, None] == z[:, None]).mean(axis=0))
    assert (found["cluster"] == TRUTH).mean() > 0.9
    assert 0 < found.attrs["expected_loss"] < found.attrs["ball_radius"] == found["ball_distance"].max()
    assert all((z == bound).all(axis=1).any() for bound in found["ball"].values)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"probabilities": "p"}, {"components": [*PATTERNS, "p[:,k]"]}])
def test_probabilities_among_the_draws_are_averaged(options):
    draws = mixture(MEANS)["posterior"].to_dataset()
    draws["p"] = (*AXES, "item", "group"), probabilities(draws, Y)
    options = {"components": PATTERNS, "sort": "mu"} | options
    expected = sr.relabel(draws, **options)["p"].mean(AXES)
    np.testing.assert_allclose(sr.clusters(draws, **options)["probability"], expected)


@pytest.mark.parametrize("form", ["L", "packed", "upper", "L_Omega", "Omega"])
def test_a_multivariate_mixture_may_have_cholesky_factors(form):
    rng, means = np.random.default_rng(0), np.array([[0, 0], [2, 1]])
    covariances = np.array([[[1, 0.8], [0.8, 2]], [[3, -1], [-1, 1]]])
    factors, sds = np.linalg.cholesky(covariances), np.sqrt(np.einsum("kii->ki", covariances))
    scales = {
        "L": {"L": factors},
        "packed": {"chol": factors[:, *np.tril_indices(2)]},
        "upper": {"chol": factors.mT},
        "L_Omega": {"L_Omega": factors / sds[..., None], "tau": sds},
        "Omega": {"Omega": covariances / sds[..., None] / sds[:, None], "sigma": sds},
    }[form]
    draw, y = {"w": np.array([0.3, 0.7]), "mu": means, **scales}, rng.normal(1, 2, (30, 2))
    draws = {name: each * rng.normal(1, 1e-9, (1, 20, *each.shape)) for name, each in draw.items()}
    patterns = [f"{name}[k{',:' * (each.ndim - 1)}]" for name, each in draw.items()]
    density = np.column_stack(
        [w * multivariate_normal(m, c).pdf(y) for w, m, c in zip(draw["w"], means, covariances, strict=True)]
    )
    found = sr.clusters(draws, patterns, data=y, method="none")
    np.testing.assert_allclose(found["probability"], density / density.sum(axis=1, keepdims=True), atol=1e-6)


def test_a_hidden_markov_model_gives_each_times_state_given_all_the_data():
    y, moves = np.array([-1.2, -0.8, 0.3, -1, 0.1, 1.5, 0.9]), np.array([[0.9, 0.1], [0.3, 0.7]])
    draw, rng = {"mu": np.array([-1.0, 1]), "sigma": np.ones(2), "theta": moves}, np.random.default_rng(0)
    draws = {name: each * rng.normal(1, 1e-9, (1, 2000, *each.shape)) for name, each in draw.items()}
    found = sr.clusters(draws, ["mu[k]", "sigma[k]", "theta[k,k]"], data=y, method="none", similarity=True)
    paths = np.array(list(itertools.product(range(2), repeat=len(y))))
    chances = np.array([0.75, 0.25])[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= norm.pdf(y, draw["mu"][paths]).prod(axis=1)
    np.testing.assert_allclose(found["probability"][:, 1], np.average(paths, 0, chances), atol=1e-6)
    np.testing.assert_allclose(
        found["similarity"], np.average(paths[:, :, None] == paths[:, None], 0, chances), atol=0.04
    )


def test_it_says_what_to_give(result):
    with pytest.raises(sr.InputError, match=r"labels=.*probabilities=.*model=.*data="):
        sr.clusters(result)
    with pytest.raises(sr.InputError, match="did you mean 'binder'"):
        sr.clusters(result, data=Y, loss="Binders")
    with pytest.raises(sr.InputError, match="2-dimensional data"):
        sr.clusters(result, data=np.zeros((5, 2)))


def test_an_image_keeps_its_axes_and_needs_no_matrix_of_pairs():
    rng, image = np.random.default_rng(0), np.arange(6000).reshape(60, 100) // 2000
    noisy = np.where(rng.random((1, 60, 60, 100)) < 0.1, rng.integers(3, size=(1, 60, 60, 100)), image)
    draws = xr.Dataset({"z": ((*AXES, "row", "column"), noisy.astype(np.int8))})
    sr.clusters(draws.isel(column=slice(2)), labels="z", k=3, method="none")  # which imports and compiles
    tracemalloc.start()
    found = sr.clusters(draws, labels="z", k=3, method="none")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2
    np.testing.assert_array_equal(found["cluster"].set_index(observation=["row", "column"]).unstack(), image)


@pytest.mark.slow
def test_relabel_and_export_write_the_clusters_under_their_own_names(tmp_path, service, run):
    tree, options = mixture(MEANS, [1, 2, 3], Y), {"components": PATTERNS, "labels": "z"}
    relabel_files([write_csv(tmp_path / "a.csv", tree)], options, sort="mu", clusters=tmp_path / "files.csv")
    naming = {"dims": {"z": ["star"]}, "coords": {"star": [f"=s{n}" for n in range(60)]}}
    with sr.Publisher(service.address, run, chains=1, _naming=naming, **options) as publisher:
        publisher.send_many({name: each.values[0] for name, each in tree["posterior"].data_vars.items()})
    final_report(service.address, run)
    export_run(service.store, run, Output(tmp_path / "b.csv"), sort="mu", clusters=tmp_path / "stored.csv")
    for name, heading, first, base in (("files", "observation", "1", 1), ("stored", "star", "'=s0", 0)):
        header, *rows = csv.reader((tmp_path / f"{name}.csv").read_text().splitlines())
        assert header == [heading, "cluster", *(f"probability[{base + j}]" for j in range(3))]
        assert rows[0][0] == first
        assert np.mean([int(row[1]) for row in rows] == TRUTH + base) > 0.9


def test_the_figure_has_the_fitted_densities_and_the_memberships(result, tmp_path):
    by_title = {axes.get_title("left"): axes for axes in sr.plot(result, data=Y).axes}
    curves = by_title["Data and fitted components"].lines[:3]
    for curve, mean, weight in zip(curves, MEANS, np.array([1, 2, 3]) / 6, strict=True):
        np.testing.assert_allclose(curve.get_ydata(), weight * norm.pdf(curve.get_xdata(), mean), atol=0.005)
    assert len(by_title["Memberships"].patches) == 3
    assert "Memberships" not in [axes.get_title("left") for axes in sr.plot(result).axes]


def test_a_services_page_has_the_memberships(service, run, tmp_path, monkeypatch):
    posterior, drawn = mixture(MEANS, [1, 2, 3], Y)["posterior"], []
    with sr.Publisher(service.address, run, chains=1, components=PATTERNS, labels="z") as publisher:
        publisher.send_many({name: each.values[0] for name, each in posterior.data_vars.items()})
    final_report(service.address, run)
    monkeypatch.setattr(html_report, "write_html", lambda *arguments, fit: drawn.append(fit))
    html_report.write_run_html(Endpoint.of(service.address), run, tmp_path / "page.html")
    assert sorted(drawn[0].memberships.sum(axis=0)) == pytest.approx([10, 20, 30], abs=2)


@pytest.mark.slow
def test_no_module_hides_the_functions():
    script = (
        "import streamrelabel.clustering.runs, streamrelabel.workflows.offline.clusters, streamrelabel as sr;"
        "import streamrelabel.cli.align; print(sr.clusters.__name__, sr.align.__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["clusters", "align"]
