"""Angles, scales, origins, groups of signs and counts: with their options, without them, and with none."""

import re
import shlex
import warnings

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import streamrelabel as sr
from streamrelabel.cli.main import main
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.offline.files import relabel_files
from streamrelabel.workflows.offline.results import remembered, source_of_draws
from tests.workflows.offline import posteriors
from tests.workflows.offline.posteriors import arrays, as_tree, near, wrong_share

FACTORS = {"components": ["U[:,k]", "V[:,k]", "W[:,k]"]}
F, G = (["f=~y1", "f=~y2", "f=~y3", "f~~g"], ["g=~y4", "g=~y5", "g=~y6", "f~~g"])
#: Each kind's plain options, those of its further symmetry, and the advice for a run that lacks those.
KINDS = {
    "hours": ({"components": "hour[k]"}, {"angles": {"hour": 24}}, "angles=['hour=24']"),
    "phases": ({"components": ["phase[k]", "freq[k]"]}, {"angles": "phase"}, "angles=['phase']"),
    "factorisation": ({"components": ["W[:,k]", "H[k,:]"]}, {"scaled": ["W", "H"]}, "scaled=['W', 'H']"),
    "tensor": (FACTORS, {"signed": [["U", "V"], ["V", "W"]]}, "signed=[['?', '?'], ['?', '?']]"),
    "latent_space": (
        {"components": "Z[:,k]", "signed": "Z", "rotate": True},
        {"centred": "Z"},
        "centred=['Z']",
    ),
    "confirmatory": ({}, {"signed": [F, G]}, None),
    "counted": ({"components": "P[k]"}, {"padded": "n"}, "padded='n'"),
}


def draws_of(kind, seed=0):
    return getattr(posteriors, kind)(np.random.default_rng(seed))


def assert_right(kind, raw, order, result):
    found = arrays(result)
    means = {name: np.nanmean(array, axis=(0, 1)) for name, array in found.items()}
    if kind == "counted":
        assert np.sort(means["P"])[:2] == pytest.approx([2, 5], abs=0.01)
        np.testing.assert_array_equal(np.isfinite(found["P"]).sum(axis=-1), raw["n"])
    elif order is not None:
        assert wrong_share(result, order) < 0.005
    if kind == "hours":
        assert np.sort(means["hour"]) == pytest.approx([6, 12.5, 23.9], abs=0.1)
    elif kind == "phases":
        assert np.sort(means["phase"]) == pytest.approx([-3, 0.5, 3.1], abs=0.03)
    elif kind == "factorisation":
        np.testing.assert_allclose(found["W"] @ found["H"], raw["W"] @ raw["H"])
        np.testing.assert_allclose(found["W"].sum(axis=2), 1)
    elif kind == "tensor":
        fits = (np.einsum("...ik,...jk,...lk->...ijl", *map(each.get, "UVW")) for each in (found, raw))
        np.testing.assert_allclose(*fits, atol=1e-12)
        assert max(found[name].std(axis=(0, 1)).max() for name in "UVW") < 0.12
    elif kind == "latent_space":
        np.testing.assert_allclose(pdist(found["Z"][2, 7]), pdist(raw["Z"][2, 7]))
        assert found["Z"].std(axis=(0, 1)).mean() < 0.4  # the sd that each position was drawn with
    elif kind == "confirmatory":
        assert [abs(means[name]) for name in (F[0], G[0], "f~~g")] == pytest.approx([0.8, 0.6, 0.4], abs=0.02)
        np.testing.assert_array_equal(*(each[F[0]] * each[G[0]] * each["f~~g"] for each in (found, raw)))


def assert_gives_back(source, raw):
    chunks = list(source.chunks())
    for name, array in raw.items():
        again = np.concatenate([chunk.values[name] for chunk in chunks])
        np.testing.assert_allclose(again.reshape(array.shape), array, rtol=1e-12, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_its_options_give_the_right_answer_and_the_result_gives_the_raw_draws(kind):
    raw, order = draws_of(kind)
    result = sr.relabel(as_tree(raw), **KINDS[kind][0], **KINDS[kind][1])
    assert_right(kind, raw, order, result)
    report = sr.diagnose(result, max_rhat=1.02)
    assert report["verdict"] == "converged" or (kind, report["verdict"]) == ("counted", "sampling")
    assert_gives_back(source_of_draws(result), raw)


def advises(report, addition):
    """A question mark stands for any letter."""
    return re.search(re.escape(f"add {addition}").replace(r"\?", r"\w"), report["reason"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind][2]])
