"""Small Gibbs samplers whose draws switch labels, with the classification probabilities that score them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from streamrelabel import Relabeller


class Posterior(NamedTuple):
    """Every array has shape (chains, draws, ...). `p` holds probabilities of shape (observations, K)."""

    values: dict
    components: list
    z: np.ndarray
    p: np.ndarray


def run(sweeps, components, chains, draws, thin=2, burn=100):
    """Collect `chains` runs of the generator function `sweeps`, which yields (values, z, p)."""
    kept = []
    for _ in range(chains):
        chain = sweeps()
        kept += [next(chain) for _ in range(burn + draws * thin)][burn::thin]

    def stacked(rows):
        return np.array(rows).reshape(chains, draws, *np.shape(rows[0]))

    values, z, p = zip(*kept, strict=True)
    named = {name: stacked([each[name] for each in values]) for name in values[0]}
    return Posterior(named, components, stacked(z), stacked(p))


def categorical(rng, p):
    return (p.cumsum(-1)[..., :-1] < rng.random((*p.shape[:-1], 1))).sum(-1)


def dirichlet(rng, concentration):
    gamma = rng.gamma(concentration)
    return gamma / gamma.sum(-1, keepdims=True)


def normal_parameters(rng, x, z, var):
    """One conditional draw of the means and variances, under vague priors scaled to the data."""
    k, span = len(var), np.ptp(x)
    count = np.bincount(z, minlength=k)
    precision = count / var + span**-2
    mean = (np.bincount(z, x, k) / var + x.mean() / span**2) / precision
    mu = rng.normal(mean, precision**-0.5)
    return mu, (span**2 / 200 + np.bincount(z, (x - mu[z]) ** 2, k) / 2) / rng.gamma(2 + count / 2)


def normal_log_density(x, mu, var):
    return -((x[:, None] - mu) ** 2 / var + np.log(var)) / 2


def univariate(rng, x, k, weights, chains, draws):
    def sweeps():
        z, var = rng.integers(k, size=len(x)), np.full(k, x.var())
        while True:
            w = weights(np.bincount(z, minlength=k))
            mu, var = normal_parameters(rng, x, z, var)
            p = softmax(np.log(w + 1e-300) + normal_log_density(x, mu, var), axis=1)
            z = categorical(rng, p)
            yield {"w": w, "mu": mu, "var": var}, z, p

    return run(sweeps, ["w[k]", "mu[k]", "var[k]"], chains, draws, thin=4, burn=400)


def three_groups(rng):
    return rng.normal(np.repeat([-6, 0, 5], [30, 60, 30]), np.repeat([1, 1.4, 0.7], [30, 60, 30]))


def overfitted(seed, chains=4, draws=500):
    """Five components for three groups, so that groups split and merge."""
    rng = np.random.default_rng(seed)
    return univariate(rng, three_groups(rng), 5, lambda count: dirichlet(rng, count + 1.0), chains, draws)


def sparse(seed, chains=4, draws=500):
    """Eight components under a sparse prior: the spare ones have weights down to exactly 0."""
    rng = np.random.default_rng(seed)
    return univariate(rng, three_groups(rng), 8, lambda count: dirichlet(rng, count + 0.01), chains, draws)


def dirichlet_process(seed, chains=4, draws=500, k=15):
    """Truncated stick breaking. An unoccupied component reports the values it last had when occupied."""
    rng = np.random.default_rng(seed)

    def sticks(count):
        broken = np.append(rng.beta(1 + count, 1 + count.sum() - count.cumsum())[:-1], 1)
        return broken * np.append(1, np.cumprod(1 - broken[:-1]))

    posterior = univariate(rng, three_groups(rng), k, sticks, chains, draws)
    empty = ~(posterior.z[..., None] == np.arange(k)).any(2)
    for array in (posterior.values["mu"], posterior.values["var"]):
        for draw in range(1, draws):
            array[:, draw] = np.where(empty[:, draw], array[:, draw - 1], array[:, draw])
    return posterior


def multivariate(seed, chains=4, draws=500, k=4):
    """Four overlapping normal groups in three dimensions of unlike units, with signed correlations."""
    rng = np.random.default_rng(seed)
    sizes, units = [20, 30, 40, 50], np.array([1, 100, 0.01])
    shapes = np.eye(3) + 0.4 * rng.normal(size=(4, 3, 3))
    x = np.concatenate([rng.normal(size=(n, 3)) @ shape for n, shape in zip(sizes, shapes, strict=True)])
    x += np.repeat(2.2 * rng.normal(size=(4, 3)), sizes, axis=0)

    def sweeps():
        z = rng.integers(k, size=len(x))
        while True:
            member = np.eye(k)[z]
            count = member.sum(0)
            mean = member.T @ x / (count + 0.1)[:, None]
            scatter = np.einsum("nk,ni,nj->kij", member, x, x) + 2 * np.eye(3)
            scatter -= (count + 0.1)[:, None, None] * mean[:, :, None] * mean[:, None, :]
            bartlett = np.tril(rng.normal(size=(k, 3, 3)), -1)
            bartlett += np.sqrt(rng.chisquare(count[:, None] + 5 - np.arange(3)))[:, None] * np.eye(3)
            root = np.linalg.cholesky(np.linalg.inv(scatter)) @ bartlett
            cov = np.linalg.inv(root @ root.mT)
            noise = (np.linalg.cholesky(cov) @ rng.normal(size=(k, 3, 1)))[..., 0]
            mu, w = mean + noise / np.sqrt(count + 0.1)[:, None], dirichlet(rng, count + 2)
            distance = (((x - mu[:, None]) @ root) ** 2).sum(-1).T
            p = softmax(np.log(w) - (distance + np.linalg.slogdet(cov)[1]) / 2, axis=1)
            z = categorical(rng, p)
            yield {"w": w, "mu": mu * units, "cov": cov * np.outer(units, units)}, z, p

    return run(sweeps, ["w[k]", "mu[k,:]", "cov[k,:,:]"], chains, draws, burn=300)


def latent_class(seed, chains=4, draws=500, k=4):
    """Ten yes-or-no items, many of whose probabilities lie close to 0 or 1."""
    rng = np.random.default_rng(seed)
    truth = rng.beta(0.4, 0.4, size=(4, 10))
    x = (rng.random((120, 10)) < np.repeat(truth, [10, 25, 35, 50], axis=0)).astype(float)

    def sweeps():
        z = rng.integers(k, size=len(x))
        while True:
            member = np.eye(k)[z]
            w = dirichlet(rng, member.sum(0) + 1)
            theta = rng.beta(0.3 + member.T @ x, 0.3 + member.T @ (1 - x))
            log_density = x @ np.log(theta.T + 1e-300) + (1 - x) @ np.log(1 - theta.T + 1e-300)
            p = softmax(np.log(w) + log_density, axis=1)
            z = categorical(rng, p)
            yield {"w": w, "theta": theta}, z, p

    return run(sweeps, ["w[k]", "theta[k,:]"], chains, draws)


def hidden_markov(seed, chains=4, draws=500):
    """Three sticky, overlapping normal states. Odd and even times are drawn in turn."""
    rng = np.random.default_rng(seed)
    path = np.repeat(np.tile([0, 1, 2, 1, 0, 2], 2), rng.integers(5, 20, size=12))
    x = rng.normal(np.array([-2.0, 0, 2.5])[path], np.array([1, 0.6, 1.2])[path])

    def sweeps():
        z, var, p = rng.integers(3, size=len(x)), np.ones(3), np.empty((len(x), 3))
        while True:
            moves = dirichlet(rng, np.bincount(3 * z[:-1] + z[1:], minlength=9).reshape(3, 3) + 1.0)
            mu, var = normal_parameters(rng, x, z, var)
            for times in (slice(0, None, 2), slice(1, None, 2)):
                log_weight = normal_log_density(x, mu, var)
                log_weight[1:] += np.log(moves)[z[:-1]]
                log_weight[:-1] += np.log(moves).T[z[1:]]
                p[times] = softmax(log_weight[times], axis=1)
                z[times] = categorical(rng, p[times])
            yield {"A": moves, "mu": mu, "var": var}, z.copy(), p.copy()

    return run(sweeps, ["A[k,k]", "mu[k]", "var[k]"], chains, draws, thin=3, burn=300)


def normal_probabilities(posterior):
    """Return the classification probabilities of a normal mixture's observations `x`: (draws, n, K)."""
    w, mu, var = (posterior[name].reshape(-1, 1, posterior[name].shape[-1]) for name in ("w", "mu", "var"))
    return softmax(np.log(w) - np.log(var) / 2 - (posterior["x"][:, None] - mu) ** 2 / var / 2, axis=-1)


