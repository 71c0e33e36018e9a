"""`follow` as a real process, and the files that it follows."""

import subprocess
from collections import defaultdict

import numpy as np

from streamrelabel import Subscriber
from streamrelabel.client.connection import Connection
from tests.formats.reading import stan_text
from tests.running import COMMAND, DEADLINE, eventually

TRAILER = "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n"
STAN_HEADER = stan_text([], "lp__,mu.1,mu.2", finished=False)


def draws(count, seed):
    """Return (count, 2) means that swap places at random."""
    rng = np.random.default_rng(seed)
    return rng.permuted(rng.normal([-5, 5], size=(count, 2)), axis=1)


def rows(mu):
    return "".join(f"-1.5,{first!r},{second!r}\n" for first, second in mu.tolist())


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


class Follow:
    def __init__(self, log, *arguments):
        self._log = log
        with log.open("w") as file:
            command = [*COMMAND, "follow", *map(str, arguments)]
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, stderr=file)

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        def holds():
            alive = self.process.poll() is None
            held = condition()
            assert held or alive, self.output
            return held

        eventually(holds)

    def says(self, text):
        self.until(lambda: text in self.output)

    def ends(self, code=0):
        assert self.process.wait(DEADLINE) == code, self.output
        assert "Traceback" not in self.output
        return self.output


def stored(address, run):
    """Return the number of draws that the service has of a run."""
    with Connection(address, patience=DEADLINE) as connection:
        return sum(each["draws"] for each in connection.runs().runs if each["run"] == run)


def as_written(address, run, name="mu"):
    """Return each chain's values in an ended run, with the permutations undone."""
    chains = defaultdict(list)
    with Subscriber(address, run, timeout=DEADLINE) as subscriber:
        for draw in subscriber.draws():
            assert draw.index == len(chains[draw.chain])
            chains[draw.chain].append(draw.values[name][np.argsort(draw.permutation)])
    return {chain: np.array(values) for chain, values in chains.items()}
