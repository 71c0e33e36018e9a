"""The last touches to a tree that `live` made itself, so that it has what ArviZ's converters give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamrelabel.formats.write.netcdf import log_likelihood_stands_apart
from streamrelabel.formats.write.staging import is_whole
from streamrelabel.layout.schema import LOG_LIKELIHOOD
from streamrelabel.workflows.live.trees import tree_of

_MOST_CELLS = 2**26  # of a log likelihood that nobody asked for


def move_log_likelihood(tree: Any) -> None:
    """Give `log_lik` a group of its own, where `az.loo` looks for it."""
    if LOG_LIKELIHOOD in tree["posterior"] and log_likelihood_stands_apart(tree["posterior"].attrs):
        for stage in ("", "warmup_") if "warmup_posterior" in tree.children else ("",):
            draws = tree[f"{stage}posterior"].to_dataset()
            tree[f"{stage}log_likelihood"] = draws[[LOG_LIKELIHOOD]].drop_attrs()
            kept = draws.drop_vars(LOG_LIKELIHOOD)
            used = {dim for each in kept.values() for dim in each.dims}
            tree[f"{stage}posterior"] = kept.drop_vars(set(kept.coords) - used)


def restore_integers(tree: Any) -> None:
    """Stan's files give no types, so a variable is taken for an integer if its every value is whole."""
    groups = [tree[name] for name in tree.children if name.endswith("posterior")]
    for name in list(tree["posterior"].data_vars):
        if all(is_whole(group[name].values) for group in groups):
            for group in groups:
                group[name] = group[name].astype(np.int64)


def add_numpyro_observations(tree: Any, model: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    """Add the observed sites' data and, unless the model gave a `log_lik`, their log likelihood."""
    import jax
    from numpyro import handlers

    raw = tree["raw_posterior" if "raw_posterior" in tree.children else "posterior"]
    draws = {name: each.values.reshape(-1, *each.shape[2:]) for name, each in raw.data_vars.items()}
    keywords = {name: each for name, each in kwargs.items() if name not in ("extra_fields", "init_params")}

    def observed(draw: Mapping[str, Any]) -> dict[str, Any]:
        sites = handlers.trace(handlers.substitute(model, draw)).get_trace(*args, **keywords)
        return {
            name: site
            for name, site in sites.items()
            if site["type"] == "sample" and site["is_observed"] and np.size(site["value"])
        }

    def log_likelihood(draw: Mapping[str, Any]) -> dict[str, Any]:
        return {name: site["fn"].log_prob(site["value"]) for name, site in observed(draw).items()}

    data: dict[str, Any] = {}
    first = {name: each[0] for name, each in draws.items()}
    # Traced and not run: a site that was summed out has no draws, and raises here.
    jax.eval_shape(lambda draw: data.update({n: site["value"] for n, site in observed(draw).items()}), first)
    data = {name: np.asarray(each) for name, each in data.items()}
    leading = raw.sizes["chain"], raw.sizes["draw"]
    if (
        "log_likelihood" not in tree.children
        and 0 < sum(map(np.size, data.values())) * np.prod(leading) <= _MOST_CELLS
    ):
        found = jax.jit(lambda every: jax.lax.map(log_likelihood, every))(draws)
        by_chain = {name: np.reshape(each, (*leading, *each.shape[1:])) for name, each in found.items()}
        tree["log_likelihood"] = tree_of({"group": by_chain}, {})["group"].to_dataset()
    if data:
        axes = {name: [f"{name}_dim_{axis}" for axis in range(each.ndim)] for name, each in data.items()}
        tree["observed_data"] = type(raw.to_dataset())({name: (axes[name], data[name]) for name in data})
