"""Priors that differ between labels give a mirrored mode with a lower logp."""

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from tests.diagnostics.runs import Run, noise


def mirrored(rng, chains, drop=6.0, draws=500, rho=0.0):
    """Return four chains of two means and their logp. Those in `chains` are in the mirror image."""
    deviations = np.array([noise(rng, (draws, 2), rho) for _ in range(4)])
    mu, logp = np.array([55, 80]) + deviations, -(deviations**2).sum(axis=-1) / 2
    mu[chains], logp[chains] = mu[chains, :, ::-1], logp[chains] - drop
    return mu, logp


def report_on(mu, logp):
    run = Run({"mu": mu[0]}, method="minvar")
    for chain in range(4):
        run.send(chain, {"mu": mu[chain]}, logp[chain])
    return run.report()


@pytest.mark.parametrize("chains", [[0], [1, 2], [0, 1, 3]])
def test_the_chains_in_the_lesser_mode_are_named_even_if_they_are_most(rng, chains):
    report = report_on(*mirrored(rng, chains))
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", chains)
    assert "priors may name the labels" in report["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.9])
def test_a_mirror_image_with_the_same_logp_raises_no_alarm(rng, rho):
    verdicts = {report_on(*mirrored(rng, [0], drop=0, rho=rho))["verdict"] for _ in range(10)}
    assert "chains-disagree" not in verdicts


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"method": "minvar"}])
def test_finished_draws_are_numbered_as_the_higher_chains_have_them_with_a_warning(rng, options):
    mu, logp = mirrored(rng, [0, 1, 2])
    groups = {
        "posterior": {"mu": (("chain", "draw", "k"), mu)},
        "sample_stats": {"lp": (("chain", "draw"), logp)},
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    with pytest.warns(sr.StreamWarning, match="chains-disagree: Chains 0, 1 and 2 are in a lesser mode"):
        result = sr.relabel(tree, "mu[k]", **options)
    np.testing.assert_allclose(result["posterior"]["mu"].mean("draw"), [[55, 80]] * 4, atol=0.3)
