from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

from streamrelabel import InputError
from streamrelabel.samplers.multivariate import MultivariateGibbs
from streamrelabel.samplers.normal import NormalInverseWishart
from streamrelabel.samplers.potts import PottsGibbs
from tests.samplers.exact import agreements, assert_mean, labellings, normal_log_evidence, together

X = np.array([[-1.2, -0.8], [-0.9, -1.3], [0.1, 0.4], [-0.6, -1.0], [1.5, 0.7], [1.1, 1.4]])
PRIOR = NormalInverseWishart(np.array([0.3, -0.2]), strength=0.5, dof=5, scale=np.array([[2, 0.6], [0.6, 1]]))
SHAPE = (2, 3)
Z = labellings(len(X), 2)


def log_evidences():
    return np.array([sum(normal_log_evidence(X[z == j], PRIOR) for j in range(2)) for z in Z])


def log_prior_and_densities(mu, cov):
    pairs = list(zip(mu, cov, strict=True))
    log_prior = sum(
        stats.invwishart.logpdf(c, PRIOR.dof, PRIOR.scale)
        + stats.multivariate_normal.logpdf(m, PRIOR.centre, c / PRIOR.strength)
        for m, c in pairs
    )
    return log_prior, np.array([stats.multivariate_normal.logpdf(X, m, c) for m, c in pairs])


def test_one_component_gives_the_conjugate_posterior():
    values, _ = MultivariateGibbs(X, 1, seed=0, prior=PRIOR).draw(2000)

    strength, dof = PRIOR.strength + len(X), PRIOR.dof + len(X)
    centre = (PRIOR.strength * PRIOR.centre + X.sum(axis=0)) / strength
    scale = PRIOR.scale + X.T @ X + PRIOR.strength * np.outer(PRIOR.centre, PRIOR.centre)
    scale -= strength * np.outer(centre, centre)
    cov = stats.invwishart.rvs(dof, scale, size=20_000, random_state=0)
    for i, j in [(0, 0), (0, 1), (1, 1)]:
        assert stats.ks_2samp(values["cov"][:, 0, i, j], cov[:, i, j]).pvalue > 0.001
    for i in range(2):
        marginal = stats.t(dof - 1, centre[i], np.sqrt(scale[i, i] / strength / (dof - 1)))
        assert stats.kstest(values["mu"][:, 0, i], marginal.cdf).pvalue > 0.001


@pytest.mark.slow
def test_the_mixture_matches_a_posterior_found_by_enumeration():
    sizes = (Z[:, :1] == Z).sum(axis=1)
    probability = softmax(log_evidences() + gammaln(1 + sizes) + gammaln(1 + len(X) - sizes))

    values, _ = MultivariateGibbs(X, 2, seed=1, permute=True, prior=PRIOR).draw(8000)

    assert_mean(together(values["z"]), probability @ together(Z), precision=0.02)
    first_weight = values["w"][np.arange(8000), values["z"][:, 0]]
    assert_mean(first_weight, probability @ (1 + sizes) / (2 + len(X)), precision=0.01)


@pytest.mark.slow
def test_the_potts_mixture_matches_a_posterior_found_by_enumeration():
    kappa = (np.arange(200) + 0.5) / 200
    energy = kappa[:, None] * agreements(Z, SHAPE)
    log_prior = stats.norm.logpdf(kappa, 0.6, 10) - logsumexp(energy, axis=1)
    joint = softmax(energy + log_prior[:, None] + log_evidences())

    values, _ = PottsGibbs(X, SHAPE, 2, seed=2, permute=True, prior=PRIOR).draw(8000)

    assert_mean(together(values["z"]), joint.sum(axis=0) @ together(Z), precision=0.02)
    assert_mean(values["kappa"], joint.sum(axis=1) @ kappa, precision=0.006)
    assert_mean(values["kappa"] * agreements(values["z"], SHAPE), (joint * energy).sum(), precision=0.06)


def test_the_mixtures_logp_is_its_log_posterior_up_to_a_constant():
    values, logp = MultivariateGibbs(X, 3, seed=3, permute=True, prior=PRIOR).draw(10, thin=2)
    for row in range(10):
        log_prior, densities = log_prior_and_densities(values["mu"][row], values["cov"][row])
        logp[row] -= log_prior + np.log(values["w"][row] @ np.exp(densities)).sum()
    assert np.ptp(logp) < 1e-9


@pytest.mark.slow
def test_the_potts_logp_is_its_joint_density_up_to_the_tables_error():
    values, logp = PottsGibbs(X, SHAPE, 2, seed=4, permute=True, prior=PRIOR).draw(10, thin=2)
    for row, (z, kappa) in enumerate(zip(values["z"], values["kappa"], strict=True)):
        log_prior, densities = log_prior_and_densities(values["mu"][row], values["cov"][row])
        potts = kappa * agreements(z[None], SHAPE)[0] - logsumexp(kappa * agreements(Z, SHAPE))
        logp[row] -= log_prior + densities[z, range(len(X))].sum() + potts + stats.norm.logpdf(kappa, 0.6, 10)
    assert np.ptp(logp) < 0.03


def test_empty_components_are_drawn_from_the_prior():
    values, logp = MultivariateGibbs(X, 10, seed=5).draw(50)
    assert np.isfinite(logp).all()
    assert np.linalg.eigvalsh(values["cov"]).min() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": X[:, 0]}, r"shape \(n, d\)"),
        ({"shape": (2, 2)}, "do not fill"),
        ({"shape": (-2, -3)}, "do not fill"),
        ({"prior": NormalInverseWishart.weak(3)}, "2 dimensions"),
        ({"prior": replace(PRIOR, dof=1)}, "dof > 1"),
        ({"prior": replace(PRIOR, scale=-np.eye(2))}, "positive definite"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        PottsGibbs(**{"data": X, "shape": SHAPE, "k": 2, "seed": 0} | arguments)
