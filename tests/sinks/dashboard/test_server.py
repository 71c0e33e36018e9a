import http.client
import io
import re
import subprocess
import sys
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import Error, InputError, StreamWarning
from streamrelabel.sinks.dashboard.guard import listening_address
from streamrelabel.sinks.dashboard.server import serving
from streamrelabel.workflows.dashboard import serving_dashboard
from tests.running import DEADLINE, eventually, free_port
from tests.streams import COMPONENTS, final_report, publish, switching

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "c3RyZWFtcmVsYWJlbC0xNg==",
}


def get(url, path, headers=None):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=DEADLINE)
    try:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


@pytest.mark.slow
def test_a_download_is_byte_for_byte_the_export(dashboard, service, run, cli, tmp_path):
    run += ' é/"&\t '
    publish(service.address, run, "=late", 20_000, seed=1, chains=2, discard=10)
    publish(service.address, run, 0, 30, chains=2, discard=10)
    final_report(service.address, run)
    assert cli("export", run, "--store", service.store, "--out", tmp_path / "out.csv").returncode == 0
    status, headers, body = get(dashboard, f"/draws.csv?run={quote(run)}")
    assert (status, headers["Transfer-Encoding"]) == (200, "chunked")
    assert re.fullmatch(r'attachment; filename="[\w-]+\.csv"', headers["Content-Disposition"])
    assert body == (tmp_path / "out.csv").read_bytes()


@pytest.mark.slow
def test_netcdf_keeps_warm_up_apart_and_the_plain_csv_leaves_it_out(dashboard, service, run, tmp_path):
    sent = [publish(service.address, run, chain, 200, chains=2, discard=50)["mu"] for chain in range(2)]
    report = final_report(service.address, run)
    table = pd.read_csv(io.BytesIO(get(dashboard, f"/draws.csv?run={run}&warmup=no")[2]))
    assert table["draw"].tolist() == [*range(50, 200)] * 2
    (path := tmp_path / "draws.nc").write_bytes(get(dashboard, f"/draws.nc?run={run}")[2])
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        np.testing.assert_array_equal(np.sort(tree["posterior/mu"]), np.sort(sent)[:, 50:])
        assert tree["warmup_posterior/mu"].shape == (2, 50, 3)
        assert sr.diagnose(tree.load())["max_rhat_raw"] == pytest.approx(report["max_rhat_raw"])


@pytest.mark.slow
def test_a_download_of_a_live_run_has_the_draws_so_far(dashboard, service, run):
    values = switching(40)
    with sr.Publisher(service.address, run, components=COMPONENTS) as publisher:
        publisher.send_many(values)
        with Connection(service.address, patience=DEADLINE) as connection:
            eventually(lambda: (run, 40) in [(each["run"], each["draws"]) for each in connection.runs().runs])
        table = pd.read_csv(io.BytesIO(get(dashboard, f"/draws.csv?run={run}")[2]))
    np.testing.assert_allclose(np.sort(table.filter(like="mu["), axis=1), np.sort(values["mu"], axis=1))


def test_a_download_that_fails_midway_does_not_look_whole(service, run):
    def fill_the_disk(path, *draws):
        path.write_text("chain,draw\n")
        raise OSError("no space")

    publish(service.address, run)
    with (
        serving(Endpoint.of(service.address), fill_the_disk, "127.0.0.1", 0, False) as url,
        pytest.warns(StreamWarning, match="failed: no space"),
        pytest.raises(http.client.IncompleteRead),
    ):
        get(url, f"/draws.csv?run={run}")


def test_a_download_of_an_unknown_run_is_refused_in_plain_text(dashboard):
    status, headers, body = get(dashboard, "/draws.csv?run=%3Cb%3E")
    assert (status, headers.get_content_type()) == (404, "text/plain")
    assert b"there is no run '<b>'" in body


@pytest.mark.parametrize("path", ["/", "/draws.csv?run=any", "/autoload.js", "/metadata", "/ws"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.test"},
        {"Host": "localhost.elsewhere.test", "Origin": "http://localhost.elsewhere.test"},
        {"Origin": "http://elsewhere.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_other_origins_are_refused(dashboard, path, headers):
    assert get(dashboard, path, headers | (UPGRADE if path == "/ws" else {}))[0] == 403


@pytest.mark.slow
def test_a_link_through_a_tunnel_opens_a_page_that_cannot_be_framed_and_needs_no_cdn(dashboard):
    link = {"Host": "localhost:9000", "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    status, headers, body = get(dashboard, "/", link)
    assert (status, headers["X-Frame-Options"]) == (200, "DENY")
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    scripts = re.findall(r'<script[^>]* src="([^"]+)"', body.decode())
    assert [script.split("?")[0] for script in scripts] == ["/static/js/bokeh.min.js", "/page.js"]
    assert [get(dashboard, script)[0] for script in scripts] == [200, 200]
    assert get(dashboard, "/draws.csv?run=any", link)[0] == 403


def test_going_beyond_loopback_must_be_asked_for():
    with pytest.raises(InputError, match="SSH tunnel, or give --insecure"):
        listening_address("0.0.0.0", insecure=False)
    with pytest.raises(InputError, match="must be an IP address"):
        listening_address("", insecure=True)
    assert listening_address("0.0.0.0", insecure=True).is_unspecified


def test_a_taken_port_is_named_with_the_remedy(dashboard):
    port = urlsplit(dashboard).port
    with (
        pytest.raises(Error, match=f"port {port}: .* choose another --port"),
        serving_dashboard(Endpoint.of(str(free_port())), port=port),
    ):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["dashboard"], ["demo", "--dashboard"]])
def test_a_missing_extra_gives_one_line_with_the_install_command(arguments):
    script = "import sys; sys.modules['bokeh'] = None; from streamrelabel.cli.main import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=DEADLINE
    )
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "pip install '.[dashboard]'" in result.stderr