def loss_ratios(p, labellings):
    """Stephens' loss of each labelling, over the least that his offline algorithm reaches.

    It starts twice: from the best of the labellings, and from a match to the first draw.
    """
    p = np.clip(p.reshape(-1, *p.shape[-2:]), 1e-6, 1 - 1e-6)
    p = np.ascontiguousarray((p / p.sum(-1, keepdims=True)).mT)
    entropy = (p * np.log(p)).sum() / len(p)

    def average(order):
        return p[np.arange(len(p))[:, None], order].mean(0)

    def loss(order):
        mean = average(order)
        return entropy - (mean * np.log(mean)).sum()

    def matched(score):
        return np.array([linear_sum_assignment(each, maximize=True)[1] for each in score @ p.mT])

    def offline(order):
        for _ in range(100):
            order, previous = matched(np.log(average(order))), order
            if np.array_equal(order, previous):
                break
        return loss(order)

    orders = [each.reshape(len(p), -1) for each in labellings]
    losses = np.array([loss(order) for order in orders])
    return losses / min(offline(orders[losses.argmin()]), offline(matched(p[0])))


def relabel(values, components, turn=None, **options):
    """Return the permutations (chains, draws, K), with the chains taking turns of so many draws.

    By default they run one after another.
    """
    chains, draws = next(iter(values.values())).shape[:2]
    relabeller, turn = Relabeller(components, **options), turn or draws
    rounds = [
        [
            relabeller.update_many(
                {name: array[chain, start : start + turn] for name, array in values.items()}, chain=chain
            ).permutation
            for chain in range(chains)
        ]
        for start in range(0, draws, turn)
    ]
    return np.concatenate(rounds, axis=1)
