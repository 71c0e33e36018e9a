import numpy as np
import pytest

from streamrelabel.draws import WARMUP, Chunk
from streamrelabel.layout.schema import Schema
from streamrelabel.workflows.live.in_process import LocalRun, wanted_pause


@pytest.mark.parametrize("ends", [[300], [40, 100, 300], [70, 130, 300]])
@pytest.mark.parametrize("signed", [None, "mu"])
def test_the_view_counts_warm_up_and_relabels_the_rest_wherever_a_batch_ends(ends, signed):
    rng = np.random.default_rng(0)
    mu = rng.permuted(rng.normal([1, 5, 9], 0.1, (300, 3)), axis=1)
    logp, flags = rng.normal(size=300), np.where(np.arange(300) < 100, WARMUP, 0).astype(np.uint8)
    run = LocalRun(Schema.of({"mu": mu}, many=True), {"components": "mu[k]", "signed": signed}, 300)
    for start, end in zip([0, *ends], ends, strict=False):
        run.send(Chunk(0, start, {"mu": mu[start:end]}, logp[start:end], flags[start:end]))
    report = run.report("run", 1, {})
    assert (report["chains"][0]["warmup"], report["draws"]) == (100, {"0": 200})
    means = sorted(each["mean"] for each in report["variables"] if each["variable"] == "mu")
    np.testing.assert_allclose(means, np.sort(mu[100:]).mean(axis=0))


@pytest.mark.parametrize("is_stoppable", [False, True])
@pytest.mark.parametrize("cost", [0.01, 0.3, 2])
def test_the_view_is_prompt_at_first_and_takes_about_a_hundredth_of_a_long_run(cost, is_stoppable):
    ages, day = [0], 86_400
    while ages[-1] < day:
        ages.append(ages[-1] + wanted_pause(cost, ages[-1], is_stoppable=is_stoppable))
    assert np.diff(ages)[np.array(ages[:-1]) < 45].max() <= 5
    assert len(ages) * cost < 0.015 * day
