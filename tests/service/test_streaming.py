import json
import threading
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.registry import METHODS
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.store.reader import StoreReader
from tests.running import DEADLINE, eventually
from tests.streams import COMPONENTS, as_sent, ask, bare_socket, final_report, publish, received, switching


def gelman_rubin(chains):
    count = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    between = count * chains.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt(((count - 1) / count * within + between / count) / within)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["minvar", "robust"])
@pytest.mark.parametrize("name", ["galaxy_k6", "paper_k3", "paper_k5"])
def test_a_real_posterior_comes_out_complete_with_its_classic_rhat(service, run, reference, name, method):
    posterior = dict(np.load(reference / "posteriors" / f"{name}.npz"))
    options = {"chains": 4, "components": ["w[k]", "mu[k]", "var[k]"], "labels": "z", "method": method}
    with ThreadPoolExecutor() as pool:
        listening = pool.submit(received, service.address, run)
        publishers = [sr.Publisher(service.address, run, chain, **options) for chain in range(4)]
        for index in range(1500):
            for chain, publisher in enumerate(publishers):
                values = {each: posterior[each][chain, index] for each in ("w", "mu", "var", "z")}
                publisher.send(values, logp=posterior["logp"][chain, index])
        for publisher in publishers:
            publisher.close()
    draws = listening.result()
    by_chain = [[draw for draw in draws if draw.chain == chain] for chain in range(4)]
    for chain, own in enumerate(by_chain):
        assert [draw.index for draw in own] == list(range(1500))
        np.testing.assert_array_equal(as_sent(own, chain), posterior["mu"][chain])
        np.testing.assert_array_equal([d.permutation[d.values["z"]] for d in own], posterior["z"][chain])
        np.testing.assert_array_equal([draw.logp for draw in own], posterior["logp"][chain])
    scalars = {each["name"]: each for each in final_report(service.address, run)["variables"]}
    for variable in ("w", "mu", "var"):
        relabelled = np.array([[draw.values[variable] for draw in own] for own in by_chain], float)
        raw = posterior[variable].astype(float)
        for figure, chains in (("rhat_classic", relabelled), ("rhat_classic_raw", raw)):
            reported = [scalars[f"{variable}[{k}]"][figure] for k in range(raw.shape[-1])]
            np.testing.assert_allclose(reported, gelman_rubin(chains), rtol=1e-9)
        assert gelman_rubin(relabelled).max() < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_permutations_as_a_relabeller(service, run, method):
    example = EXAMPLES["paper-k3"]
    values, logp = example.chain(seed=1, permute=True).draw(300)
    with sr.Publisher(service.address, run, chains=1, **example.options(method)) as publisher:
        publisher.send_many(values, logp=logp)
    expected = sr.Relabeller(**example.options(method)).update_many(values, logp=logp)
    draws = received(service.address, run)
    np.testing.assert_array_equal([draw.permutation for draw in draws], expected.permutation)
    np.testing.assert_array_equal([draw.values["z"] for draw in draws], expected.values["z"])


def test_a_draw_and_a_report_arrive_while_the_chain_is_open(service, run):
    with (
        sr.Publisher(service.address, run, "first", components=COMPONENTS) as publisher,
        sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber,
    ):
        draws = subscriber.draws()
        for index in range(3):
            publisher.send({"mu": [1.0, 5.0]}, logp=-3.5, warmup=index == 0, diverging=index == 1)
            draw = next(draws)
            assert (draw.chain, draw.index, draw.logp, draw.provisional) == ("first", index, -3.5, True)
            assert (draw.warmup, draw.diverging) == (index == 0, index == 1)
        report = next(report for report in subscriber.reports() if report["draws"] == {"first": 2})
        assert not report["ended"]


def test_types_and_pass_through_values_are_kept(service, run):
    values = {"mu": np.float32([2, 1]), "n": np.int16([7, 8]), "other": np.nan, "flag": True}
    with sr.Publisher(
        service.address, run, chains=1, components=["mu[k]", "n[k]"], method="order"
    ) as publisher:
        publisher.send(values)
    (draw,) = received(service.address, run)
    assert [draw.values[name].dtype for name in values] == [np.float32, np.int16, np.float64, bool]
    assert draw.values["n"].tolist() == [8, 7]
    assert np.isnan(draw.values["other"])
    assert not draw.flagged


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["b", "/", "'; DROP TABLE runs; --", "/../../x", "\x1b[2J[/bold]", "\0"])
def test_runs_with_awkward_names_stay_apart(service, run, suffix):
    with ThreadPoolExecutor() as pool:
        listening = pool.submit(received, service.address, run)
        longer = publish(service.address, run + suffix, suffix, count=30, seed=1, chains=1)
        shorter = publish(service.address, run, count=20, seed=2, chains=1)
    np.testing.assert_array_equal(as_sent(listening.result()), shorter["mu"])
    np.testing.assert_array_equal(as_sent(received(service.address, run + suffix), suffix), longer["mu"])


