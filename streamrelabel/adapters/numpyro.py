"""NumPyro's MCMC, through a stand-in for its kernel that reports each step and changes no state."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import attrgetter
from typing import Any, ParamSpec, Unpack

import numpy as np

from streamrelabel.adapters.destination import Destination, StreamKeywords, warn
from streamrelabel.adapters.hooks import owner, replaced
from streamrelabel.adapters.jax_relay import Relay, call_back
from streamrelabel.adapters.names import plain_naming
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out
from streamrelabel.layout.naming import Naming

__all__ = ["stream"]

Arguments = ParamSpec("Arguments")
#: A draw's values, its logp, and whether it diverged.
Step = tuple[Any, Any, Any]

UNSTOPPABLE = "NumPyro's compiled loop cannot be stopped early"
_PATIENCE = 0.5  # seconds, for the main thread to act on a Ctrl-C itself


@spell_out
def stream(
    mcmc_run: Callable[Arguments, None],
    address: str | None = None,
    run: str = "default",
    **options: Unpack[StreamKeywords],
) -> Callable[Arguments, None]:
    """Return an `mcmc.run` that also streams its draws.

    Args:
        mcmc_run: the method ``run`` of an MCMC object, uncalled.
        address: a running service; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name on that service.
        options: Publisher's other options, and `dim`. With none, the components are inferred.

    Returns:
        A function with the sampler's own arguments and raw result.

    Examples:
        ```python
        stream(mcmc.run, run="mix")(jax.random.key(1), y)
        raw = mcmc.get_samples()
        ```
    """
    mcmc = owner(mcmc_run, "run", "mcmc.run")
    destination = Destination.checked(address, run, options)
    if options.get("auto_stop"):
        raise InputError(f"{UNSTOPPABLE}: leave auto_stop out")
    if mcmc.sampler.is_ensemble_kernel:
        raise InputError(
            f"{type(mcmc.sampler).__name__} is an ensemble kernel, whose draws cannot be streamed: "
            "use streamrelabel.live, which relabels the finished result"
        )

    @functools.wraps(mcmc_run)
    def streaming(rng_key: Any, *args: Any, **kwargs: Any) -> None:
        with Publishers(destination) as publishers, attached(publishers, mcmc, rng_key, args, kwargs):
            mcmc_run(rng_key, *args, **kwargs)  # type: ignore[arg-type]

    return streaming  # type: ignore[return-value]


@contextmanager
def attached(
    publishers: Publishers,
    mcmc: Any,
    rng_key: Any,
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    on_kept: Callable[[int, Step], None] = lambda chain, step: None,
) -> Iterator[None]:
    """Have the draws of an `mcmc.run` with these arguments sent. `on_kept` sees those after warm-up."""
    publishers.count, publishers.naming = mcmc.num_chains, plate_naming(mcmc, args, kwargs)
    advice = f"{type(mcmc.sampler).__name__} must change its state's rng_key at every step"
    starts, thinned = _starts(rng_key, mcmc.num_chains), _Thinned(publishers, mcmc, on_kept)
    with Relay(publishers, starts, thinned.take, advice) as relay:
        kernel = _Kernel(mcmc, relay, kwargs.get("extra_fields", ()))
        # MCMC's cache would bring back a loop that was compiled with, or without, the callback.
        with replaced(mcmc, sampler=kernel, _cache={}):
            yield


def plate_naming(mcmc: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Naming:
    """Name each site's axes after its plates, and its other axes as ArviZ does. The model is only traced."""
    import jax
    from numpyro import handlers
    from numpyro.infer import init_to_sample

    dims: dict[str, list[str | None]] = {}

    def trace() -> None:
        keywords = {
            name: each for name, each in kwargs.items() if name not in ("extra_fields", "init_params")
        }
        model = handlers.substitute(handlers.seed(mcmc.sampler.model, 0), substitute_fn=init_to_sample)
        sites = handlers.trace(model).get_trace(*args, **keywords)
        sampled = [site for site in sites.values() if site["type"] == "sample" and not site["is_observed"]]
        for name, site in sites.items():
            if site["type"] == "deterministic" or any(site is each for each in sampled):
                dims[name] = [None] * np.ndim(site["value"])
                events = _event_axes(site, sampled)
                for plate in site.get("cond_indep_stack", ()) if events is not None else ():
                    dims[name][plate.dim - events] = plate.name

    try:
        jax.eval_shape(trace)
    except Exception:  # a kernel with no model, or a model that cannot be traced alone: dims are optional
        return {}
    return plain_naming({name: axes for name, axes in dims.items() if any(axes)}, {})


