import shlex

import numpy as np
import pytest

from streamrelabel.draws import WARMUP, Chunk
from streamrelabel.formats.read.files import open_draws
from streamrelabel.workflows.inference import infer_from_source, sample_chains


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("cmdstan_k2", "-c mu[k] -c sigma[k] --complement theta"),
        ("cmdstan_k3", "-c w[k] -c mu[k] -c sigma[k]"),
        ("jags_k3", "-c mu[k] -c sigma[k] -c w[k] --labels z --label-base 1"),
        ("pymc_k3.nc", "-c mu[k] -c w[k] -c sigma[k] -c var[k]"),
    ],
)
def test_real_sampler_output_needs_no_options(shared, name, flags):
    inference = infer_from_source(open_draws([shared / "data/sampler-output" / name]), {})
    assert " ".join(shlex.split(inference.flags)) == flags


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
