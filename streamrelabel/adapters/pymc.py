"""PyMC 5 and 6, through the callback of `pm.sample`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar, Unpack

from streamrelabel.adapters.hooks import replaced
from streamrelabel.adapters.nutpie import poll
from streamrelabel.adapters.publishers import Publishers, StreamKeywords, publisher_factory, warn
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out

__all__ = ["stream"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@spell_out
def stream(
    sample: Callable[Arguments, Result],
    address: str | None = None,
    run: str = "default",
    **options: Unpack[StreamKeywords],
) -> Callable[Arguments, Result]:
    """Return a `pm.sample` that also streams its draws. The other arguments are Publisher's.

    Asked to stop, it returns what PyMC returns after Ctrl-C, as soon as there is a draw after warm-up.
    """
    if not callable(sample) or "nuts_sampler" not in inspect.signature(sample).parameters:
        raise InputError("stream needs pm.sample, uncalled, as in stream(pm.sample, ...)(draws=1000)")
    make = publisher_factory(address, run, options)

    @functools.wraps(sample)
    def streaming(*args: Any, **kwargs: Any) -> Result:
        call = inspect.signature(sample).bind(*args, **kwargs)
        call.apply_defaults()
        _check(call.arguments)
        with Publishers(make, _chain_count(call.arguments)) as chains:
            if call.arguments["nuts_sampler"] == "nutpie":
                import nutpie

                with replaced(nutpie, sample=functools.partial(poll, chains, nutpie.sample)):
                    result = sample(*args, **kwargs)
            else:
                kwargs["callback"] = _Callback(chains, call.arguments["callback"])
                result = sample(*args, **kwargs)
            if not (chains.sent or chains.failed):
                warn("PyMC handed out no draws: relabel its result with streamrelabel.relabel")
            return result

    return streaming


class _Callback:
    """What PyMC calls after each draw of any chain, on the main thread."""

    def __init__(self, chains: Publishers, users: Callable[..., None] | None) -> None:
        self._chains, self._users = chains, users
        self._names: list[str] = []
        self._past_warmup = False

    def __call__(self, trace: Any, draw: Any) -> None:
        chains = self._chains
        if not chains.failed:
            try:
                self._send(trace, draw)
            except Exception as error:
                chains.give_up(f"the draws in PyMC's {type(trace).__name__} cannot be read: {error!r}")
        if self._users:
            self._users(trace=trace, draw=draw)
        # PyMC raises, instead of returning, unless some chain has a draw after warm-up.
        self._past_warmup |= not draw.tuning
        if chains.should_stop and self._past_warmup:
            raise KeyboardInterrupt  # PyMC's way to stop. Chains that run in turn each get their own.

    def _send(self, trace: Any, draw: Any) -> None:
        try:  # draw.point is unconstrained and has no deterministics, but the trace has just computed both
            point = trace.point(len(trace) - 1)
        except NotImplementedError:  # a Zarr trace cannot be read back yet
            point = dict(zip(trace.varnames, trace.fn(**draw.point), strict=True))
        if not self._names:
            from pymc.util import get_default_varnames

            self._chains.length = getattr(trace, "draws", None)
            self._names = get_default_varnames(point, include_transformed=False)
        values = {name: point[name] for name in self._names}
        logp, diverging = None, False
        for step in draw.stats:
            logp, diverging = step.get("model_logp", logp), diverging or step.get("diverging", False)
        self._chains.send(draw.chain, values, logp, draw.tuning, diverging)


def _check(arguments: Mapping[str, Any]) -> None:
    """Raise or warn where PyMC would ignore the callback, or sample differently because of it."""
    from pymc.step_methods.arraystep import PopulationArrayStepShared

    name, step = arguments["nuts_sampler"], arguments["step"]
    if name not in (None, "pymc", "nutpie"):
        raise InputError(
            f"PyMC hands out no draws while nuts_sampler={name!r} runs: use 'pymc' or 'nutpie', "
            "or relabel the finished result with streamrelabel.relabel"
        )
    for each in step if isinstance(step, list | tuple) else getattr(step, "methods", [step]):
        if isinstance(each, PopulationArrayStepShared):
            raise InputError(
                f"PyMC hands out no draws while {type(each).__name__} runs: use another step method, "
                "or relabel the finished result with streamrelabel.relabel"
            )
    if name is None and _may_choose_nutpie(arguments):
        warn(
            "PyMC may prefer nutpie for this model, but runs its own NUTS for the sake of streaming: "
            "choose with nuts_sampler='nutpie' or nuts_sampler='pymc', which both stream"
        )


def _may_choose_nutpie(arguments: Mapping[str, Any]) -> bool:
    from pymc import modelcontext

    rules_it_out = any(arguments[name] is not None for name in ("step", "trace", "callback"))
    discrete = modelcontext(arguments["model"]).discrete_value_vars
    return not (rules_it_out or discrete) and find_spec("nutpie") is not None


def _chain_count(arguments: Mapping[str, Any]) -> int:
    """Return the number of chains as PyMC chooses it, since the callback is not told."""
    if arguments["chains"] is not None:
        return int(arguments["chains"])
    from pymc.sampling.parallel import _cpu_count

    return max(2, int(arguments["cores"] or min(4, _cpu_count())))