def _event_axes(site: Mapping[str, Any], sampled: Sequence[Mapping[str, Any]]) -> int | None:
    """Return how many of a site's axes follow its plates', or None if it does not vary along those.

    A deterministic site has no distribution to say. Where its shape allows several answers, it is taken to
    be like a sampled site of the same shape and plates.
    """
    if site["type"] == "sample":
        return len(site["fn"].event_shape)
    shape, plates = np.shape(site["value"]), site.get("cond_indep_stack", [])
    fitting = [
        events
        for events in range(len(shape))
        if all(events - each.dim <= len(shape) and shape[each.dim - events] == each.size for each in plates)
    ]
    alike = [
        len(each["fn"].event_shape)
        for each in sampled
        if (np.shape(each["value"]), each["cond_indep_stack"]) == (shape, plates)
    ]
    return next((events for events in (*alike, *fitting[::-1]) if events in fitting), None)


class _Kernel:
    """Reports each step with its random keys before and after, which identify its chain and its order."""

    def __init__(self, mcmc: Any, relay: Relay, extra_fields: tuple[str, ...]) -> None:
        self._mcmc, self._kernel, self._relay, self._extra_fields = mcmc, mcmc.sampler, relay, extra_fields

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kernel, name)

    def init(self, rng_key: Any, *args: Any, **kwargs: Any) -> Any:
        state = self._kernel.init(rng_key, *args, **kwargs)
        if self._mcmc.post_warmup_state is None:  # otherwise MCMC discards this state
            self._report(rng_key, state, lambda state: None)
        return state

    def sample(self, state: Any, model_args: Any, model_kwargs: Any) -> Any:
        after = self._kernel.sample(state, model_args, model_kwargs)
        constrain = self._mcmc.postprocess_fn or self._kernel.postprocess_fn(model_args, model_kwargs)
        self._report(state.rng_key, after, functools.partial(self._draw, constrain))
        return after

    def _draw(self, constrain: Callable[[Any], Any], state: Any) -> Step:
        field = self._kernel.sample_field
        values = constrain(attrgetter(field)(state))
        if not isinstance(values, dict):
            values = {field: values}
        kept = {name: each for name, each in values.items() if f"~{field}.{name}" not in self._extra_fields}
        inner = getattr(state, "hmc_state", state)  # Gibbs kernels hold an HMC state
        return kept, -getattr(inner, "potential_energy", math.nan), getattr(inner, "diverging", False)

    def _report(self, key_before: Any, state: Any, draw: Callable[[Any], Any]) -> None:
        import jax

        def report(key_before: Any, state: Any) -> None:
            call_back(self._receive, *map(jax.random.key_data, (key_before, state.rng_key)), draw(state))

        vectorized = jax.random.key_data(key_before).ndim > 1
        (jax.vmap(report) if vectorized else report)(key_before, state)

    def _receive(self, left: Any, reached: Any, draw: Any) -> None:
        self._relay.step(left.tobytes(), reached.tobytes(), draw)


class _Thinned:
    """Sends the steps that MCMC keeps, which it counts back from the last, and warm-up at the same rate."""

    def __init__(self, publishers: Publishers, mcmc: Any, on_kept: Callable[[int, Step], None]) -> None:
        steps = mcmc.num_samples + (mcmc.num_warmup if mcmc.post_warmup_state is None else 0)
        self._publishers, self._thinning = publishers, mcmc.thinning
        self._kept = mcmc.num_samples // mcmc.thinning
        self._steps_left = [steps] * publishers.count
        self._on_kept, self._warned, self._give_up_at = on_kept, False, math.inf
        publishers.length = math.ceil(steps / mcmc.thinning)

    def take(self, chain: int, draw: Step) -> None:
        self._steps_left[chain] -= 1
        draws_left, skipped = divmod(self._steps_left[chain], self._thinning)
        if not skipped:
            values, logp, diverging = draw
            self._publishers.send(chain, values, logp, draws_left >= self._kept, diverging)
            if draws_left < self._kept:
                self._on_kept(chain, draw)
        if self._publishers.interrupted:
            self._give_up_at = min(self._give_up_at, time.monotonic() + _PATIENCE)
            if time.monotonic() > self._give_up_at:
                raise KeyboardInterrupt  # a failed callback is all that ends a compiled loop
        elif self._publishers.should_stop and not self._warned:
            self._warned = True
            warn(f"the run is asked to stop, but {UNSTOPPABLE}: it goes on, and so does streaming")


def _starts(rng_key: Any, count: int) -> list[bytes]:
    """Return each chain's first key, as `MCMC.run` makes them."""
    import jax

    if count > 1 and jax.random.key_data(rng_key).ndim == 1:
        rng_key = jax.random.split(rng_key, count)
    starts = [key.tobytes() for key in np.asarray(jax.random.key_data(rng_key)).reshape(count, -1)]
    if len(set(starts)) < count:
        raise InputError("chains that share a random key cannot be told apart: give mcmc.run a single key")
    return starts
