"""Random posteriors that are easily taken for something else, each with the options that are right for it."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from tests.misread.models import NAMES, Maker, Variable, permutations, scrambled


class Case(NamedTuple):
    draws: dict[str, np.ndarray]  # (chain, draw, ...)
    right: set[tuple[str, str]] | None = None  # flags and their values; None if no draw may change
    is_spelt: bool = False  # its names are part of the case, so that no layout may put an index in them


def random_lookalike(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, kind(rng, (int(rng.choice([1, 2, 4, 4])), int(rng.choice([100, 250, 600]))))


def noise(rng, leading, *shape, memories=(0, 0.5, 0.9)):
    memory = rng.choice(memories)
    shocks = rng.normal(size=(leading[0], leading[1] + 200, *shape))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=1)[:, 200:]


def named(rng, *arrays):
    return dict(zip(rng.permutation(NAMES).tolist(), arrays, strict=False))


def switches(rng, leading, k):
    """Return permutations that are sure to differ."""
    kinds = ["every draw", "now and then"] + ["between chains"] * (leading[0] > 1)
    while len(np.unique((found := permutations(rng, rng.choice(kinds), leading, k))[..., 0])) < 2:
        pass
    return found


def hierarchy(rng, leading):
    """Groups that the data hardly tell apart, with their non-centred offsets."""
    groups = int(rng.integers(2, 13))
    tau = np.exp(rng.uniform(0.2, 1) * noise(rng, leading))
    offsets = noise(rng, leading, groups) + rng.uniform(0, 2) * rng.normal(size=groups)
    return Case(named(rng, tau, offsets, noise(rng, leading, 1) + tau[..., None] * offsets))


def regression(rng, leading):
    """Correlated coefficients, some of them alike, beside ordered cut points and proportions."""
    size = int(rng.integers(2, 8))
    slopes = noise(rng, leading, size) @ rng.normal(size=(size, size)) * 0.1 + rng.choice([0, 0, 1, 2], size)
    cuts = np.exp(0.3 * noise(rng, leading, size)).cumsum(axis=-1)
    shares = softmax(0.1 * noise(rng, leading, size) + 0.3 * rng.normal(size=size), axis=-1)
    return Case(named(rng, slopes, *[cuts, shares][: rng.integers(3)]))


def unmixed(rng, leading):
    """Items whose origin or unit is free, so that each chain has its own, or that move very slowly."""
    items = int(rng.integers(2, 16))
    values = rng.normal(size=(2, 1, 1, items)) + 0.1 * noise(rng, leading, items, memories=(0.5, 0.99))
    own = rng.normal(size=(leading[0], 1, 1))
    first, second = values * np.exp([own, -own]) if rng.random() < 0.5 else values + np.array([own, -own])
    return Case(named(rng, first, second))


def fixed_by_priors(rng, leading):
    """A mixture whose components overlap, and never switch."""
    k = int(rng.integers(2, 5))
    means = noise(rng, leading, k) + rng.uniform(1, 3) * np.arange(k)
    weights = softmax(0.3 * noise(rng, leading, k), axis=-1)
    return Case({"mu": means, "sigma": np.exp(0.2 * noise(rng, leading, k)), "w": weights})


def minor_mode(rng, leading):
    """The wide component is sometimes the other one, and the means never cross."""
    location, scale = rng.choice(["mu", "mean", "loc", "m"]), rng.choice(["sigma", "sd", "tau", "s", "var"])
    spreads = np.exp(0.1 * noise(rng, leading, 2)) * [0.2, 0.8]
    is_minor = noise(rng, leading) > rng.uniform(0.5, 1.5)
    spreads = np.where(is_minor[..., None], spreads[..., ::-1], spreads)
    return Case({str(location): 0.1 * noise(rng, leading, 2) + [3, 5], str(scale): spreads})


def items_with_a_sign(rng, leading):
    """Positions and discriminations that change sign together, as in ideal points."""
    items = int(rng.integers(5, 25))
    lengths = items, int(rng.choice([items, rng.integers(5, 25)]))
    sign = 1 - 2 * switches(rng, leading, 2)[..., :1]
    signed = [sign * (rng.normal(size=n) + rng.uniform(0.05, 0.3) * noise(rng, leading, n)) for n in lengths]
    draws = named(rng, *signed, 2 * rng.normal(size=lengths[1]) + 0.1 * noise(rng, leading, lengths[1]))
    return Case(draws, {("--signed", name) for name in list(draws)[:2]}, is_spelt=True)


def numbered_runs(rng, leading):
    """Runs in one table, told apart only by a column of an unusual name, in any order of rows."""
    k, leading = int(rng.integers(2, 6)), (int(rng.integers(2, 5)), leading[1])
    make, permutation = Maker(rng, k, leading), permutations(rng, "between chains", leading, k)
    permutation[1] = np.roll(permutation[0], 1, axis=-1)
    draws = {
        name: scrambled(each(), permutation).draws for name, each in (("a", make.rows), ("b", make.weights))
    }
    column = str(rng.choice(["Replicate_ID", "run", "sim", "batch", "seed"]))
    draws[column] = np.indices(leading)[0] + rng.integers(2)
    rows = np.arange(np.prod(leading)).reshape(leading)
    order = [rows.ravel(), rows.T.ravel(), rng.permutation(rows.size)][rng.integers(3)]
    table = {name: array.reshape(-1, *array.shape[2:])[None, order] for name, array in draws.items()}
    return Case(table, {("-c", "a[k,:]"), ("-c", "b[k]")}, is_spelt=True)


def flat_vector(rng, leading):
    """Each component's values side by side, over many walkers."""
    k, width, leading = int(rng.integers(2, 5)), int(rng.integers(2, 5)), (8, leading[1])
    values = rng.uniform(0, 8, (k, width)) + 0.05 * noise(rng, leading, k, width)
    values = scrambled(Variable(values, "k,:"), permutations(rng, "now and then", leading, k)).draws
    right = {("--columns", f"theta[{k},{width}]"), ("-c", "theta[k,:]")}
    return Case({"theta": values.reshape(*leading, -1)}, right, is_spelt=True)


