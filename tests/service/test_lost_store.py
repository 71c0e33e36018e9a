import shutil
import time
import warnings

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.store.reader import StoreReader
from tests.running import DEADLINE, eventually
from tests.streams import COMPONENTS, as_sent, received, switching

pytestmark = pytest.mark.slow


def replace(store):
    shutil.copytree(store.rename(store.with_name("moved")), store)


def overwrite(store):
    (store / "store.sqlite3").write_bytes(bytes(100))


def remove_log(store):
    (store / "store.sqlite3-wal").unlink()


def first_ten_acknowledged(service):
    publisher = sr.Publisher(service.address, "r", chains=1, components=COMPONENTS)
    publisher.send_many(switching(10))
    eventually(lambda: publisher._link.backlog.first == 10)
    return publisher


@pytest.mark.parametrize("harm", [shutil.rmtree, replace, overwrite, remove_log])
def test_nothing_is_acknowledged_a_second_after_the_store_has_gone(own_service, harm):
    service = own_service().start()
    publisher = first_ten_acknowledged(service)
    harm(service.store)
    time.sleep(1)  # the promise itself
    with warnings.catch_warnings(record=True, action="always") as heard:
        publisher.send_many(switching(5))
        eventually(lambda: publisher.send_many(switching(0)) or heard or publisher._link.backlog.first > 10)
        publisher.close(timeout=0)
    assert "deleted or replaced" in str(heard[0].message)
    assert "5 draws were not acknowledged" in str(heard[-1].message)
    assert service.stop() == 0
    if harm is shutil.rmtree:
        (rescued,) = service.store.parent.glob("store-rescued-*")
        assert str(rescued) in service.log
        with StoreReader(rescued) as reader:
            ((chunk, _),) = reader.chunks(reader.find("r"))
        np.testing.assert_array_equal(chunk.values["mu"], switching(10)["mu"])


@pytest.mark.filterwarnings("ignore:.*deleted or replaced")
def test_all_goes_on_when_the_store_is_put_back(own_service):
    service = own_service().start()
    with first_ten_acknowledged(service) as publisher, Connection(service.address, DEADLINE) as connection:
        moved = service.store.rename(service.store.with_name("moved"))
        assert "deleted or replaced" in eventually(lambda: connection.runs().problems, 20)[0]
        publisher.send_many(switching(10))
        moved.rename(service.store)
    np.testing.assert_array_equal(
        as_sent(received(service.address, "r")), np.tile(switching(10)["mu"], (2, 1))
    )
