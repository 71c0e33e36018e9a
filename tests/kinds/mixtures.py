"""Mixtures whose observations are independent given the parameters."""

import numpy as np

from tests.kinds.families import Mixture, Scattered, categorical, dirichlet, pair_counts


def weights(rng, z, k):
    return dirichlet(rng, np.bincount(z, minlength=k) + 2)


def regressions(rng, design, y, z, k):
    """Draw each component's coefficients (K, p) and noise sd (K,), under a weak conjugate prior."""
    weighted = np.eye(k)[z].T[:, None] * design.T
    inverse = np.linalg.inv(weighted @ design + 0.01 * design.T @ design / len(y))
    mean = (inverse @ (weighted @ y)[..., None])[..., 0]
    squares = np.bincount(z, (y - (design * mean[z]).sum(1)) ** 2, k)
    sigma = np.sqrt((squares + 0.5) / rng.chisquare(np.bincount(z, minlength=k) + 2))
    noise = np.linalg.cholesky(inverse) @ rng.normal(size=(*mean.shape, 1))
    return mean + sigma[:, None] * noise[..., 0], sigma


def normal_log_densities(y, means, sigma):
    return -(((y[:, None] - means) / sigma) ** 2) / 2 - np.log(sigma)


def regressions_on_year(rng):
    """Four lines that are far apart. The year is not centred, so intercept and slope are almost collinear."""
    true_z = np.repeat(np.arange(4), 50)
    year = rng.uniform(1995, 2020, len(true_z))
    design = np.column_stack([np.ones(len(year)), year])
    y = rng.normal(
        np.array([-9, -3, 3, 9])[true_z] + np.array([0.1, 0.12, 0.08, 0.1])[true_z] * (year - 2007)
    )

    def parameters(rng, z):
        beta, sigma = regressions(rng, design, y, z, 4)
        return {"w": weights(rng, z, 4), "beta": beta, "sigma": sigma}

    def log_weights(draw):
        return np.log(draw["w"]) + normal_log_densities(y, design @ draw["beta"].T, draw["sigma"])

    return Mixture(["w[k]", "beta[k,:]", "sigma[k]"], true_z, parameters, log_weights)


def many_components(rng):
    """Twenty normal groups on a grid in the plane, with a known spread."""
    true_z = np.repeat(np.arange(20), 12)
    x = rng.normal(6 * np.column_stack(divmod(true_z, 5)))

    def parameters(rng, z):
        member = np.eye(20)[z]
        precision = member.sum(0)[:, None] + 0.001
        return {"w": weights(rng, z, 20), "mu": rng.normal(member.T @ x / precision, precision**-0.5)}

    def log_weights(draw):
        return np.log(draw["w"]) + x @ draw["mu"].T - (draw["mu"] ** 2).sum(1) / 2

    return Mixture(["w[k]", "mu[k,:]"], true_z, parameters, log_weights)


def latent_classes(rng):
    """Sixteen yes-or-no items. Any two of the five classes agree on half of them."""
    true_z = np.repeat(np.arange(5), 45)
    signs = np.bitwise_count(np.array([1, 2, 4, 8, 15])[:, None] & np.arange(16)) % 2
    x = (rng.random((len(true_z), 16)) < np.where(signs, 0.85, 0.15)[true_z]).astype(float)

    def parameters(rng, z):
        member = np.eye(5)[z].T
        return {"w": weights(rng, z, 5), "theta": rng.beta(1 + member @ x, 1 + member @ (1 - x))}

    def log_weights(draw):
        return np.log(draw["w"]) + x @ np.log(draw["theta"].T) + (1 - x) @ np.log1p(-draw["theta"].T)

    return Mixture(["w[k]", "theta[k,:]"], true_z, parameters, log_weights)


def topics(rng):
    """Latent Dirichlet allocation: wide components, most of whose 400 word probabilities are near 0."""
    document = np.repeat(np.arange(30), 50)
    true_z = categorical(rng, np.log(0.05 + np.eye(4)[document % 4]))
    word = categorical(rng, np.log(dirichlet(rng, np.full((4, 400), 0.1)) + 1e-300)[true_z])

    def parameters(rng, z):
        return {
            "theta": dirichlet(rng, 0.3 + pair_counts(document, z, (30, 4))),
            "phi": dirichlet(rng, 0.1 + pair_counts(z, word, (4, 400))),
        }

    def log_weights(draw):
        return np.log(draw["theta"][document] * draw["phi"].T[word] + 1e-300)

    return Mixture(["theta[:,k]", "phi[k,:]"], true_z, parameters, log_weights)


def correlations_only(rng):
    """Three normals with the same weights, means and variances, and different correlations."""
    true_z = np.repeat(np.arange(3), 120)
    signs = np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1]])[true_z]
    x = 0.95 * signs * rng.normal(size=(len(true_z), 1)) + 0.3 * rng.normal(size=signs.shape)

    def parameters(rng, z):
        member = np.eye(3)[z].T
        count = member.sum(1)[:, None] + 0.1
        mean = member @ x / count
        scatter = np.eye(3) + member[:, None] * x.T @ x - count[..., None] * mean[:, :, None] * mean[:, None]
        bartlett = np.tril(rng.normal(size=(3, 3, 3)), -1)
        bartlett += np.sqrt(rng.chisquare(count + 4 - np.arange(3)))[:, None] * np.eye(3)
        root = np.linalg.cholesky(scatter) @ np.linalg.inv(bartlett).mT
        mu = mean + (root @ rng.normal(size=(3, 3, 1)))[..., 0] / np.sqrt(count)
        return {"w": weights(rng, z, 3), "mu": mu, "cov": root @ root.mT}

    def log_weights(draw):
        centred = x - draw["mu"][:, None]
        distances = (centred @ np.linalg.inv(draw["cov"]) * centred).sum(-1).T
        return np.log(draw["w"]) - (distances + np.linalg.slogdet(draw["cov"])[1]) / 2

    return Mixture(["w[k]", "mu[k,:]", "cov[k,:,:]"], true_z, parameters, log_weights)


def identified_overlap(rng):
    """Two of four means are one sd apart, and fixed by their priors. Only whole chains can be told."""
    return Scattered(["mu[k]"], 4, {"mu": np.array([-9.0, 0, 1, 12])}, {"mu": 1})
