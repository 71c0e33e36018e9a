import contextlib
import json
import socket
import subprocess
import urllib.parse
import urllib.request

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.sinks.loggers.latest_reports import LatestReports
from streamrelabel.sinks.loggers.prometheus import families
from tests.conftest import ROOT
from tests.running import eventually, free_port
from tests.sinks.logged import HEADLINE, finished_run, in_background
from tests.streams import COMPONENTS, final_report, plain_sender, publish, switching

ALERTS = ROOT / "examples" / "prometheus_alerts.yml"


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


def value(url, name, **labels):
    samples = (each for family in text_string_to_metric_families(fetch(url)) for each in family.samples)
    wanted = (f"streamrelabel_{name}", labels)
    return next((each.value for each in samples if (each.name, each.labels) == wanted), None)


@contextlib.contextmanager
def exporter(address):
    with in_background("metrics", "--port=0", "--address", address) as process:
        url = process.stdout.readline().split()[-1]
        sockets = psutil.Process(process.pid).net_connections()
        assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]
        yield url


@pytest.fixture(scope="module")
def url(service):
    with exporter(service.address) as serving:
        yield serving


@pytest.mark.slow
def test_a_live_run_shows_its_draws_rate_and_chains_until_it_is_deleted(service, url, run):
    with sr.Publisher(service.address, run, "left", chains=1, components=COMPONENTS) as publisher:

        def has_a_rate():
            publisher.send_many(switching(1))
            return value(url, "chain_draws_per_second", run=run, chain="left")

        eventually(has_a_rate)
        assert value(url, "ended", run=run) == 0
    eventually(lambda: value(url, "ended", run=run))
    assert value(url, "draws_total", run=run) == final_report(service.address, run)["draws"]["left"]
    assert value(url, "chains", run=run, state="closed") == 1
    with Connection(service.address, patience=60) as connection:
        connection.delete(run)
    eventually(lambda: value(url, "ended", run=run) is None)


def test_gaps_and_rejects_are_counted(service, url, run):
    with plain_sender(service) as send:
        message = {"run": run, "chain": 0, "chains": 1, "components": COMPONENTS}
        for index, mu in ((0, [1, 2]), (4, [2, 1]), (5, [1, 2, 3])):
            send(message | {"index": index, "values": {"mu": mu}})
        send({"run": run, "chain": 0, "close": True})
    eventually(lambda: value(url, "ended", run=run))
    counts = [value(url, f"{name}_total", run=run) for name in ("received", "gaps", "rejected")]
    assert counts == [2, 3, 1]
    assert value(url, "max_rhat", run=run) is None


@pytest.mark.slow
def test_a_late_chain_and_a_rerun_are_both_followed(service, url, run):
    publish(service.address, run, 0, count=30)
    eventually(lambda: value(url, "ended", run=run))
    publish(service.address, run, 1, count=40)
    eventually(lambda: value(url, "draws_total", run=run) == 70)
    publish(service.address, run, 0, count=20, chains=1)
    eventually(lambda: [value(url, "draws_total", run=name) for name in (run, f"{run}~1")] == [20, 70])


@pytest.mark.slow
def test_an_absent_service_shows_as_down_and_is_found_when_it_starts(own_service):
    service = own_service()
    with exporter(service.address) as url:
        assert value(url, "up") == 0
        service.start()
        eventually(lambda: value(url, "up") == 1)


def test_the_series_do_not_grow_with_chains_or_variables_but_totals_cover_all(service, run):
    report = finished_run(service.address, run)
    chain = report["chains"][0] | {"rate": 1.0}
    wide = report | {"chains": [chain | {"chain": number} for number in range(1000)]}
    samples = [sample for family in families({run: wide}) for sample in family.samples]
    assert 276 <= len(samples) <= 281  # five figures may be undefined
    assert [each.value for each in samples if each.name == "streamrelabel_draws_total"] == [390_000]


def test_only_so_many_runs_have_series_and_live_ones_come_first(service, run, monkeypatch):
    monkeypatch.setattr("streamrelabel.sinks.loggers.latest_reports.MOST_RUNS", 1)
    with (
        sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher,
        contextlib.closing(LatestReports(Endpoint.of(service.address))) as latest,
    ):
        publisher.send_many(switching(5))
        next(sr.Subscriber(service.address, run).draws())
        finished_run(service.address, f"{run}-newer")
        assert list(eventually(lambda: latest.refresh() or latest.reports())) == [run]
        assert latest.runs >= 2


def test_a_port_in_use_and_an_open_host_are_each_refused_in_one_line(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"--port={taken.getsockname()[1]}"
        for flags, message in (([], "choose another --port"), (["--host=0.0.0.0"], "add --insecure")):
            result = cli("metrics", port, *flags)
            assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
            assert message in result.stderr


@pytest.mark.integration
def test_prometheus_itself_scrapes_the_reports_figures(service, url, run, tmp_path):
    name = f'{run} "é"\\\n'
    report = finished_run(service.address, name)
    scrape = {
        "job_name": "streamrelabel",
        "static_configs": [{"targets": [urllib.parse.urlsplit(url).netloc]}],
    }
    config = {"global": {"scrape_interval": "1s"}, "rule_files": [str(ALERTS)], "scrape_configs": [scrape]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        with contextlib.suppress(OSError):  # it has yet to start
            answer = fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
            return [float(each["value"][1]) for each in json.loads(answer)["data"]["result"]]

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with in_background(*flags, command=["timeout", "600", "prometheus"], cwd=tmp_path, stderr=None):
        of_run = f"run={json.dumps(name)}"
        eventually(lambda: query(f"streamrelabel_ended{{{of_run}}}") == [1])
        for figure in HEADLINE:
            assert query(f"streamrelabel_{figure}{{{of_run}}}") == [report[figure]]
        assert query(f"streamrelabel_chain_draws_total{{{of_run}}}") == list(report["draws"].values())
        assert query(f'streamrelabel_verdict{{{of_run},verdict="{report["verdict"]}"}}') == [1]
        assert query(f"sum(streamrelabel_verdict{{{of_run}}})") == [1]


@pytest.mark.integration
def test_promtool_accepts_the_metrics_and_sees_each_alert_fire(service, url, run):
    finished_run(service.address, run)
    eventually(lambda: value(url, "ended", run=run))
    subprocess.run(["promtool", "check", "metrics"], input=fetch(url), text=True, check=True)
    subprocess.run(["promtool", "test", "rules", ROOT / "tests/sinks/loggers/alerts_test.yml"], check=True)
