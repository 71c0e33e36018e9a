import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gammaln

from streamrelabel import InputError
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.samplers.univariate import Prior, UnivariateGibbs
from tests.samplers.exact import assert_mean, labellings, together

X = np.array([-1.6, -1.1, 0.2, 1.4, 2.3])
PRIOR = Prior(xi=0.5, kappa=0.3, h=2.0, alpha=2.5, g=1.5, delta=0.7)


def exact_posterior(z, k):
    """Each labelling's probability, and its mean of the first point's log variance, by quadrature."""
    grid = np.exp(np.linspace(-10, 12, 150))
    beta_mass = stats.gamma.pdf(grid, PRIOR.g, scale=1 / PRIOR.h) * grid
    precision_mass = stats.gamma.pdf(grid, PRIOR.alpha, scale=1 / grid[:, None]) * grid

    def likelihood(points):
        cov = np.eye(len(points)) / grid[:, None, None] + 1 / PRIOR.kappa
        residual = points - PRIOR.xi
        return np.exp(-(np.linalg.inv(cov) @ residual @ residual + np.linalg.slogdet(cov)[1]) / 2)

    mass, log_var = [], []
    for labels in z:
        likelihoods = np.array([likelihood(X[labels == j]) for j in range(k)])
        evidence = likelihoods @ precision_mass.T
        others = beta_mass * np.delete(evidence, labels[0], axis=0).prod(axis=0)
        total = others @ evidence[labels[0]]
        mass.append(total * np.exp(gammaln(PRIOR.delta + np.bincount(labels, minlength=k)).sum()))
        log_var.append(others @ precision_mass @ (-np.log(grid) * likelihoods[labels[0]]) / total)
    return np.divide(mass, sum(mass)), np.array(log_var)


@pytest.mark.parametrize(("k", "permute"), [(2, False), (3, True)])
def test_the_chain_matches_a_posterior_found_by_enumeration(k, permute):
    z = labellings(len(X), k)
    probability, log_var = exact_posterior(z, k)
    weight = (PRIOR.delta + (z == z[:, :1]).sum(axis=1)) / (k * PRIOR.delta + len(X))

    values, _ = UnivariateGibbs(X, k, seed=1, permute=permute, prior=PRIOR).draw(200_000)

    first = np.arange(200_000), values["z"][:, 0]
    assert_mean(together(values["z"]), probability @ together(z), precision=0.004)
    assert_mean(np.log(values["var"][first]), probability @ log_var, precision=0.01)
    assert_mean(values["w"][first], probability @ weight, precision=0.003)


def test_a_known_variance_gives_the_conjugate_normal_posterior():
    unit_variance = Prior(xi=3.0, kappa=2.0, h=1.0, alpha=1e8, g=1e8)
    values, _ = UnivariateGibbs(X, 1, seed=2, prior=unit_variance).draw(5000)
    posterior = stats.norm((X.sum() + 2 * 3) / (len(X) + 2), (len(X) + 2) ** -0.5)
    assert stats.kstest(values["mu"][:, 0], posterior.cdf).pvalue > 0.01


def test_logp_is_the_log_posterior_up_to_a_constant():
    def log_posterior(w, mu, var):
        def given(beta):
            hyperprior = stats.gamma.pdf(beta, PRIOR.g, scale=1 / PRIOR.h)
            return hyperprior * stats.invgamma.pdf(var, PRIOR.alpha, scale=beta).prod()

        return (
            np.log(stats.norm.pdf(X[:, None], mu, np.sqrt(var)) @ w).sum()
            + stats.dirichlet.logpdf(w, [PRIOR.delta] * 3)
            + stats.norm.logpdf(mu, PRIOR.xi, PRIOR.kappa**-0.5).sum()
            + np.log(integrate.quad(given, 0, np.inf, epsabs=0)[0])
        )

    values, logp = UnivariateGibbs(X, 3, seed=3, permute=True, prior=PRIOR).draw(6, thin=3)
    expected = list(map(log_posterior, values["w"], values["mu"], values["var"]))
    assert np.ptp(logp - expected) < 1e-6


def test_the_galaxy_posterior_agrees_with_an_independent_sampler(reference):
    theirs = np.load(reference / "posteriors/galaxy_k6.npz")
    chain = EXAMPLES["galaxy"].chain(seed=4)
    chain.skip(2000)
    ours, _ = chain.draw(6000, thin=10)
    np.testing.assert_array_equal(EXAMPLES["galaxy"].dataset.x, theirs["x"])
    for name in ("w", "mu", "var"):
        assert stats.ks_2samp(ours[name].ravel(), theirs[name].ravel()).statistic < 0.03


@pytest.mark.slow
def test_more_components_than_a_byte_holds_keep_valid_labels():
    values, logp = UnivariateGibbs(X, 200, seed=5).draw(200)
    assert values["z"].min() >= 0
    assert 127 < values["z"].max() < 200
    assert np.isfinite(logp).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": [1.0, np.nan]}, "NaN"),
        ({"data": []}, "not be empty"),
        ({"data": [[1.0, 2.0]]}, r"shape \(n\)"),
        ({"data": [2.0, 2.0]}, "no range"),
        ({"k": 0}, "k must be"),
        ({"prior": PRIOR._replace(h=0)}, "positive"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        UnivariateGibbs(**{"data": X, "k": 2, "seed": 0} | arguments)
