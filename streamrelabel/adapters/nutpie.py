"""nutpie, which has no hook for a draw: its trace is read at intervals while it samples in the background."""

import functools
import inspect
import time
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, Unpack

import numpy as np

from streamrelabel.adapters.publishers import Publishers, StreamKeywords, publisher_factory
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out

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
    """Return a `nutpie.sample` that also streams its draws. The other arguments are Publisher's.

    Asked to stop, it returns what nutpie returns after Ctrl-C: shorter chains are padded with NaN.
    """
    if not callable(sample) or "blocking" not in inspect.signature(sample).parameters:
        raise InputError("stream needs nutpie.sample, uncalled, as in stream(nutpie.sample, ...)(compiled)")
    make = publisher_factory(address, run, options)

    @functools.wraps(sample)
    def streaming(*args: Any, **kwargs: Any) -> Any:
        with Publishers(make) as chains:
            return poll(chains, sample, *args, **kwargs)

    return streaming


def poll(chains: Publishers, sample: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run `nutpie.sample` to its end, sending each draw once, and return its result."""
    for name, needed in (("blocking", True), ("return_raw_trace", False), ("zarr_store", None)):
        if kwargs.pop(name, needed) != needed:
            raise InputError(f"nutpie's draws can be streamed only with {name}={needed}: leave {name} out")
    sampler = sample(*args, blocking=False, **kwargs)
    try:
        trace = _watch(chains, sampler)
    except KeyboardInterrupt:
        trace = sampler.abort()
    except BaseException:
        sampler.cancel()
        raise
    _send_new(chains, lambda: trace)
    return trace


def _watch(chains: Publishers, sampler: Any) -> Any:
    pause = _SHORTEST_PAUSE
    while not chains.should_stop:
        try:
            return sampler.wait(timeout=pause)
        except TimeoutError:
            began = time.thread_time()
        _send_new(chains, lambda: _look(sampler))
        pause = max(_SHORTEST_PAUSE, _PAUSE_PER_CPU_SECOND * (time.thread_time() - began))
    return sampler.abort()


def _look(sampler: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # ArviZ objects to having fewer draws than chains
        return sampler.inspect()


def _send_new(chains: Publishers, read: Callable[[], Any]) -> None:
    if chains.failed:
        return
    try:
        trace = read()
        chains.count = trace["posterior"].sizes["chain"]
        for chain in range(chains.count):
            _send_chain(chains, trace, chain)
    except Exception as error:
        chains.give_up(f"nutpie's trace cannot be read: {error!r}")


def _send_chain(chains: Publishers, trace: Any, chain: int) -> None:
    before = 0  # the chain's draws in earlier groups
    for prefix in ("warmup_", "") if "warmup_posterior" in trace else ("",):
        stats, variables = trace[f"{prefix}sample_stats"], trace[f"{prefix}posterior"].data_vars
        logp, diverging = stats["logp"].values[chain], stats["diverging"].values[chain]
        drawn = int(np.count_nonzero(~np.isnan(logp)))  # the rest is padding
        new = slice(max(0, chains.sent[chain] - before), drawn)
        if new.start < new.stop:
            # Names such as sigma_log__ are PyMC's unconstrained twins of its variables.
            values = {n: each.values[chain, new] for n, each in variables.items() if not n.endswith("__")}
            chains.send_many(chain, values, logp[new], bool(prefix), diverging[new])
        before += drawn