def padded_sources(rng, leading):
    """A few sources in every draw and others that come and go, in any order."""
    firm, slots, width = int(rng.integers(2, 5)), int(rng.integers(6, 11)), int(rng.integers(2, 6))
    values = rng.uniform(0, 10, (*leading, slots, width))
    values[..., :firm, :] = rng.uniform(0, 10, (firm, width)) + 0.1 * noise(rng, leading, firm, width)
    is_absent = np.arange(slots) >= rng.integers(firm, slots + 1, (*leading, 1))
    order = (rng.random(is_absent.shape) + is_absent).argsort(axis=-1)
    values = np.take_along_axis(np.where(is_absent[..., None], np.nan, values), order[..., None], axis=2)
    return Case({"source": values}, {("-c", "source[k,:]"), ("--padded", "")}, is_spelt=True)


def serial_names(rng, leading):
    """Stan's own names for a brms mixture with one or two group terms."""
    k, terms = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    make, permutation = Maker(rng, k, leading), switches(rng, leading, k)
    means = scrambled(Variable(3.0 * np.arange(k) + 0.1 * noise(rng, leading, k), "k"), permutation).draws
    draws = {f"Intercept_mu{label + 1}": means[..., label] for label in range(k)}
    right = {("-c", "Intercept_mu{k}")}
    for term in range(terms):
        serials = [str(label * terms + term + 1) for label in range(k)]
        marks = [f"{serial}_mu{label}" for label, serial in enumerate(serials, 1)]
        effects = scrambled(Variable(make.normal(k, 5), "k,:"), permutation).draws
        scales = scrambled(Variable(np.exp(make.normal(k)), "k"), permutation).draws
        draws |= {f"r_{mark}_1": effects[:, :, label] for label, mark in enumerate(marks)}
        draws |= {f"sd_{serial}": scales[..., label] for label, serial in enumerate(serials)}
        listed = "k" if terms == 1 else ",".join(serials)
        right |= {("-c", f"r_{{{','.join(marks)}}}_1[:]"), ("-c", f"sd_{{{listed}}}")}
    return Case(draws, right, is_spelt=True)


def loadings_in_names(rng, leading):
    """A matrix of loadings that rotates, with both its indices in the names."""
    items, factors = int(rng.integers(6, 10)), int(rng.integers(2, 4))
    simple = 0.8 * (np.arange(items)[:, None] % factors == np.arange(factors))
    turns = np.linalg.qr(rng.normal(size=(*leading, factors, factors)))[0]
    values = (simple + 0.05 * noise(rng, leading, items, factors)) @ turns
    draws = {f"LoadV{i + 1}_{j + 1}": values[..., i, j] for i, j in np.ndindex(items, factors)}
    rows = {(flag, f"LoadV{i + 1}_{{k}}") for i in range(items) for flag in ("-c", "--signed")}
    return Case(draws, rows | {("--rotate", "")}, is_spelt=True)


KINDS = [hierarchy, regression, unmixed, fixed_by_priors, minor_mode, items_with_a_sign, numbered_runs]
KINDS += [flat_vector, padded_sources, serial_names, loadings_in_names]