def test_an_announced_run_waits_for_its_late_chain(service, run):
    publish(service.address, run, 0, chains=2)
    publish(service.address, f"{run}-clock")
    received(service.address, f"{run}-clock")  # so the quiet time has passed
    with Connection(service.address) as connection:
        assert not connection.report(run)["ended"]
    publish(service.address, run, 1, count=80, chains=2)
    assert final_report(service.address, run)["draws"] == {"0": 50, "1": 80}


def test_an_unannounced_run_ends_when_quiet_and_a_later_chain_reopens_it(service, run):
    publish(service.address, run, 0)
    assert final_report(service.address, run)["draws"] == {"0": 50}
    publish(service.address, run, 1)
    assert final_report(service.address, run)["draws"] == {"0": 50, "1": 50}
    order = {tuple(np.argsort(draw.values["mu"])) for draw in received(service.address, run)}
    assert len(order) == 1


@pytest.mark.slow
def test_a_subscriber_that_stops_reading_misses_nothing_and_holds_nobody_up(service, run):
    values = switching(1500) | {"padding": np.zeros((1500, 2000), np.int64)}  # far more than sockets buffer
    options = {"components": COMPONENTS, "labels": "padding", "match": "mu", "method": "minvar"}
    with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
        slow, quick = subscriber.draws(), subscriber.draws()
        with sr.Publisher(service.address, run, chains=1, **options) as publisher:
            for index in range(1500):
                publisher.send({name: column[index] for name, column in values.items()})
                assert next(quick).index == index
                if index == 0:
                    next(slow)
        np.testing.assert_array_equal(as_sent(list(slow)), values["mu"][1:])


def test_the_feed_can_be_read_with_a_bare_socket(service, run):
    with sr.Publisher(service.address, run, components=COMPONENTS) as publisher:
        publisher.send({"mu": [1.0, 2.0]})
        with bare_socket(zmq.DEALER, service.address) as dealer:
            eventually(lambda: ask(dealer, type="describe", run=run)["type"] == "description")
            found = ask(dealer, type="describe", run=run)
        with bare_socket(zmq.SUB, f"tcp://127.0.0.1:{found['feed_port']}") as feed:
            feed.subscribe(f"report/{found['id']}/")
            eventually(lambda: publisher.send({"mu": [2.0, 1.0]}) or feed.poll(50))
            assert json.loads(msgpack.unpackb(feed.recv_multipart()[1])["json"])["run"] == run


def test_closing_a_subscriber_ends_its_iterators_on_other_threads(service, run):
    subscriber = sr.Subscriber(service.address, run)
    reader = threading.Thread(target=lambda: list(subscriber.draws()), daemon=True)
    reader.start()
    subscriber.close()
    reader.join(DEADLINE)
    assert not reader.is_alive()


def test_a_time_out_names_the_run_that_was_meant(service, run):
    publish(service.address, run)
    with pytest.raises(TimeoutError, match=f"did you mean '{run}'"):
        next(sr.Subscriber(service.address, run + "x", timeout=3).draws())


@pytest.mark.slow
def test_the_stopping_rule_stops_every_chain(service, run):
    options = {"chains": 2, "components": COMPONENTS, "auto_stop": True}
    publishers = [sr.Publisher(service.address, run, chain, **options) for chain in range(2)]
    seeds = iter(range(10**6))

    def sample():
        for publisher in publishers:
            publisher.send_many(switching(40, next(seeds)))
        return all(publisher.should_stop for publisher in publishers)

    eventually(sample)
    for publisher in publishers:
        publisher.close()
    report = final_report(service.address, run)
    assert report["stopping"]
    assert sum(point["min_ess_bulk"] > 400 for point in report["history"] if point["min_ess_bulk"]) >= 2


def test_the_first_chains_naming_is_kept_whatever_its_keys(service, run):
    naming = {"dims": {"mu": ["cluster"]}, "coords": {"cluster": np.arange(3)}, "novel": 1}
    publish(service.address, run, 0, chains=2, _naming=naming)
    publish(service.address, run, 1, chains=2)
    with Connection(service.address) as connection, StoreReader(service.store) as reader:
        expected = naming | {"coords": {"cluster": [0, 1, 2]}}
        assert connection.describe(run).naming == reader.find(run).naming == expected
