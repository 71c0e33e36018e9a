import numpy as np
import pytest

from streamrelabel.draws import WARMUP, Chunk
from streamrelabel.thinned import sample_chains


def chunks(length, step, warmup):
    for chain in range(3):
        for start in range(0, length, step):
            index = np.arange(start, min(start + step, length))
            yield Chunk(chain, start, {"index": index}, 0.0 * index, np.uint8(WARMUP) * (index < warmup))


@pytest.mark.parametrize("step", [7, 1000, 5000])
def test_the_sample_is_spread_evenly_over_the_kept_draws_of_every_chain(step):
    chains = sample_chains(chunks(5000, step, warmup=500), wanted=100, discard=904)
    assert [chain["index"].tolist() for chain in chains] == [list(range(904, 5000, 64))] * 3


def test_warm_up_is_sampled_if_there_is_nothing_else():
    assert [len(chain["index"]) for chain in sample_chains(chunks(30, 7, warmup=30), 100, 0)] == [30] * 3


def test_the_sample_keeps_each_variables_type_and_shape():
    values = {"z": np.arange(600, dtype=np.int16).reshape(100, 2, 3), "none": np.empty((100, 0), np.float32)}
    (chain,) = sample_chains([Chunk("a", 0, values, np.zeros(100), np.zeros(100, np.uint8))], 20, 0)
    for name, array in values.items():
        np.testing.assert_array_equal(chain[name], array[::4], strict=True)
