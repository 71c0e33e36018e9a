import pytest

from streamrelabel.client.connection import Connection
from tests.running import DEADLINE, eventually
from tests.streams import final_report, publish


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("store.sqlite3*"))


@pytest.mark.slow
def test_deleted_runs_give_back_their_space_and_the_logs_while_the_service_runs(own_service):
    service = own_service().start()
    publish(service.address, "kept", chains=2)  # which stays open, so the service is never idle
    for number in range(20):
        publish(service.address, f"r{number}", count=5000, chains=1, method="minvar")
    assert size(service.store) > 5_000_000
    with Connection(service.address, DEADLINE) as connection:
        for number in range(20):
            connection.delete(f"r{number}")
    assert eventually(lambda: size(service.store) < 500_000, DEADLINE / 4)


@pytest.mark.slow
def test_a_deleted_runs_number_is_not_given_again(own_service):
    service = own_service().start()
    for count in (1, 2, 3, 4):
        publish(service.address, "r", count=count, chains=1)
    with Connection(service.address, DEADLINE) as connection:
        connection.delete("r~1")
        connection.delete("r~3")
        service.kill()
        publish(service.start().address, "r", count=5, chains=1)
        assert {run["run"]: run["draws"] for run in connection.runs().runs} == {"r~2": 2, "r~4": 4, "r": 5}


def test_a_late_chain_finds_its_launch_past_a_deleted_run(service, run):
    for launch in ("deleted", "waiting", "latest"):
        publish(service.address, run, 0, chains=2, _launch=launch)
    with Connection(service.address, DEADLINE) as connection:
        connection.delete(f"{run}~1")
        publish(service.address, run, 1, chains=2, _launch="waiting")
        assert connection.report(run)["draws"] == {"0": 50}
    assert final_report(service.address, f"{run}~2")["draws"] == {"0": 50, "1": 50}
