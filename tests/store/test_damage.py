import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.draws import Choice
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.tables import StoredBlock, StoredChain, StoredRun, StoredState
from streamrelabel.store.writer import Store
from tests.streams import COMPONENTS, edit_store, final_report, flip_bit, received, switching

MEANS = switching(3000)["mu"]
SECOND_BLOCK = r"from its draw 1,000 to 1,999 \(chain 'a', draws 1,000 to 1,999\)"


@pytest.fixture
def store(tmp_path):
    """A store whose one run has three blocks, and is still open."""
    schema = Schema.of({"mu": MEANS[0]})
    run = StoredRun(1, "r", schema, *parse_options({"components": COMPONENTS}), {})
    with Store(tmp_path / "store") as store:
        store.add_run(run, 3)
        for start in (0, 1000, 2000):
            means, zeros = MEANS[start : start + 1000], np.zeros(1000, np.uint8)
            choice = Choice(means.argsort(), np.ones(1000, np.float32), zeros)
            store.add_block(
                1, StoredBlock.of(start, "a", start, schema.pack_many({"mu": means}, zeros, zeros), choice)
            )
        store.save_chain(1, StoredChain("a", "s", None, False, 3000, 0, 0, None, None))
        store.save_state(1, StoredState(announced=1, counted=3000))
        store.commit()
    return store.folder


def read(store, on_damage=None):
    with StoreReader(store) as reader:
        return np.concatenate([chunk.values["mu"] for chunk, _ in reader.chunks(reader.find("r"), on_damage)])


def test_a_flipped_bit_is_named_and_the_rest_can_be_had(store):
    flip_bit(store / "store.sqlite3", MEANS[1500, 1].tobytes())
    with pytest.raises(DamagedDraws, match=SECOND_BLOCK):
        read(store)
    np.testing.assert_array_equal(read(store, (heard := []).append), np.delete(MEANS, np.s_[1000:2000], 0))
    assert [damage.count for damage in heard] == [1000]


@pytest.mark.parametrize(
    "script",
    [
        "DELETE FROM blocks WHERE seq = 0",
        "DELETE FROM blocks WHERE seq = 2000",
        "UPDATE blocks SET start = 1 WHERE seq = 0",
        "UPDATE blocks SET count = 1 WHERE seq = 2000",
        "UPDATE blocks SET chain = 'b' WHERE seq = 1000",
        "UPDATE blocks SET records = 7 WHERE seq = 1000",
        "UPDATE blocks SET permutation = zeroblob(6000) WHERE seq = 1000",
        "UPDATE blocks SET checksum = NULL WHERE seq = 1000",
    ],
)
def test_a_block_that_is_missing_or_changed_in_any_column_costs_only_its_draws(store, script):
    edit_store(store, script)
    assert len(read(store, (heard := []).append)) == 2000
    assert [damage.count for damage in heard] == [1000]


def test_a_changed_definition_is_not_believed(store):
    edit_store(store, "UPDATE runs SET variables = replace(variables, 'float64', 'int64')")
    with pytest.raises(sr.ServiceError, match="its variables and options are lost"):
        read(store)


@pytest.mark.slow
def test_the_service_names_the_damage_and_goes_on_with_the_run(store, own_service):
    flip_bit(store / "store.sqlite3", MEANS[1500, 1].tobytes())
    edit_store(store, "UPDATE chains SET next = 5000")
    service, more = own_service().start(), switching(10, seed=1)
    with sr.Publisher(service.address, "r", "a", resume=True, first_index=3000) as publisher:
        publisher.send_many(more)
    with pytest.raises(sr.ServiceError, match=f"{SECOND_BLOCK}.*--skip-damaged"):
        received(service.address, "r")
    report = final_report(service.address, "r")
    assert report["draws"] == {"a": 2010}
    assert any("1,000 to 1,999" in problem for problem in report["problems"])
    np.testing.assert_array_equal(read(store, lambda _: None)[-10:], more["mu"])


def test_a_run_with_a_later_releases_symmetry_is_refused_by_name(tmp_path, monkeypatch):
    run = StoredRun(1, "r", Schema.of({"mu": MEANS[0]}), *parse_options({"components": COMPONENTS}), {})
    with Store(tmp_path) as store:
        store.add_run(run, 3)
        monkeypatch.setattr("streamrelabel.store.writer.plain_options", lambda *_: {"mirrored": ["mu"]})
        store.add_run(run._replace(id=2, name="later"), 3)
        store.commit()
        assert store.reader.find("r").options.components == run.options.components
        with pytest.raises(sr.InputError, match=r"run 'later' needs a newer streamrelabel .*'mirrored'"):
            store.reader.find("later")
