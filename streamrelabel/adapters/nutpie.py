"""nutpie, which has no hook for a draw: its trace is read at intervals while it samples in the background."""

import functools
import inspect
import time
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, Unpack

import numpy as np

from streamrelabel.adapters.destination import Destination, StreamKeywords
from streamrelabel.adapters.names import plain_naming
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out
from streamrelabel.layout.naming import Naming

__all__ = ["stream"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SHORTEST_PAUSE = 0.25
_PAUSE_PER_CPU_SECOND = 20  # each look copies the whole trace, so looks thin out as it grows


@spell_out
def stream(
    sample: Callable[Arguments, Result],
    address: str | None = None,
    run: str = "default",
    **options: Unpack[StreamKeywords],
) -> Callable[Arguments, Result]:
    """Return a `nutpie.sample` that also streams its draws.

    Asked to stop, it returns what nutpie returns after Ctrl-C: shorter chains are padded with NaN.

    Args:
        sample: ``nutpie.sample``, uncalled.
        address: a running service; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name on that service.
        options: Publisher's other options, and `dim`. With none, the components are inferred.

    Returns:
        A function with the sampler's own arguments and raw result.

    Examples:
        ```python
        raw = stream(nutpie.sample, run="mix")(compiled, draws=1000)
        ```
    """
    if not callable(sample) or "blocking" not in inspect.signature(sample).parameters:
        raise InputError("stream needs nutpie.sample, uncalled, as in stream(nutpie.sample, ...)(compiled)")
    destination = Destination.checked(address, run, options)

    @functools.wraps(sample)
    def streaming(*args: Any, **kwargs: Any) -> Any:
        with Publishers(destination) as publishers:
            return poll(publishers, sample, *args, **kwargs)

    return streaming


def poll(publishers: Publishers, sample: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run `nutpie.sample` to its end, sending each draw once, and return its result."""
    for name, needed in (("blocking", True), ("return_raw_trace", False), ("zarr_store", None)):
        if kwargs.pop(name, needed) != needed:
            raise InputError(f"nutpie's draws can be streamed only with {name}={needed}: leave {name} out")
    sampler = sample(*args, blocking=False, **kwargs)
    try:
        trace = _watch(publishers, sampler)
    except KeyboardInterrupt:
        trace = sampler.abort()
    except BaseException:
        sampler.cancel()
        raise
    _send_new(publishers, lambda: trace)
    return trace


def poll_with_warmup(publishers: Publishers, sample: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """The same for a caller that may leave warm-up out of its result. Only what is saved can be seen."""
    trace = poll(publishers, sample, *args, **kwargs | {"save_warmup": True})
    if not kwargs.get("save_warmup", True):
        for group in [name for name in trace if name.startswith("warmup_")]:
            del trace[group]
    return trace


def _watch(publishers: Publishers, sampler: Any) -> Any:
    pause = _SHORTEST_PAUSE
    while not publishers.should_stop:
        try:
            return sampler.wait(timeout=pause)
        except TimeoutError:
            began = time.thread_time()
        _send_new(publishers, lambda: _look(sampler))
        pause = max(_SHORTEST_PAUSE, _PAUSE_PER_CPU_SECOND * (time.thread_time() - began))
    return sampler.abort()


def _look(sampler: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # ArviZ objects to having fewer draws than chains
        return sampler.inspect()


def _send_new(publishers: Publishers, read: Callable[[], Any]) -> None:
    if publishers.failed:
        return
    try:
        trace = read()
        if not publishers.sent:
            publishers.count, publishers.naming = (
                trace["posterior"].sizes["chain"],
                _naming(trace["posterior"]),
            )
        for chain in range(publishers.count):
            _send_chain(publishers, trace, chain)
    except Exception as error:
        publishers.give_up(f"nutpie's trace cannot be read: {error!r}")


def _naming(posterior: Any) -> Naming:
    dims = {name: each.dims[2:] for name, each in posterior.data_vars.items() if not name.endswith("__")}
    return plain_naming(dims, {name: each.values for name, each in posterior.coords.items()})


def _send_chain(publishers: Publishers, trace: Any, chain: int) -> None:
    before = 0  # the chain's draws in earlier groups
    for prefix in ("warmup_", "") if "warmup_posterior" in trace else ("",):
        stats, variables = trace[f"{prefix}sample_stats"], trace[f"{prefix}posterior"].data_vars
        logp, diverging = stats["logp"].values[chain], stats["diverging"].values[chain]
        drawn = int(np.count_nonzero(~np.isnan(logp)))  # the rest is padding
        new = slice(max(0, publishers.sent[chain] - before), drawn)
        if new.start < new.stop:
            # Names such as sigma_log__ are PyMC's unconstrained twins of its variables.
            values = {n: each.values[chain, new] for n, each in variables.items() if not n.endswith("__")}
            publishers.send_many(chain, values, logp[new], bool(prefix), diverging[new])
        before += drawn
