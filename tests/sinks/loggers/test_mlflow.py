import contextlib
import json
import os
import signal
import sys
from pathlib import Path

import pytest

import streamrelabel as sr
from streamrelabel.sinks.loggers.mlflow import check_uri
from tests.running import DEADLINE, eventually, free_port
from tests.sinks.logged import HEADLINE, finished_run, in_background
from tests.streams import COMPONENTS, switching

AWKWARD = {"a/b": "a_b_2", "a_b": "a_b", "..": "_.", "σ²%": "σ²_", "é" * 200: "é" * 100}


@pytest.fixture(autouse=True)
def private_mlflow(monkeypatch, tmp_path):
    """MLflow is to use the test's own folder and server, and call no other."""
    for name in [name for name in os.environ if name.startswith("MLFLOW_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_MODEL_CATALOG_URI", "")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.chdir(tmp_path)


def client_of(uri):
    import mlflow

    return mlflow.MlflowClient(uri)


def run_id_in(lines):
    return next(line for line in lines if line.startswith("Logging to MLflow run")).split()[-1]


@contextlib.contextmanager
def mlflow_server(port):
    flags = ["--host=127.0.0.1", f"--port={port}", "--workers=1", "--backend-store-uri=sqlite:///served.db"]
    with Path("server.log").open("a") as log:
        command = ["timeout", "600", sys.executable, "-m", "mlflow"]
        settings = {"stdout": log, "stderr": log, "start_new_session": True}
        with in_background("server", *flags, command=command, **settings) as server:
            try:
                yield
            finally:
                os.killpg(server.pid, signal.SIGKILL)  # its web server is a child process


@pytest.mark.integration
def test_a_server_that_is_down_at_first_gets_the_settings_figures_and_summary(service, run, tmp_path):
    # Over a thousand metrics a report, which is more than MLflow takes in one request.
    names = [*AWKWARD, *(f"x{number}" for number in range(180))]
    report = finished_run(service.address, run, names, count=100, min_ess=50)
    uri = f"http://127.0.0.1:{(port := free_port())}"
    with in_background("log", run, "--to=mlflow", "--tracking-uri", uri, "--address", service.address) as log:
        assert any("MLflow is down, and will be retried" in line for line in log.stderr)
        with mlflow_server(port):
            run_id = run_id_in(log.stderr)
            assert log.wait(2 * DEADLINE) == 0
            logged = (client := client_of(uri)).get_run(run_id)
            summary = Path(client.download_artifacts(run_id, "report.json", str(tmp_path))).read_text()
    assert (logged.info.run_name, logged.info.status) == (run, "FINISHED")
    assert json.loads(summary) == report
    assert logged.data.tags["verdict"] == report["verdict"]
    settings = {"components": '["mu[k]"]', "method": "robust", "k": "3", "min_ess": "50.0"}
    assert logged.data.params.items() >= settings.items()
    metrics = logged.data.metrics
    assert len(metrics) > 1000
    assert [metrics[f"run/{name}"] for name in HEADLINE] == [report[name] for name in HEADLINE]
    legal = {"mu[0]": "mu.0", "mu[1]": "mu.1", "mu[2]": "mu.2", **AWKWARD}
    for variable in report["variables"]:
        for figure in ("mean", "sd", "rhat", "ess_bulk"):
            assert metrics[f"{figure}/{legal.get(variable['name'], variable['name'])}"] == variable[figure]


@pytest.mark.integration
def test_the_default_store_follows_a_live_run_and_is_told_of_an_interruption(service, run, tmp_path):
    with (
        sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher,
        in_background("log", run, "--to=mlflow", "--address", service.address) as log,
    ):
        publisher.send_many(switching(100))
        run_id = run_id_in(log.stderr)
        client = client_of(f"sqlite:///{tmp_path / 'mlflow.db'}")
        eventually(lambda: client.get_run(run_id).data.metrics.get("run/draws") == 100)
        assert client.get_run(run_id).info.status == "RUNNING"
        log.terminate()
        log.wait(DEADLINE)
    assert client.get_run(run_id).info.status == "KILLED"


@pytest.mark.integration
def test_a_store_that_cannot_work_is_one_line_and_is_not_retried(cli, run, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but long enough to be taken for one" * 9)
    result = cli("log", run, "--to=mlflow", "--tracking-uri=sqlite:///notes.txt")
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("Error: MLflow refused: (sqlite3.DatabaseError)")


def test_a_uri_without_a_host_is_refused():
    for uri in ("http://", "https://:5000", "http:///path", "http:5000"):
        with pytest.raises(sr.InputError, match="names no host"):
            check_uri(uri)
    for uri in ("http://127.0.0.1:5000", "http://[::1]:5000", "sqlite:///mlflow.db"):
        assert check_uri(uri) == uri
