"""emcee's ensemble sampler, with each walker as a chain."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar, Unpack

from streamrelabel.adapters.hooks import owner, replaced
from streamrelabel.adapters.publishers import Publishers, StreamKeywords, publisher_factory
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out

__all__ = ["stream"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Constrain = Callable[[Any], Mapping[str, Any]]


@spell_out
def stream(
    run_mcmc: Callable[Arguments, Result],
    address: str | None = None,
    run: str = "default",
    *,
    constrain: Constrain | None = None,
    **options: Unpack[StreamKeywords],
) -> Callable[Arguments, Result]:
    """Return a `sampler.run_mcmc` that also streams its draws. Asked to stop, it returns its last state.

    Args:
        constrain: turns one walker's coordinates, of shape (ndim,), into a map from names to values.
            Without it, the sampler's `parameter_names` name the coordinates.
        address, run, options: Publisher's. emcee has no warm-up, so give `discard`.
    """
    sampler = owner(run_mcmc, "run_mcmc", "sampler.run_mcmc")
    name = constrain or _by_parameter_names(sampler)
    make = publisher_factory(address, run, options)

    @functools.wraps(run_mcmc)
    def streaming(*args: Any, **kwargs: Any) -> Result:
        with Publishers(make, sampler.nwalkers) as chains:
            steps = functools.partial(_steps, chains, name, sampler.sample)
            with replaced(sampler, sample=steps):
                return run_mcmc(*args, **kwargs)

    return streaming


def _steps(
    chains: Publishers, name: Constrain, sample: Callable[..., Iterator[Any]], /, *args: Any, **kwargs: Any
) -> Iterator[Any]:
    """Stand in for the generator that `run_mcmc` exhausts."""
    chains.length = kwargs.get("iterations")
    for state in sample(*args, **kwargs):
        if not chains.failed:
            _send(chains, name, state)
        yield state
        if chains.should_stop:
            return


def _send(chains: Publishers, name: Constrain, state: Any) -> None:
    try:
        blobs = _numeric_blobs(state.blobs)
        # Copied, so that a `constrain` that works in place cannot move a walker.
        for walker, coords in enumerate(state.coords.copy()):
            values = {**{key: blob[walker] for key, blob in blobs.items()}, **name(coords)}
            chains.send(walker, values, state.log_prob[walker])
    except Exception as error:
        chains.give_up(f"constrain must return a map from names to values, but led to {error!r}")


def _numeric_blobs(blobs: Any) -> dict[str, Any]:
    """Blobs are emcee's deterministics. Each array has a leading walker axis."""
    if blobs is None:
        return {}
    named = {name: blobs[name] for name in blobs.dtype.names} if blobs.dtype.names else {"blobs": blobs}
    return {name: blob for name, blob in named.items() if blob.dtype.kind in "biuf"}


def _by_parameter_names(sampler: Any) -> Constrain:
    if not sampler.params_are_named:
        raise InputError(
            "emcee's coordinates have no names: give the sampler parameter_names, "
            "or give stream a function such as constrain=lambda x: {'mu': x[:3], 'sigma': x[3:]}"
        )
    return lambda coords: {name: coords[where] for name, where in sampler.parameter_names.items()}
