import threading

import pytest


@pytest.fixture
def in_process(monkeypatch):
    """Name no service, and check that no thread of the call outlives it."""
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    yield
    assert not [each for each in threading.enumerate() if each.name == "streamrelabel-live"]
