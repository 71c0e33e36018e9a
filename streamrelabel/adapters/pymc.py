"""PyMC 5 and 6, through the callback that PyMC calls with each draw."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar, Unpack

from streamrelabel.adapters.destination import Destination, StreamKeywords, warn
from streamrelabel.adapters.hooks import replaced_on_this_thread
from streamrelabel.adapters.names import plain_naming
from streamrelabel.adapters.nutpie import poll_with_warmup
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out

__all__ = ["stream"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CHAIN_RUNNERS = ("_mp_sample", "_sample_many")  # in parallel, and in turn


@spell_out
def stream(
    sample: Callable[Arguments, Result],
    address: str | None = None,
    run: str = "default",
    **options: Unpack[StreamKeywords],
) -> Callable[Arguments, Result]:
    """Return a `pm.sample` that also streams its draws.

    Asked to stop, it returns what PyMC returns after Ctrl-C, as soon as there is a draw after warm-up.

    Args:
        sample: ``pm.sample``, uncalled.
        address: a running service; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name on that service.
        options: Publisher's other options, and `dim`. With none, the components are inferred.

    Returns:
        A function with the sampler's own arguments and raw result.

    Examples:
        ```python
        with model:
            raw = stream(pm.sample, run="mix")(1000, chains=4)
        ```
    """
    if not callable(sample) or "nuts_sampler" not in inspect.signature(sample).parameters:
        raise InputError("stream needs pm.sample, uncalled, as in stream(pm.sample, ...)(draws=1000)")
    destination = Destination.checked(address, run, options)

    @functools.wraps(sample)
    def streaming(*args: Any, **kwargs: Any) -> Result:
        call = arguments_of(sample, args, kwargs)
        if name := silent_sampler(call):
            raise InputError(
                f"PyMC hands out no draws while {name} runs: use another, "
                "or streamrelabel.live, which relabels the finished result"
            )
        with Publishers(destination) as publishers, attached(publishers, call) as added:
            result = sample(*args, **kwargs | added)
            if not (publishers.sent or publishers.failed):
                warn("PyMC handed out no draws: relabel its result with streamrelabel.relabel")
            return result

    return streaming


def arguments_of(
    sample: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the arguments of a call by name, with the defaults of `pm.sample` or of a partial of it."""
    bound = inspect.signature(sample).bind_partial(*args, **kwargs)
    bound.apply_defaults()
    return bound.arguments


def chains_and_cores(call: Mapping[str, Any]) -> tuple[int, int]:
    """Return how many chains PyMC runs for these arguments, and how many at once."""
    from pymc.sampling.parallel import _cpu_count

    cores = call.get("cores") or min(4, _cpu_count())
    return call.get("chains") or max(2, cores), cores


@contextmanager
def attached(publishers: Publishers, call: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Have the draws of a `pm.sample` with these arguments sent. Gives the keywords to add to the call.

    PyMC's `callback` serves, except where nutpie may run: that has no hook, and PyMC 6 rules it out if
    it is given a callback. There the sampler that PyMC chooses is replaced, on the calling thread alone.
    """
    from pymc.sampling import mcmc

    callback, chosen = _Callback(publishers, call), call["nuts_sampler"]
    if chosen not in (None, "nutpie") or not find_spec("nutpie"):
        yield {"callback": callback} if chosen in (None, "pymc") else {}
        return
    import nutpie

    def polled(sample: Callable[..., Any]) -> Callable[..., Any]:
        return functools.partial(poll_with_warmup, publishers, sample)

    def with_callback(run_chains: Callable[..., None]) -> Callable[..., None]:
        return lambda **settings: run_chains(**settings | {"callback": callback})

    with ExitStack() as stack:
        stack.enter_context(replaced_on_this_thread(nutpie, "sample", polled))
        for name in _CHAIN_RUNNERS if chosen is None else ():
            stack.enter_context(replaced_on_this_thread(mcmc, name, with_callback))
        yield {}


def silent_sampler(call: Mapping[str, Any]) -> str | None:
    """Name the sampler in these arguments of `pm.sample`, if it is one that hands out no draws."""
    from pymc.step_methods.arraystep import PopulationArrayStepShared

    name, step = call.get("nuts_sampler"), call.get("step")
    if name not in (None, "pymc", "nutpie"):
        return f"nuts_sampler={name!r}"
    steps = step if isinstance(step, list | tuple) else getattr(step, "methods", [step])
    return next((type(each).__name__ for each in steps if isinstance(each, PopulationArrayStepShared)), None)


class _Callback:
    """What PyMC calls after each draw of any chain, on the thread that called `pm.sample`."""

    def __init__(self, publishers: Publishers, call: Mapping[str, Any]) -> None:
        self._publishers, self._call, self._users = publishers, call, call.get("callback")
        self._names: list[str] = []
        self._past_warmup = False

    def __call__(self, trace: Any, draw: Any) -> None:
        publishers = self._publishers
        if not publishers.failed:
            try:
                self._send(trace, draw)
            except Exception as error:
                publishers.give_up(f"the draws in PyMC's {type(trace).__name__} cannot be read: {error!r}")
        if self._users:
            self._users(trace=trace, draw=draw)
        # PyMC raises, instead of returning, unless some chain has a draw after warm-up.
        self._past_warmup |= not draw.tuning
        if publishers.should_stop and self._past_warmup:
            raise KeyboardInterrupt  # PyMC's way to stop. Chains that run in turn each get their own.

    def _send(self, trace: Any, draw: Any) -> None:
        try:  # draw.point is unconstrained and has no deterministics, but the trace has just computed both
            point = trace.point(len(trace) - 1)
        except NotImplementedError:  # a Zarr trace cannot be read back yet
            point = dict(zip(trace.varnames, trace.fn(**draw.point), strict=True))
        if not self._names:
            self._begin(trace, point)
        values = {name: point[name] for name in self._names}
        logp, diverging = None, False
        for step in draw.stats:
            logp, diverging = step.get("model_logp", logp), diverging or step.get("diverging", False)
        self._publishers.send(draw.chain, values, logp, draw.tuning, diverging)

    def _begin(self, trace: Any, point: Mapping[str, Any]) -> None:
        from pymc import modelcontext
        from pymc.util import get_default_varnames

        publishers, model = self._publishers, modelcontext(self._call.get("model"))
        self._names = get_default_varnames(point, include_transformed=False)
        publishers.naming = plain_naming(model.named_vars_to_dims, model.coords)
        publishers.count, cores = chains_and_cores(self._call)
        publishers.length = getattr(trace, "draws", None) or getattr(trace, "total_draws", None)  # or Zarr's
        if publishers.destination.options.get("auto_stop") and cores < publishers.count:
            warn(
                "auto_stop waits for every chain, so it shortens only the last: give as many cores as chains"
            )
