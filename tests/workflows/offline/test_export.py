import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.registry import METHODS
from streamrelabel.workflows.offline.export import as_tree, export_run
from tests.streams import COMPONENTS, publish, received, switching

CENTRES = np.array([10.0, -10.0, 0.0])


def exported(service, run, folder, **settings):
    export_run(service.store, run, Output(folder / "a.csv"), **settings)
    return pd.read_csv(folder / "a.csv")


def columns(table, prefix):
    return table.filter(like=prefix).to_numpy()


@pytest.fixture(scope="module")
def mixture(service):
    """The name of a run with all that any method needs. Its first draw has the order of CENTRES."""
    random = np.random.default_rng(0)
    for chain in range(2):
        order = random.permuted(np.tile(np.arange(3), (200, 1)), axis=1)
        order[0] = range(3)
        z = np.repeat(order.argsort(axis=1), 2, axis=1)
        values = {"mu": random.normal(CENTRES[order]), "z": z, "p": 0.05 + 0.85 * np.eye(3)[z]}
        options = {"components": COMPONENTS, "labels": "z", "probabilities": "p", "method": "minvar"}
        values["sd"] = np.ones(200)
        options |= {"data": np.repeat(CENTRES, 2) + np.tile([-0.5, 0.5], 3), "mixture": {"mean": "mu"}}
        with sr.Publisher(service.address, "refined", chain, chains=2, **options) as sender:
            sender.send_many(values, logp=random.normal(size=200))
    return "refined"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:method .* does not use")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_refines_and_only_an_ordering_renumbers_the_labels(service, mixture, tmp_path, method):
    table = exported(service, mixture, tmp_path, refine=True, method=method)
    centres = np.sort(CENTRES) if method == "order" else CENTRES
    assert abs(columns(table, "mu[") - centres).max() < 5
    assert (centres[columns(table, "z[")] == np.repeat(CENTRES, 2)).all()
    assert not table["provisional__"].any()


def test_refining_reaches_a_fixed_point_that_the_online_pass_did_not(service, run, tmp_path):
    with sr.Publisher(service.address, run, chains=1, components=["x[k,:]"], method="minvar") as publisher:
        publisher.send_many({"x": np.random.default_rng(0).normal([[0, 0], [1, 1]], 1, (400, 2, 2))})

    def would_swap(x):
        """With two components, a swap lowers the total variance if it brings a draw nearer the mean."""
        return int((((x[:, ::-1] - x.mean(0)) ** 2).sum((1, 2)) < ((x - x.mean(0)) ** 2).sum((1, 2))).sum())

    online, refined = (columns(exported(service, run, tmp_path, refine=each), "x[") for each in (False, True))
    assert would_swap(online.reshape(-1, 2, 2)) > 0
    assert would_swap(refined.reshape(-1, 2, 2)) == 0


def test_another_method_leaves_out_the_options_that_it_does_not_take(service, run, tmp_path):
    publish(service.address, run, chains=1, method="pivot", pivot={"mu": CENTRES})
    table = exported(service, run, tmp_path, method="minvar")
    assert abs(columns(table, "mu[") - CENTRES).max() < 5


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_a_flagged_draw_stays_as_sent_when_the_labels_are_renumbered(service, run, tmp_path):
    values = switching(50)
    values["mu"][7, 1] = np.nan
    options = {"components": COMPONENTS, "method": "pivot", "pivot": {"mu": np.roll(values["mu"][0], 1)}}
    with sr.Publisher(service.address, run, chains=1, **options) as publisher:
        publisher.send_many(values)
    table = exported(service, run, tmp_path, refine=True, method="minvar")
    assert np.flatnonzero(table["flagged__"]).tolist() == [7]
    np.testing.assert_array_equal(columns(table, "mu[")[7], values["mu"][7])
    published = [draw.values["mu"] for draw in received(service.address, run)]
    np.testing.assert_array_equal(columns(table, "mu["), published)


def test_draws_that_arrive_between_passes_are_left_out(service, run, tmp_path):
    publish(service.address, run, count=60)
    late_chains = iter(range(1, 200))

    def begin(title, size):
        publish(service.address, run, next(late_chains))

    table = exported(service, run, tmp_path, refine=True, begin=begin)
    assert next(late_chains) > 3
    assert table[["chain", "draw"]].to_numpy().tolist() == [[0, index] for index in range(60)]


def test_discarded_draws_are_warm_up_as_in_the_report(service, run):
    publish(service.address, run, count=50, chains=1, discard=20)
    tree = as_tree(service.store, run)
    assert (tree["warmup_posterior"].sizes["draw"], tree["posterior"].sizes["draw"]) == (20, 30)
