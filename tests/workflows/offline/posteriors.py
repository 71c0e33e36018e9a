"""Seeded posteriors with each of the symmetries beyond a permutation, as trees."""

import numpy as np
import xarray as xr

SHAPE = (4, 250)


def as_tree(values, **dims):
    variables = {
        name: (("chain", "draw", *dims.get(name, [f"{name}_dim_{n}" for n in range(array.ndim - 2)])), array)
        for name, array in values.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def arrays(tree):
    return {name: each.values for name, each in tree["posterior"].data_vars.items()}


def near(rng, centre, sd):
    return rng.normal(centre, sd, (*SHAPE, *np.shape(centre)))


def orders(rng, k, *, by_chain=False):
    """Return a random order for each draw, or another for each chain."""
    if by_chain:
        rolled = np.array([np.roll(np.arange(k), chain) for chain in range(SHAPE[0])])
        return np.broadcast_to(rolled[:, None], (*SHAPE, k))
    return rng.random((*SHAPE, k)).argsort(axis=-1)


def moved(array, order, axis=-1):
    index = np.expand_dims(order, tuple(set(range(2, array.ndim)) - {axis % array.ndim}))
    return np.take_along_axis(array, index, axis)


def wrong_share(result, order):
    """Return the share of draws whose labels differ from the commonest, given their raw orders."""
    origin = np.take_along_axis(order, result["permutations"]["permutation"].values, -1)
    return 1 - np.unique(origin.reshape(-1, order.shape[-1]), axis=0, return_counts=True)[1].max() / np.prod(
        SHAPE
    )


def mixture(rng, order):
    w = rng.dirichlet([100, 60, 40], SHAPE)
    values = {"w": w, "mu": near(rng, [6.0, 2.0, 10.0], 0.2), "sigma": near(rng, [1.0, 2.0, 1.5], 0.1)}
    return {name: moved(array, order) for name, array in values.items()} | {"tau": near(rng, 3.0, 0.2)}


def hours(rng):
    order = orders(rng, 3)
    return {"hour": moved(near(rng, [23.9, 6.0, 12.5], 0.4) % 24, order)}, order


def phases(rng):
    order, phase = orders(rng, 3), np.angle(np.exp(1j * near(rng, [3.1, -3.0, 0.5], 0.2)))
    return {"phase": moved(phase, order), "freq": moved(near(rng, [1.0, 1.2, 2.3], 0.01), order)}, order


def factorisation(rng):
    order, scale = orders(rng, 3), np.exp(near(rng, np.zeros(3), 1.5))
    w, h = (np.exp(near(rng, rng.normal(size=shape), 0.1)) for shape in ((8, 3), (3, 6)))
    return {"H": moved(h / scale[..., None], order, 2), "W": moved(w * scale[:, :, None], order)}, order


def tensor(rng):
    order, (one, other) = orders(rng, 3), rng.choice([-1, 1], (2, *SHAPE, 1, 3))
    signs = {"U": one, "V": one * other, "W": other}
    return {n: moved(near(rng, rng.normal(size=(6, 3)), 0.1) * signs[n], order) for n in signs}, order


def latent_space(rng):
    positions = near(rng, rng.normal(0, 1.5, (24, 3)), 0.4)
    turns = np.linalg.qr(near(rng, np.zeros((3, 3)), 1))[0]
    return {"Z": positions @ turns + near(rng, np.zeros((1, 3)), 1), "alpha": near(rng, 2.0, 0.1)}, None


def confirmatory(rng, covariance=0.4):
    f, g = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None]
    values = {f"f=~y{n}": f * near(rng, 0.8, 0.07) for n in (1, 2, 3)}
    values |= {f"g=~y{n}": g * near(rng, 0.6, 0.07) for n in (4, 5, 6)}
    return values | {"f~~g": f * g * near(rng, covariance, 0.06), "y1~1": near(rng, 0.1, 0.2)}, None


def counted(rng):
    """Two signals are in every draw, and up to two more come and go."""
    count, period = rng.integers(2, 5, SHAPE), near(rng, [2.0, 5.0, 0, 0], 0.01)
    period[..., 2:] = rng.uniform(7, 12, (*SHAPE, 2))
    is_present = np.arange(4) < count[..., None]
    order = np.where(is_present, rng.random((*SHAPE, 4)), 2).argsort(axis=-1, kind="stable")
    return {"n": count.astype(float), "P": moved(period * is_present, order)}, order
