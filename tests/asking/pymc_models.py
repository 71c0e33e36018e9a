"""PyMC models as their users write them, each with the answer that its author would give."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tests.asking.cases import clusters, register

CASES = {}
case = register(CASES)
USUAL = ["w[k]", "mu[k]", "sigma[k]"]


@case(components=USUAL)
def normal_mixture(rng):
    with pm.Model(coords={"cluster": range(3)}) as model:
        w = pm.Dirichlet("w", np.ones(3), dims="cluster")
        mu = pm.Normal("mu", 0, 5, dims="cluster", initval=np.array([-1.0, 0, 1]))
        sigma = pm.HalfNormal("sigma", 2, dims="cluster")
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=clusters(rng))
    return model


@case(components=USUAL)
def galaxies_in_km(rng):
    y = clusters(rng, (9700, 20000, 23000, 33000), 82, 900)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(4))
        mu = pm.Normal("mu", y.mean(), 10000, shape=4)
        sigma = pm.HalfNormal("sigma", 3000, shape=4)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=y)
    return model


@case(components=USUAL, labels=["z"])
def explicit_labels(rng):
    y = clusters(rng, size=30)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        mu = pm.Normal("mu", 0, 5, shape=3)
        sigma = pm.HalfNormal("sigma", 2, shape=3)
        z = pm.Categorical("z", p=w, shape=len(y))
        pm.Normal("y", mu[z], sigma[z], observed=y)
    return model


@case(components=["mu{1,2}"], complement=["p"], recomputed=["gap"])
def two_scalars(rng):
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2)
        mu0 = pm.Normal("mu0", 0, 5)
        mu1, mu2 = pm.Normal("mu1", mu0, 5), pm.Normal("mu2", mu0, 5)
        sd = pm.HalfNormal("sd", 2)
        pm.Deterministic("gap", (mu2 - mu1) / sd)
        parts = [pm.Normal.dist(mu1, sd), pm.Normal.dist(mu2, sd)]
        pm.Mixture("y", w=pt.stack([p, 1 - p]), comp_dists=parts, observed=clusters(rng, (-2, 2)))
    return model


@case(components=["w[k]", "mu_{a,b,c}", "chol_{a,b,c}", "chol_{a,b,c}_corr", "chol_{a,b,c}_stds"])
def cholesky_in_a_loop(rng):
    y = np.column_stack([clusters(rng, size=60), clusters(rng, size=60)])
    with pm.Model() as model:
        w, parts = pm.Dirichlet("w", np.ones(3)), []
        for name in "abc":
            chol, _, _ = pm.LKJCholeskyCov(f"chol_{name}", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
            parts.append(pm.MvNormal.dist(pm.Normal(f"mu_{name}", 0, 5, shape=2), chol=chol))
        pm.Mixture("y", w=w, comp_dists=parts, observed=y)
    return model


@case(components=["mu[k]", "w[k]"], recomputed=["beta"])
def stick_breaking(rng):
    with pm.Model() as model:
        alpha = pm.Gamma("alpha", 2, 1)
        beta = pm.Beta("beta", 1, alpha, shape=5)
        pieces = beta * pt.concatenate([[1], pt.extra_ops.cumprod(1 - beta)[:-1]])
        w = pm.Deterministic("w", pieces / pieces.sum())
        mu = pm.Normal("mu", 0, 5, shape=5)
        pm.NormalMixture("y", w=w, mu=mu, sigma=0.7, observed=clusters(rng))
    return model


@case(components=["w[k]", "raw[k]"])
def noncentred(rng):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.full(4, 5.0))
        m, tau = pm.Normal("m", 0, 3), pm.HalfNormal("tau", 3)
        raw = pm.Normal("raw", 0, 1, shape=4)
        pm.NormalMixture(
            "y", w=w, mu=m + tau * raw, sigma=0.4, observed=clusters(rng, (-3, -1, 1, 3), 200, 0.4)
        )
    return model


@case(components=USUAL, free=[])
def ordered_means(rng):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        ordered = pm.distributions.transforms.ordered
        mu = pm.Normal("mu", 0, 5, shape=3, transform=ordered, initval=np.array([-1.0, 0, 1]))
        sigma = pm.HalfNormal("sigma", 2, shape=3)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=clusters(rng))
    return model


@case(components=["w[k]", "mu[k]"], free=[])
def unequal_priors(rng):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(2))
        mu = pm.Normal("mu", [-3, 3], 1, shape=2)
        pm.NormalMixture("y", w=w, mu=mu, sigma=0.7, observed=clusters(rng, (-3, 3)))
    return model


@case(components=["w[k]", "mu[k]"], free=[[1, 2]])
def fixed_background(rng):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        mu = pm.Normal("mu", 0, 5, shape=3)
        pm.NormalMixture("y", w=w, mu=mu, sigma=[6, 0.7, 0.7], observed=clusters(rng, (-3, 3)))
    return model


@case(components=["a[k]", "b[k]"], logits=["gamma[:,k]"])
def gated_regressions(rng):
    x = rng.normal(size=90)
    with pm.Model() as model:
        gamma = pm.Normal("gamma", 0, 3, shape=(2, 2))
        eta = np.column_stack([np.ones(90), x]) @ gamma
        w = pm.math.softmax(pt.concatenate([pt.zeros((90, 1)), eta], axis=1), axis=1)
        a, b = pm.Normal("a", 0, 5, shape=3), pm.Normal("b", 0, 2, shape=3)
        pm.NormalMixture("y", w=w, mu=a + b * x[:, None], sigma=0.7, observed=clusters(rng) + x)
    return model


@case(components=["w[k]", "a[k]", "b[k]"])
def regressions_on_year(rng):
    year = rng.uniform(1990, 2020, 90)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        a, b = pm.Normal("a", 0, 1000, shape=3), pm.Normal("b", 0, 1, shape=3)
        logps = pm.logp(pm.Normal.dist(a + b * year[:, None], 0.7), clusters(rng)[:, None])
        pm.Potential("y", pm.math.logsumexp(pt.log(w) + logps, axis=1))
    return model


@case(components=["w[k]", "shape[k]", "rate[k]"])
def weibull_mixture(rng):
    y = np.concatenate([rng.weibull(4, 50), 6 * rng.weibull(6, 40)])
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(2))
        shape, rate = pm.Gamma("shape", 3, 0.7, shape=2), pm.LogNormal("rate", -4, 5, shape=2)
        pm.Mixture("y", w=w, comp_dists=pm.Weibull.dist(shape, rate ** (-1 / shape)), observed=y)
    return model


@case(components=["w[k]", "mu[k]", "kappa[k]"], angles=["mu"])
def directions(rng):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(2))
        mu, kappa = pm.VonMises("mu", 0, 0.01, shape=2), pm.Gamma("kappa", 4, 0.5, shape=2)
        y = rng.vonmises(np.repeat([3.1, 0.5], 40), 8)
        pm.Mixture("y", w=w, comp_dists=pm.VonMises.dist(mu, kappa), observed=y)
    return model


@case(components=["W[:,k]", "H[k,:]"], scaled=["W", "H"])
def nmf(rng):
    counts = rng.poisson(rng.gamma(1, 3, (8, 2)) @ rng.gamma(1, 3, (2, 6)))
    with pm.Model() as model:
        W, H = pm.Gamma("W", 1, 0.3, shape=(8, 2)), pm.Gamma("H", 1, 0.3, shape=(2, 6))
        pm.Poisson("y", W @ H, observed=counts)
    return model


@case(components=["L[:,k]", "F[:,k]"], signed=["L", "F"], rotate=True)
def factors(rng):
    y = rng.normal(size=(20, 2)) @ rng.normal(size=(2, 5)) + rng.normal(0, 0.3, (20, 5))
    with pm.Model() as model:
        F, L = pm.Normal("F", shape=(20, 2)), pm.Normal("L", shape=(5, 2))
        pm.Normal("y", F @ L.T, pm.HalfNormal("psi", 1, shape=5), observed=y)
    return model


@case(signed=["x", "beta"])
def ideal_points(rng):
    votes = rng.random((12, 12)) < 1 / (1 + np.exp(-np.outer(rng.normal(size=12), rng.normal(0, 3, 12))))
    with pm.Model() as model:
        x, alpha, beta = (
            pm.Normal("x", shape=12),
            pm.Normal("alpha", 0, 2, shape=12),
            pm.Normal("beta", 0, 2, shape=12),
        )
        pm.Bernoulli("y", logit_p=x[:, None] * beta - alpha, observed=votes)
    return model


@case(components=["pi[k]", "B[k,k]"], labels=["z"])
def blocks(rng):
    with pm.Model() as model:
        pi, B = pm.Dirichlet("pi", np.ones(3)), pm.Beta("B", 1, 1, shape=(3, 3))
        z = pm.Categorical("z", pi, shape=12)
        pm.Bernoulli("y", B[z][:, z], observed=rng.random((12, 12)) < 0.4)
    return model


@case(components=["pi[k]", "rho[l]", "alpha[k,l]"], labels={"z": "k", "v": "l"})
def latent_blocks(rng):
    with pm.Model() as model:
        pi, rho = pm.Dirichlet("pi", np.ones(2)), pm.Dirichlet("rho", np.ones(3))
        alpha = pm.Beta("alpha", 1, 1, shape=(2, 3))
        z, v = pm.Categorical("z", pi, shape=10), pm.Categorical("v", rho, shape=12)
        pm.Bernoulli("y", alpha[z][:, v], observed=rng.random((10, 12)) < 0.4)
    return model


@case(components=["w[k]", "mu[k]"])
def mixture_of_effects(rng):
    with pm.Model() as model:
        w, mu = pm.Dirichlet("w", np.ones(2)), pm.Normal("mu", 0, 5, shape=2)
        theta = pm.NormalMixture("theta", w=w, mu=mu, sigma=1, shape=16)
        pm.Normal("y", theta, 0.3, observed=clusters(rng, (-3, 3), 16))
    return model


@case()
def regression(rng):
    x = rng.normal(size=(40, 3))
    with pm.Model() as model:
        beta, scale = pm.Normal("beta", 0, 2, shape=3), pm.HalfNormal("scale", 1, shape=3)
        pm.Normal("y", x @ beta, scale[np.arange(40) % 3], observed=x @ [1, 0, -1] + rng.normal(size=40))
    return model


@case()
def groups_without_data(rng):
    group = rng.integers(3, size=40)
    with pm.Model() as model:
        tau = pm.HalfNormal("tau", 1)
        a, b = pm.Normal("a", 0, tau, shape=5), pm.Normal("b", 0, 1, shape=5)
        pm.Normal("y", a[group] + b[group] * rng.normal(size=40), 1, observed=rng.normal(group))
    return model


@case()
def equal_counts(rng):
    with pm.Model() as model:
        pm.Multinomial("y", 30, pm.Dirichlet("p", np.ones(3)), observed=[10, 10, 10])
        pm.Poisson("n", pm.Gamma("rate", 2, 1, shape=3), observed=[4, 4, 4])
    return model


@case()
def two_groups(rng):
    with pm.Model() as model:
        for name, mean in (("a", 0), ("b", 1)):
            mu, sd = pm.Normal(f"mu_{name}", 0, 5), pm.HalfNormal(f"sd_{name}", 2)
            pm.Normal(f"y_{name}", mu, sd, observed=rng.normal(mean, 1, 20))
    return model


# The rest were written after the search was.


@case(
    components=["pi[k]", *(f"{item}[k]" for item in ("cough", "fever", "rash", "pain", "fatigue"))],
    held_out=True,
)
def latent_classes_by_item(rng):
    answers = rng.random((60, 5)) < rng.beta(0.5, 0.5, (3, 5))[rng.integers(3, size=60)]
    with pm.Model() as model:
        pi = pm.Dirichlet("pi", np.ones(3))
        p = pt.stack([pm.Beta(item, 1, 1, shape=3) for item in ("cough", "fever", "rash", "pain", "fatigue")])
        logps = pm.logp(pm.Bernoulli.dist(p), answers[:, :, None]).sum(axis=1)
        pm.Potential("answers", pm.math.logsumexp(pt.log(pi) + logps, axis=1).sum())
    return model


@case(components=["w[k]", "lam{k}"], free=[[1, 2]], held_out=True)
def zero_inflated_poissons(rng):
    y = rng.poisson(rng.choice([0, 3, 15], 80))
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        parts = [pm.Poisson.dist(pm.Gamma(f"lam{number}", 2, 0.2)) for number in (1, 2)]
        pm.Mixture("y", w=w, comp_dists=[pm.DiracDelta.dist(0), *parts], observed=y)
    return model


@case(components=["P[k,k]", "mu[k]"], labels=["states"], held_out=True)
def markov_switching(rng):
    y = clusters(rng, (-2, 2), 25)
    with pm.Model() as model:
        P = pm.Dirichlet("P", np.ones((2, 2)) + 4 * np.eye(2))
        states = pm.Bernoulli("states", 0.5, shape=25)
        pm.Potential("moves", pt.log(P[states[:-1], states[1:]]).sum())
        mu, nu = pm.Normal("mu", 0, 5, shape=2), pm.Gamma("nu", 2, 0.1)
        pm.StudentT("y", nu=nu, mu=mu[states], sigma=pm.Exponential("sigma", 1), observed=y)
    return model


@case(held_out=True)
def league_table(rng):
    home, away = np.nonzero(1 - np.eye(5))
    with pm.Model() as model:
        attack, defence = (pm.ZeroSumNormal(name, sigma=0.5, shape=5) for name in ("attack", "defence"))
        level, advantage = pm.Normal("level"), pm.Normal("advantage")
        rate = pt.exp(level + advantage + attack[home] - defence[away])
        pm.Poisson("home_goals", rate, observed=rng.poisson(1.5, 20))
        pm.Poisson("away_goals", pt.exp(level + attack[away] - defence[home]), observed=rng.poisson(1.1, 20))
    return model
