"""One chain of the demo, as a process of its own: an ordinary sampler with a Publisher."""

import os
import sys
import threading
import time

from streamrelabel.client.endpoint import KeylessAddress
from streamrelabel.client.publisher import Publisher
from streamrelabel.samplers.examples import EXAMPLES

CHAINS = 4
DRAWS_A_SECOND = 100  # far slower than the samplers can go, so that there is something to watch


def sample(address: str, name: str, method: str | None, chain: int, seed: int, seconds: float) -> None:
    example = EXAMPLES[name]
    sampler = example.chain(CHAINS * seed + chain, permute=example.forced_switching)
    sampler.draw(1)  # compiles
    warmup = example.warmup // example.thin
    length = warmup + round(seconds * DRAWS_A_SECOND)
    began = time.monotonic()
    with Publisher(
        KeylessAddress(address),
        name,
        chain,
        chains=CHAINS,
        length=length,
        auto_stop=True,
        **example.options(method),
    ) as publisher:
        for index in range(length):
            values, logp = sampler.draw(1, example.thin)
            publisher.send_many(values, logp=logp, warmup=index < warmup)
            elapsed = time.monotonic() - began
            if publisher.should_stop or elapsed > length / DRAWS_A_SECOND + 2:
                break
            time.sleep(max(0, index / DRAWS_A_SECOND - elapsed))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    address, name, method, chain, seed, seconds = sys.argv[1:]
    sample(address, name, method or None, int(chain), int(seed), float(seconds))
