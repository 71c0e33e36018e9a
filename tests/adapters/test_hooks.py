import threading
import types
from concurrent.futures import ThreadPoolExecutor

from streamrelabel.adapters.hooks import replaced_on_this_thread
from tests.running import DEADLINE


def test_each_thread_sees_its_own_stand_in_and_the_last_to_leave_restores_the_module():
    module = types.SimpleNamespace(sample=(original := lambda: "own"))
    entered, left = threading.Event(), threading.Event()

    def second():
        assert module.sample() == "own"
        with replaced_on_this_thread(module, "sample", lambda own: lambda: f"second, {own()}"):
            entered.set()
            assert left.wait(DEADLINE)
            return module.sample()

    with ThreadPoolExecutor(1) as pool:
        with replaced_on_this_thread(module, "sample", lambda own: lambda: f"first, {own()}"):
            other = pool.submit(second)
            assert entered.wait(DEADLINE)
            assert module.sample() == "first, own"
        assert module.sample() == "own"
        left.set()
        assert other.result() == "second, own"
    assert module.sample is original
