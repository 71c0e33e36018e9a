"""emcee's ensemble sampler, with each walker as a chain."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar, Unpack

from streamrelabel.adapters.destination import Destination, StreamKeywords
from streamrelabel.adapters.hooks import owner, replaced
from streamrelabel.adapters.publishers import Publishers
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
        run_mcmc: that method of an EnsembleSampler, uncalled.
        constrain: turns one walker's coordinates, of shape (ndim,), into a map from names to values.
            Without it, the sampler's `parameter_names` name the coordinates.
        address: a running service; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name on that service.
        options: Publisher's other options, and `dim`. With none, the components are inferred.
            emcee has no warm-up, so give `discard`.

    Returns:
        A function with the sampler's own arguments and raw result.

    Examples:
        ```python
        stream(sampler.run_mcmc, constrain=lambda x: {"mu": x}, discard=100)(start, 1000)
        ```
    """
    sampler = owner(run_mcmc, "run_mcmc", "sampler.run_mcmc")
    name = constrain or by_parameter_names(sampler)
    destination = Destination.checked(address, run, options)

    @functools.wraps(run_mcmc)
    def streaming(*args: Any, **kwargs: Any) -> Result:
        with Publishers(destination) as publishers, attached(publishers, sampler, name):
            return run_mcmc(*args, **kwargs)

    return streaming


def attached(publishers: Publishers, sampler: Any, name: Constrain) -> AbstractContextManager[None]:
    """Have the sampler's steps sent until the block ends."""
    publishers.count = sampler.nwalkers
    return replaced(sampler, sample=functools.partial(_steps, publishers, name, sampler.sample))


def _steps(
    publishers: Publishers,
    name: Constrain,
    sample: Callable[..., Iterator[Any]],
    /,
    *args: Any,
    **kwargs: Any,
) -> Iterator[Any]:
    """Stand in for the generator that `run_mcmc` exhausts."""
    publishers.length = kwargs.get("iterations")
    for state in sample(*args, **kwargs):
        if not publishers.failed:
            _send(publishers, name, state)
        yield state
        if publishers.should_stop:
            return


def _send(publishers: Publishers, name: Constrain, state: Any) -> None:
    try:
        blobs = numeric_blobs(state.blobs)
        # Copied, so that a `constrain` that works in place cannot move a walker.
        for walker, coords in enumerate(state.coords.copy()):
            values = {**{key: blob[walker] for key, blob in blobs.items()}, **name(coords)}
            publishers.send(walker, values, state.log_prob[walker])
    except Exception as error:
        publishers.give_up(f"constrain must return a map from names to values, but led to {error!r}")


def numeric_blobs(blobs: Any) -> dict[str, Any]:
    """Blobs are emcee's deterministics. Each array has a leading walker axis."""
    if blobs is None:
        return {}
    named = {name: blobs[name] for name in blobs.dtype.names} if blobs.dtype.names else {"blobs": blobs}
    return {name: blob for name, blob in named.items() if blob.dtype.kind in "biuf"}


def by_parameter_names(sampler: Any) -> Constrain:
    if not sampler.params_are_named:
        raise InputError(
            "emcee's coordinates have no names: give the sampler parameter_names, "
            "or give a function such as constrain=lambda x: {'mu': x[:3], 'sigma': x[3:]}"
        )
    return lambda coords: {name: coords[where] for name, where in sampler.parameter_names.items()}
