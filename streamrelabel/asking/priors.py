"""What a prior that differs between the labels makes of each chain's labelling."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from streamrelabel.asking.density import count, join, take
from streamrelabel.asking.label_sets import Groups, exchange
from streamrelabel.asking.verification import Verifier
from streamrelabel.diagnostics.findings import listing
from streamrelabel.draws import Array, ChainId, Values

#: A gain in log prior beyond which the mirror image of a chain's mode has over seven times its mass.
_CLEAR_GAIN = 2.0
_STANDARD_ERRORS = 2
_MOST_FOR_ALL_PAIRS = 6  # beyond this many labels, only neighbours are exchanged
_MOST_EVALUATIONS, _LEAST_DRAWS = 1500, 4
_MOST_SHOWN = 24  # values of the point to restart from


class Weighed(NamedTuple):
    loose: Groups  #: the labels that the prior does not tell apart on these draws
    lesser: str | None  #: says which chains are in a minor mode, and where to restart
    odd: list[ChainId]  #: those chains, unless they are all


def weigh(
    verifier: Verifier, letter: str, chains: Mapping[ChainId, Values], labels: Sequence[object]
) -> Weighed:
    """A chain that has explored its posterior loses log prior, on average, by any exchange of two labels."""
    k, groups = verifier.layout.sets[letter], verifier.groups(letter)
    pairs = [
        pair
        for group in groups
        for pair in (
            itertools.pairwise(group)
            if len(group) > _MOST_FOR_ALL_PAIRS
            else itertools.combinations(group, 2)
        )
    ]
    orders = np.array([np.arange(k), *(exchange(k, *pair) for pair in pairs)])
    size = max(_MOST_EVALUATIONS // (len(orders) * len(chains)), _LEAST_DRAWS)
    samples = [take(each, slice(None, None, -(-count(each) // size))) for each in chains.values()]
    priors = _log_priors(verifier, letter, join(samples), orders)
    with np.errstate(invalid="ignore"):
        gains = np.nan_to_num(priors[1:] - priors[0], nan=-1e6).clip(-1e6, 1e6)
    by_chain = np.split(gains, np.cumsum(list(map(count, samples)))[:-1], axis=1)
    means = np.array([each.mean(axis=1) for each in by_chain])
    least = means - [_margin(each) for each in by_chain]

    is_loose = (gains.mean(axis=1) + _margin(gains) > -1e-9) | (least > 0).any(axis=0)
    links = np.zeros((k, k), bool)
    links[tuple(np.array(pairs).T)] = is_loose
    parts = connected_components(links, directed=False)[1]
    loose = [own for part in np.unique(parts) if len(own := np.flatnonzero(parts == part).tolist()) > 1]
    if not (lesser := np.flatnonzero((least > _CLEAR_GAIN).any(axis=1)).tolist()):
        return Weighed(loose, None, [])
    names = [list(chains)[number] for number in lesser]
    who = (
        "Every chain is"
        if len(names) == len(chains)
        else f"{listing(names, 'Chain', 8)} {'are' if names[1:] else 'is'}"
    )
    first, second = pairs[means[lesser[0]].argmax()]
    restart = _restart(verifier, letter, take(samples[lesser[0]], [-1]), orders, labels)
    return Weighed(
        loose,
        f"{who} in a minor mode, the mirror image of one that the prior favours: exchanging components "
        f"{labels[first]} and {labels[second]} gains {means[lesser[0]].max():.3g} in log prior. "
        f"No relabelling can mend that, so restart from {restart}.",
        names if len(names) < len(chains) else [],
    )


def _margin(gains: Array) -> Array:
    return np.asarray(_STANDARD_ERRORS * gains.std(axis=1) / np.sqrt(gains.shape[1]))


def _log_priors(verifier: Verifier, letter: str, draws: Values, orders: Array) -> Array:
    """Return the log prior of the exchangeable values, shape (orders, draws)."""
    points = join([verifier.relabelled(draws, verifier.choice(draws, letter, order)) for order in orders])
    readings = verifier.sets[letter].readings
    jacobians = (each.log_jacobian(each.unit.stack(points)) for each in readings)
    return np.reshape(verifier.density.total_prior(points) + sum(jacobians), (len(orders), -1))


def _restart(
    verifier: Verifier, letter: str, draw: Values, exchanges: Array, labels: Sequence[object]
) -> str:
    """Make the best exchange until none gains, and write the small variables of that point."""
    order = exchanges[0]
    for _ in range(4 * len(order)):
        priors = np.nan_to_num(_log_priors(verifier, letter, draw, order[exchanges])[:, 0], nan=-np.inf)
        if priors.max() <= priors[0] + 1e-6:
            break
        order = order[exchanges[priors.argmax()]]
    point, shown, room = verifier.relabelled(draw, verifier.choice(draw, letter, order)), [], _MOST_SHOWN
    for name in sorted(verifier.sets[letter].variables, key=lambda name: point[name].size):
        if (room := room - point[name].size) >= 0:
            shown.append(f"{name}={_written(point[name][0], verifier.density.supports[name].sums)}")
    listed = ", ".join(str(labels[each]) for each in order)
    whole = f"a draw of such a chain with its components in the order {listed}"
    return f"{whole}, such as {', '.join(shown)}" if shown else whole


def _written(array: Array, sums: tuple[int, float] | None) -> str:
    """Round to four figures. Weights must still add up, or no sampler would start from them."""
    rounded = np.array([float(f"{value:.4g}") for value in array.ravel()]).reshape(array.shape)
    if sums:
        axis, total = sums
        largest, excess = rounded.argmax(axis, keepdims=True), rounded.sum(axis, keepdims=True) - total
        np.put_along_axis(
            rounded, largest, (np.take_along_axis(rounded, largest, axis) - excess).round(10), axis
        )
    return str(rounded.astype(array.dtype).tolist())
