"""BlackJAX, where the loop is the user's own: one line in it sends each draw."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack

from streamrelabel.adapters.destination import Destination, StreamKeywords, warn
from streamrelabel.adapters.jax_relay import Relay, call_back
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.client.publisher import Publisher
from streamrelabel.errors import InputError
from streamrelabel.keywords import spell_out

__all__ = ["stream"]

Constrain = Callable[[Any], Mapping[str, Any]]


@contextmanager
@spell_out
def stream(
    address: str | None = None,
    run: str = "default",
    *,
    chains: int = 1,
    length: int | None = None,
    constrain: Constrain | None = None,
    **options: Unpack[StreamKeywords],
) -> Iterator["LoopPublisher"]:
    """Give a `with` block a LoopPublisher. Leaving the block waits for JAX and ends the run.

    Args:
        constrain: turns a position into a map from names to values, in JAX. Without it, the position
            must be such a map.
        chains: how many chains the loop runs.
        length: how many draws each will send, for progress bars.
        address: a running service; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name on that service.
        options: Publisher's other options, and `dim`. With none, the components are inferred.

    Yields:
        An object whose `send` may be called under `jit`, `scan`, `vmap` or `pmap`.

    Examples:
        ```python
        with stream(run="mix", components="mu[k]") as live:
            for index, key in enumerate(keys):
                state, info = nuts.step(key, state)
                live.send(state, info, chain=0, index=index)
        ```
    """
    destination = Destination.checked(address, run, options)
    Publisher(address, run, chains=chains, length=length)  # which checks these two
    advice = (
        f"each chain, from 0 to {chains - 1}, must send each index once, "
        "counting from 0 through warm-up and on"
    )
    with Publishers(destination, chains, length) as out:
        starts = [(chain, 0) for chain in range(chains)]
        with Relay(out, starts, lambda chain, draw: out.send(chain, *draw), advice) as relay:
            yield LoopPublisher(out, relay, constrain or (lambda position: position))


class LoopPublisher:
    """Sends a loop's draws, under `jit`, `scan`, `vmap` and `pmap` or with none of them."""

    def __init__(self, publishers: Publishers, relay: Relay, constrain: Constrain) -> None:
        self._publishers, self._relay, self._constrain = publishers, relay, constrain

    def send(self, state: Any, info: Any = None, *, index: Any, chain: Any = 0, warmup: Any = False) -> None:
        """Send what one chain's `step` returned. `index` counts its draws from 0, warm-up included."""
        values = self._constrain(state.position)
        if not isinstance(values, Mapping):
            raise InputError(
                f"a draw must map names to values, not be a {type(values).__name__}: "
                "give stream a function such as constrain=lambda x: {'mu': x[:3], 'sigma': x[3:]}"
            )
        logp, diverging = getattr(state, "logdensity", None), getattr(info, "is_divergent", False)
        call_back(self._receive, chain, index, dict(values), logp, warmup, diverging)

    @property
    def should_stop(self) -> bool:
        """As Publisher's. Read it in Python, between calls: compiled code would see it only once."""
        return self._publishers.should_stop

    def _receive(self, chain: Any, index: Any, *draw: Any) -> None:
        if self._relay.ended:
            warn("a draw is not sent, as its stream has ended: define and run the loop inside the block")
        self._relay.step((int(chain), int(index)), (int(chain), int(index) + 1), draw)
