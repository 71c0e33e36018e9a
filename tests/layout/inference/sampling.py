"""Small samples for inference, and its answers as plain text."""

import shlex

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from streamrelabel.layout.inference import infer
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options


class Draws:
    """Makes 200 draws of a variable whose cells stay close to distinct values."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def noise(self, *shape, memory=0):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], self.rng.normal(size=(200, *shape)), axis=0)

    def real(self, *shape):
        size = int(np.prod(shape))
        centres = 2 + self.rng.permutation(size).reshape(shape) / max(size - 1, 1)
        return centres + 0.01 * self.noise(*shape)

    def simplex(self, *shape):
        return softmax(self.real(*shape), axis=-1)

    def whole(self, first, last, count):
        usual = np.linspace(first, last, count).round().astype(int)
        stray = self.rng.integers(first, last + 1, (200, count))
        return np.where(self.rng.random(stray.shape) < 0.02, stray, usual)

    def covariance(self, *shape):
        factor = self.real(*shape, shape[-1])
        return factor @ factor.swapaxes(-1, -2)


def named(stem, array):
    return {f"{stem}{label + 1}": array[:, label] for label in range(array.shape[1])}


def inferred(chains, dims=None, ask=True, **given):
    schema = Schema.of(chains[0], many=True)
    inference = infer(schema, chains, given, naming={"dims": dims or {}}, label_base=1, ask=ask)
    Layout(schema, parse_options(inference.merged(given))[0])
    return inference


def flags_of(inference):
    return " ".join(shlex.split(inference.flags))


def offered(raised):
    return [" ".join(shlex.split(line)) for line in raised.value.args[0].splitlines()[1:]]
