"""A label keeps its meaning when a restart cannot use the checkpoint."""

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.writer import Store
from tests.running import Service
from tests.streams import COMPONENTS, edit_store, received, switching

FAULTS = ["missing", "damaged", "older", "of another method"]


def send(service, run, values, **options):
    publisher = sr.Publisher(service.address, run, chains=1, components=COMPONENTS, **options)
    publisher.send_many(values)
    publisher.close(finished="resume" in options)


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """Runs whose labels are in rising order, which a fresh start on the same raw draws would not choose."""
    service, values = Service(tmp_path_factory.mktemp("upgrade")).start(), switching(300)
    values["mu"][0] = [10, -10, 0]
    for run in FAULTS:
        send(service, run, values, method="order")
    send(service, "fresh", values)
    service.stop()
    with StoreReader(service.store) as reader:
        runs = {name: reader.find(name) for name in [*FAULTS, "fresh"]}
        current = reader.checkpoint(runs["fresh"].id)
    with Store(service.store) as store:
        # The default method now carries on what `order` began.
        for name in FAULTS:
            store._database.execute("PRAGMA foreign_keys = OFF")
            store.add_run(runs[name]._replace(options=runs["fresh"].options), 3)
        store.save_checkpoint(runs["damaged"].id, current)
        store.save_checkpoint(runs["older"].id, current._replace(version="robust/0"))
        store.commit()
    edit_store(
        service.store,
        f"DELETE FROM checkpoints WHERE run = {runs['missing'].id};"
        f"UPDATE checkpoints SET seq = 299 WHERE run = {runs['damaged'].id}",
    )
    yield service.start()
    service.stop()


@pytest.mark.slow
@pytest.mark.parametrize("run", FAULTS)
def test_labels_keep_their_meaning_when_the_checkpoint_is(upgraded, run):
    send(upgraded, run, switching(200, seed=1), resume=True)
    means = np.array([draw.values["mu"] for draw in received(upgraded.address, run)])
    assert len(means) == 500
    assert (np.diff(means) > 0).all()
    assert (f"{run!r}: its checkpoint cannot be used" in upgraded.log) == (run != "missing")


@pytest.mark.slow
def test_a_fresh_start_does_choose_other_labels(upgraded):
    send(upgraded, "fresh", switching(1), resume=True)
    assert received(upgraded.address, "fresh")[-1].values["mu"].argsort().tolist() != [0, 1, 2]
