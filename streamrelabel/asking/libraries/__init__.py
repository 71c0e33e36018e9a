"""One file for each library whose models can be asked."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamrelabel.asking.density import Density
from streamrelabel.errors import InputError


def library_of(model: Any) -> str | None:
    """Tell the library by the object's attributes, so that none need be imported."""
    if isinstance(model, Density):
        return "own"
    if hasattr(model, "free_RVs"):
        return "pymc"
    if hasattr(model, "exe_file"):
        return "stan"
    return "numpyro" if callable(model) or hasattr(model, "num_chains") else None


def density_of(model: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any], seed: int = 0) -> Density:
    """Return the density of a model that is given these arguments or data."""
    rng, library = np.random.default_rng(seed), library_of(model)
    if library == "pymc":
        from streamrelabel.asking.libraries.pymc import PyMCDensity

        return PyMCDensity(model, rng)
    if library == "stan":
        from streamrelabel.asking.libraries.stan import StanDensity

        return StanDensity(model, args[0] if args else kwargs.get("data"), rng)
    if library == "numpyro":
        from streamrelabel.asking.libraries.numpyro import NumPyroDensity

        is_gibbs = False
        if hasattr(model, "num_chains"):  # an MCMC keeps the arguments of its last run
            args, kwargs = (args, kwargs) if args or kwargs else (model._args, model._kwargs)
            model, is_gibbs = model.sampler.model, hasattr(model.sampler, "inner_kernel")
        return NumPyroDensity(functools.partial(model, *args, **kwargs), rng, sampled=is_gibbs)
    if isinstance(model, Density):
        return model
    raise not_a_model(model)


def not_a_model(model: Any) -> InputError:
    return InputError(
        f"model is a {type(model).__name__}: give a PyMC model, a NumPyro MCMC or model function, "
        "a CmdStanModel, or the result of streamrelabel.symmetries"
    )
