import io
import itertools
import tracemalloc

import numpy as np
import pytest

from streamrelabel import thinned
from streamrelabel.diagnostics import history
from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.draws import Choice, Chunk
from tests.diagnostics.runs import Run, by_name, mixture, noise, run_of, warned


def replay(monitor, chunk, choice, cuts):
    for start, stop in itertools.pairwise(cuts):
        values = {name: array[start:stop] for name, array in chunk.values.items()}
        part = Chunk(
            chunk.chain, chunk.start + start, values, chunk.logp[start:stop], chunk.flags[start:stop]
        )
        monitor.update(part, Choice(*(array[start:stop] for array in choice[:3])))


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(history, "MOST_DRAWS", 500)


@pytest.fixture
def thinned_run(rng, small_budget):
    def chain(draws):
        values = {**mixture(rng, draws), "z": rng.integers(0, 3, (draws, 4))}
        values["mu"][rng.random(draws) < 0.02] = np.nan
        return values | {"p": rng.dirichlet([1] * 3, (draws, 4))}

    run = Run(chain(1), labels="z", probabilities="p", discard=13)
    for name, draws in (("a", 700), (3, 901), ("a", 150), (1, 40)):
        run.send(name, chain(draws), logp=noise(rng, draws))
    return run


def test_the_report_does_not_depend_on_how_the_draws_were_split_or_interleaved(rng, thinned_run):
    other = Monitor(thinned_run.engine.layout, thinned_run.criteria)
    for chunk, choice in (thinned_run.sent[number] for number in (3, 0, 2, 1)):
        count = len(chunk.logp)
        replay(other, chunk, choice, [0, 1, 2, *np.sort(rng.integers(2, count, 30)), count])
    assert other.report("test") == thinned_run.report()


@pytest.mark.slow
@pytest.mark.parametrize("taken_after", [0, 1, 3])
def test_a_restored_monitor_carries_on_exactly(thinned_run, taken_after):
    first, second = (Monitor(thinned_run.engine.layout, thinned_run.criteria) for _ in range(2))
    for sent in thinned_run.sent[:taken_after]:
        first.update(*sent)
        first.report("test")
    state, saved = first.state(), io.BytesIO()
    for sent in thinned_run.sent[taken_after:]:
        first.update(*sent)
    np.savez(saved, **state)
    second.restore(dict(np.load(io.BytesIO(saved.getvalue()), allow_pickle=False)))
    for sent in thinned_run.sent[taken_after:]:
        second.update(*sent)
    assert second.report("test") == first.report("test")
    np.testing.assert_equal(second.classification(), first.classification())


def test_past_the_budget_the_history_is_evenly_thinned_and_the_moments_are_not(rng, small_budget):
    chains = [{**mixture(rng, 1501), "x": noise(rng, 1501, 0.8)} for _ in range(2)]
    report = run_of(chains).report()
    every_eighth = run_of([{name: array[::8] for name, array in chain.items()} for chain in chains]).report()
    assert (report["thinning"], every_eighth["thinning"]) == (8, 1)
    assert warned(report, "1 draw in 8")
    assert warned(report, "may never pass 400")
    for figure in ("q5", "rhat", "ess_bulk", "ess_tail", "mcse_mean"):
        assert by_name(report)["x"][figure] == by_name(every_eighth)["x"][figure]
    assert by_name(report)["x"]["sd"] == pytest.approx(np.std([chain["x"] for chain in chains], ddof=1))


def test_a_short_chain_that_is_thinned_away_still_counts_as_present(rng, small_budget):
    report = run_of([mixture(rng, draws) for draws in (3000, 3000, 10)], min_ess=50, max_rhat=1.1).report(
        announced=3
    )
    assert (report["thinning"], report["verdict"]) == (16, "converged")


def test_more_chains_than_the_budget_has_room_for_keep_a_draw_each(rng, small_budget):
    report = run_of([mixture(rng, 3) for _ in range(510)]).report()
    assert (report["thinning"], sum(report["draws"].values())) == (4, 1530)


def test_discard_counts_by_index_across_gaps(rng):
    run = Run(mixture(rng, 1), discard=100)
    for start in (0, 95):
        chunk = Chunk(0, start, mixture(rng, 20), np.zeros(20), np.zeros(20, np.uint8))
        run.monitor.update(chunk, run.engine.relabel(chunk))
    assert run.report()["draws"] == {"0": 15}


@pytest.mark.slow
def test_a_galaxy_sized_run_is_exact_at_first_and_stops_growing_before_a_million_draws(rng):
    run = run_of([{"mu": noise(rng, (12_500, 3, 6))}], components="mu[:,k]", method="minvar")
    (chunk, choice), monitor = run.sent[0], Monitor(run.engine.layout, run.criteria)

    def peak_over(rounds):
        tracemalloc.reset_peak()
        for _, chain in itertools.product(range(rounds), range(4)):
            monitor.update(chunk._replace(chain=chain), choice)
        return monitor.report("test")["thinning"], tracemalloc.get_traced_memory()[1]

    tracemalloc.start()
    try:
        looks = [peak_over(rounds) for rounds in (5, 15, 60)]
    finally:
        tracemalloc.stop()
    assert [thinning for thinning, _ in looks] == [1, 4, 16]
    assert looks[2][1] < 1.02 * looks[1][1] < 150e6


def test_a_small_run_takes_little_memory(rng):
    tracemalloc.start()
    try:
        run = run_of([mixture(rng, 10)])
        held = sum(
            trace.size
            for trace in tracemalloc.take_snapshot().traces
            if trace.traceback[0].filename == thinned.__file__
        )
    finally:
        tracemalloc.stop()
    assert run.report()["draws"] == {"0": 10}
    assert 0 < held < 10_000


@pytest.mark.slow
def test_ten_thousand_scalars_converge_unthinned(rng):
    run = Run({**mixture(rng, 1), "x": np.empty((1, 9997), np.float32)})
    for chain in range(4):
        run.send(chain, {**mixture(rng, 1000), "x": rng.random((1000, 9997), np.float32)})
    report = run.report()
    assert (report["verdict"], report["thinning"], len(report["variables"])) == ("converged", 1, 10_000)


@pytest.mark.slow
def test_earlier_reports_are_kept_few_and_spread_over_the_whole_run(rng):
    run = Run(mixture(rng, 1, (0,)))
    for _ in range(500):
        run.send(0, mixture(rng, 2, (0,)))
        report = run.monitor.report("test")
    draws = [point["draws"] for point in report["history"]]
    assert (len(draws), draws[0], draws[-1]) == (200, 2, 1000)
    assert 0 < np.diff(draws).min() <= np.diff(draws).max() <= 10
    assert report["history"][-1]["max_rhat"] == report["max_rhat"]
    assert run.report()["history"] == report["history"]