def test_a_run_that_lacks_them_is_told_what_to_add(kind):
    report = sr.diagnose(as_tree(draws_of(kind)[0]), **KINDS[kind][0])
    assert report["verdict"] in ("check-labels", "chains-disagree")
    assert advises(report, f"{KINDS[kind][2]}.")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_with_no_options_the_answer_is_right_or_the_advice_makes_it_so(kind):
    raw, order = draws_of(kind, seed=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sr.relabel(as_tree(raw))
    if kind == "latent_space":  # only the user knows that nothing but the distances matters
        assert "add centred=['Z']." in str(caught[0].message)
        result = sr.relabel(result, centred="Z")
    assert_right(kind, raw, order, result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("hours", "-c hour[k] --angles hour=24"),
        ("factorisation", "--scaled W,H"),
        ("tensor", "--signed U,V --signed V,W"),
        ("counted", "-c P[k] --padded-by n"),
    ],
)
def test_flags_write_a_table_that_gives_the_raw_draws_back(kind, flags, tmp_path):
    raw, order = draws_of(kind)
    as_tree(raw).to_netcdf(paths := tmp_path / "in.nc", engine="h5netcdf")
    arguments = ["relabel", str(paths), "--out", str(tmp_path / "out.csv"), *shlex.split(flags)]
    main.main(arguments, standalone_mode=False)
    assert_gives_back(remembered(open_draws([tmp_path / "out.csv"])), raw)
    relabel_files([tmp_path / "out.csv"], {}, Output(tmp_path / "again.nc"))
    xarray = pytest.importorskip("xarray")
    assert_right(kind, raw, order, xarray.load_datatree(tmp_path / "again.nc", engine="h5netcdf"))


def test_a_direction_near_pi_has_its_figures_near_pi_live_and_finished():
    rng = np.random.default_rng(2)
    values = {"mu": near(rng, [0.0, 5.0], 0.1), "wind": np.angle(np.exp(1j * near(rng, np.pi, 0.2)))}
    values["any"] = rng.uniform(-np.pi, np.pi, posteriors.SHAPE)
    report = sr.diagnose(as_tree(values), "mu[k]", angles=["wind", "any"])
    wind = next(row for row in report["variables"] if row["name"] == "wind")
    assert (abs(wind["mean"]), wind["q95"] - wind["q5"]) == pytest.approx((np.pi, 0.66), abs=0.05)
    assert report["verdict"] == "converged"
    live = sr.Relabeller("mu[k]", angles=["wind", "any"])
    blocks = [live.update_many({n: a[chain] for n, a in values.items()}, chain) for chain in range(4)]
    assert np.std([block.values["wind"] for block in blocks]) == pytest.approx(0.2, abs=0.02)
    assert np.ptp([block.values["any"] for block in blocks[1:]]) <= 2 * np.pi


def test_one_sign_for_all_of_a_tensors_factors_is_corrected():
    report = sr.diagnose(as_tree(draws_of("tensor")[0]), **FACTORS, signed=["U", "V", "W"])
    assert advises(report, f"{KINDS['tensor'][2]} in place of the present `signed`")


def test_a_flat_prior_on_a_day_is_not_taken_for_an_angle():
    rng = np.random.default_rng(3)
    values = {"mu": near(rng, [0.0, 5.0], 0.1), "start": rng.uniform(0, 24, (*posteriors.SHAPE, 6))}
    assert sr.diagnose(as_tree(values), "mu[k]")["verdict"] == "converged"


def test_a_covariance_near_zero_is_signed_by_its_name():
    raw, _ = posteriors.confirmatory(np.random.default_rng(4), covariance=0.0)
    found = arrays(sr.relabel(as_tree(raw)))
    np.testing.assert_array_equal(*(each[F[0]] * each[G[0]] * each["f~~g"] for each in (found, raw)))
    np.testing.assert_array_equal(found["y1~1"], raw["y1~1"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_one_sign_is_not_inferred_for_a_vector_that_two_factors_share():
    raw, _ = draws_of("confirmatory")
    raw = {"loadings": np.stack([raw[name] for name in F[:3] + G[:3]], axis=-1), "cov": raw["f~~g"]}
    result = sr.relabel(as_tree(raw))
    assert "signed" not in result["posterior"].attrs["relabelling_options"]
    assert sr.diagnose(result)["verdict"] != "converged"


def test_a_count_that_is_out_of_range_flags_its_draw():
    with pytest.warns(sr.StreamWarning, match="n is 3.5, but it must count from 0 to 2 components"):
        draw = sr.Relabeller("mu[k]", padded="n").update({"mu": [1.0, 0.0], "n": 3.5})
    assert (draw.flagged, draw.values["mu"].tolist()) == (True, [1, 0])
