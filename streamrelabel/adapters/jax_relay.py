"""Getting draws out of compiled JAX code, whose callbacks come on any thread and in any order."""

import threading
from collections.abc import Callable, Hashable, Iterable
from types import TracebackType
from typing import Any, Self

import numpy as np

from streamrelabel.adapters.publishers import Publishers

_MOST_WAITING = 10_000


def call_back(receive: Callable[..., None], *arguments: Any) -> None:
    """Have JAX call `receive` with these trees of arrays, as NumPy's, each time that it runs this line.

    They travel as one string of bytes, because `jax.debug.callback` is slow for each array that it is given.
    """
    import jax
    import jax.numpy as jnp

    leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, arguments))
    record = np.dtype([(f"f{number}", leaf.dtype, leaf.shape) for number, leaf in enumerate(leaves)])

    def unpack(packed: Any) -> None:
        receive(*jax.tree.unflatten(tree, tuple(np.array(packed).view(record)[0])))

    jax.debug.callback(unpack, jnp.concatenate([leaf.ravel().view(jnp.uint8) for leaf in leaves]))


class Relay:
    """Puts steps back in order. A step names the place that it left and the place that it reached.

    Args:
        starts: the place at which each chain starts.
        take: called in order with a chain's number and each of its steps' draws.
        advice: what to tell the user if some steps follow from no chain's start.
    """

    def __init__(
        self,
        publishers: Publishers,
        starts: Iterable[Hashable],
        take: Callable[[int, Any], None],
        advice: str,
    ) -> None:
        self._publishers, self._take, self._advice = publishers, take, advice
        self._chain_at = {place: chain for chain, place in enumerate(starts)}
        self._waiting: dict[Hashable, tuple[Hashable, Any]] = {}
        self._lock = threading.Lock()
        self.ended = False

    def step(self, left: Hashable, reached: Hashable, draw: Any) -> None:
        """A step whose draw is None only moves its chain on."""
        with self._lock:
            if self.ended or self._publishers.failed:
                return
            if left in self._waiting or len(self._waiting) >= _MOST_WAITING:
                self._publishers.give_up(self._advice)
            self._waiting[left] = reached, draw
            while left in self._waiting and left in self._chain_at:
                chain = self._chain_at.pop(left)
                left, draw = self._waiting.pop(left)
                self._chain_at[left] = chain
                if draw is not None:
                    self._take(chain, draw)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, where: TracebackType | None) -> None:
        import jax

        try:
            if kind is None:
                jax.effects_barrier()  # JAX returns from a call before the work is done
        finally:
            with self._lock:
                self.ended = True
        if kind is None and self._waiting:
            self._publishers.give_up(self._advice)
