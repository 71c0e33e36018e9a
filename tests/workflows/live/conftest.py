import psutil
import pytest


@pytest.fixture
def private(monkeypatch):
    """Name no service, and check that the private one leaves no process behind."""
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    before = set(psutil.Process().children(recursive=True))
    yield
    left = set(psutil.Process().children(recursive=True)) - before
    assert not [each for each in left if "streamrelabel" in each.cmdline()]
