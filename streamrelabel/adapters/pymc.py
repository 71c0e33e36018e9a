"""PyMC 5 and 6, through the callback that PyMC calls with each draw."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar, Unpack

from streamrelabel.adapters.destination import Destination, StreamKeywords, warn
from streamrelabel.adapters.hooks import replaced
from streamrelabel.adapters.names import plain_naming
from streamrelabel.adapters.nutpie import poll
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
    """Return a `pm.sample` that also streams its draws. The other arguments are Publisher's.

    Asked to stop, it returns what PyMC returns after Ctrl-C, as soon as there is a draw after warm-up.
    """
    if not callable(sample) or "nuts_sampler" not in inspect.signature(sample).parameters:
        raise InputError("stream needs pm.sample, uncalled, as in stream(pm.sample, ...)(draws=1000)")
    destination = Destination.checked(address, run, options)

    @functools.wraps(sample)
    def streaming(*args: Any, **kwargs: Any) -> Result:
        call = inspect.signature(sample).bind(*args, **kwargs).arguments
        if name := silent_sampler(call):
            raise InputError(
                f"PyMC hands out no draws while {name} runs: use another, "
                "or streamrelabel.live, which relabels the finished result"
            )
        with Publishers(destination) as publishers, attached(publishers, call):
            result = sample(*args, **kwargs)
            if not (publishers.sent or publishers.failed):
                warn("PyMC handed out no draws: relabel its result with streamrelabel.relabel")
            return result

    return streaming


@contextmanager
def attached(publishers: Publishers, call: Mapping[str, Any]) -> Iterator[None]:
    """Have the draws of a `pm.sample` with these arguments sent, by whichever sampler PyMC chooses.

    The callback is added after that choice, because PyMC 6 rules out nutpie when it is given one.
    """
    import pymc
    from pymc.sampling import mcmc

    def with_callback(run_chains: Callable[..., None], /, **settings: Any) -> None:
        publishers.count, publishers.length = settings["chains"], settings["draws"]
        model = settings["model"]
        publishers.naming = plain_naming(model.named_vars_to_dims, model.coords)
        if publishers.destination.options.get("auto_stop") and settings["cores"] < settings["chains"]:
            warn(
                "auto_stop waits for every chain, so it shortens only the last: give as many cores as chains"
            )
        run_chains(**settings | {"callback": _Callback(publishers, settings["callback"])})

    hooks = {name: functools.partial(with_callback, getattr(mcmc, name)) for name in _CHAIN_RUNNERS}
    usual = None if int(pymc.__version__.split(".")[0]) >= 6 else "pymc"
    with ExitStack() as stack:
        stack.enter_context(replaced(mcmc, **hooks))
        if call.get("nuts_sampler", usual) in (None, "nutpie") and find_spec("nutpie"):
            import nutpie

            stack.enter_context(replaced(nutpie, sample=functools.partial(poll, publishers, nutpie.sample)))
        yield


def silent_sampler(call: Mapping[str, Any]) -> str | None:
    """Name the sampler in these arguments of `pm.sample`, if it is one that hands out no draws."""
    from pymc.step_methods.arraystep import PopulationArrayStepShared

    name, step = call.get("nuts_sampler"), call.get("step")
    if name not in (None, "pymc", "nutpie"):
        return f"nuts_sampler={name!r}"
    steps = step if isinstance(step, list | tuple) else getattr(step, "methods", [step])
    return next((type(each).__name__ for each in steps if isinstance(each, PopulationArrayStepShared)), None)


class _Callback:
    """What PyMC calls after each draw of any chain, on the main thread."""

    def __init__(self, publishers: Publishers, users: Callable[..., None] | None) -> None:
        self._publishers, self._users = publishers, users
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
            from pymc.util import get_default_varnames

            self._names = get_default_varnames(point, include_transformed=False)
        values = {name: point[name] for name in self._names}
        logp, diverging = None, False
        for step in draw.stats:
            logp, diverging = step.get("model_logp", logp), diverging or step.get("diverging", False)
        self._publishers.send(draw.chain, values, logp, draw.tuning, diverging)
