import signal
import subprocess

import psutil
import pytest

from tests.running import COMMAND, DEADLINE, eventually

pytestmark = pytest.mark.slow


def start_demo(*arguments):
    """Return the demo's process and its children, a service's two and four chains, once it has reported."""
    demo = subprocess.Popen([*COMMAND, "demo", *arguments], stdout=subprocess.PIPE, text=True)
    process, children = psutil.Process(demo.pid), set()

    def all_started():
        children.update(process.children(recursive=True))
        return len(children) >= 6

    eventually(all_started)  # short chains may end before the first report
    next(line for line in demo.stdout if "R-hat" in line)
    return demo, children


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_alive, processes))


def test_the_demo_ends_by_itself_with_a_summary():
    demo, children = start_demo("--seconds=2")
    output = demo.communicate(timeout=DEADLINE)[0]
    assert demo.returncode == 0
    assert len(children) == 6
    assert not alive(children)
    assert "mu[5]" in output
    assert output.count("closed") == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(number, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo, children = start_demo("paper-k3", "--method=stephens")
    demo.send_signal(number)
    demo.communicate(timeout=DEADLINE)
    if number == signal.SIGINT:
        assert (demo.returncode, alive(children), list(tmp_path.iterdir())) == (130, [], [])
    eventually(lambda: not alive(children))
