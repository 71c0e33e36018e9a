"""The kinds by name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.kinds import disguised, mixtures, movements, networks, series, spare
from tests.kinds.truth import SWITCHINGS, permute, switches


class Kind(NamedTuple):
    model: Callable  # of a generator, from which it simulates its data
    has_truth: bool = True
    switchings: tuple = SWITCHINGS  # those that make sense for it; the first is its default
    chains_agree: bool = True


KINDS = {
    "blocks_assortative": Kind(networks.blocks_assortative),
    "blocks_disassortative": Kind(networks.blocks_disassortative),
    "blocks_directed": Kind(networks.blocks_directed),
    "blocks_weighted": Kind(networks.blocks_weighted),
    "hmm_like_emissions": Kind(series.hmm_like_emissions),
    "switching_autoregression": Kind(series.switching_autoregression),
    "covariate_transitions": Kind(series.covariate_transitions),
    "regressions_on_year": Kind(mixtures.regressions_on_year),
    "many_components": Kind(mixtures.many_components),
    "latent_classes": Kind(mixtures.latent_classes),
    "topics": Kind(mixtures.topics),
    "correlations_only": Kind(mixtures.correlations_only),
    "wind_directions": Kind(movements.wind_directions),
    "clickstreams": Kind(movements.clickstreams),
    "weibull_mixture": Kind(disguised.weibull_mixture),
    "nmf_free_scale": Kind(disguised.nmf_free_scale),
    "sinusoids": Kind(disguised.sinusoids),
    "torus": Kind(disguised.torus),
    "noncentred": Kind(disguised.noncentred),
    "identified_overlap": Kind(mixtures.identified_overlap, switchings=("chain", "none")),
    "reversible_jump": Kind(spare.reversible_jump),
    "overfitted": Kind(spare.overfitted, has_truth=False),
    "sparse": Kind(spare.sparse, has_truth=False),
    "dirichlet_process": Kind(spare.dirichlet_process, has_truth=False),
    "padded_clusters": Kind(spare.padded_clusters, has_truth=False),
    "stick_breaking": Kind(spare.stick_breaking, has_truth=False, switchings=("none",)),
    "two_networks": Kind(networks.two_networks, has_truth=False, chains_agree=False),
}


def generate(name, seed=0, chains=4, draws=300, switching=None):
    """Return a kind's draws, each (chains, draws, ...); their options; and the truth, if it is known.

    The truth holds `true_permutation`, and for padded draws `true_present`: the arguments of `wrong_share`.
    A seed gives the same posterior draws under every switching.
    """
    kind = KINDS[name]
    switching = switching or kind.switchings[0]
    if switching not in kind.switchings:
        raise ValueError(f"the switching of {name} must be one of {kind.switchings}")
    rng = np.random.default_rng(seed)
    model = kind.model(rng)
    values, options = model.sample(rng, chains, draws), model.options()
    order = switches(rng, switching, chains, draws, model.k)
    truth = {}
    if options.get("padded"):  # such samplers write the components that exist first
        truth["true_present"] = present = ~np.isnan(values["w"])
        absent_last = (~np.take_along_axis(present, order, -1)).argsort(-1, kind="stable")
        order = np.take_along_axis(order, absent_last, -1)
    truth["true_permutation"] = order.argsort(-1)
    switched = permute(values, options["components"], order, options["labels"])
    return switched, options, truth if kind.has_truth else {}
