import contextlib
import http.server
import io
import re
import signal
import subprocess
import threading
from urllib.parse import quote, urlsplit

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import psutil
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.sinks.plotting.palette import colour
from streamrelabel.workflows.dashboard import serving_dashboard
from tests.running import COMMAND, DEADLINE, eventually
from tests.sinks import scenes
from tests.sinks.dashboard.browsing import url_in
from tests.streams import COMPONENTS, final_report, publish, switching

pytestmark = pytest.mark.integration


def test_a_live_run_grows_converges_and_is_stopped_only_after_asking(tab, dashboard, service, run):
    page = tab.page
    page.goto(f"{dashboard}?run={run}")
    tab.await_text("#notice", f"No run is named {run}")
    with contextlib.ExitStack() as stack:
        chains = [sr.Publisher(service.address, run, n, chains=2, components=COMPONENTS) for n in range(2)]

        def send(count, **flags):
            for number, chain in enumerate(chains):
                chain.send_many(switching(count, seed=count + number), **flags)

        for chain in chains:
            stack.enter_context(chain)
        send(20, warmup=True)
        tab.await_text(".badge", "waiting")
        tab.await_text(".warming", "40 draws")
        tab.await_dots("raw", 2 * 20 * 3)
        send(30)
        tab.await_text(".badge", "sampling")
        tab.await_dots("raw", 2 * 30 * 3)
        send(1000)
        tab.await_text(".badge", "converged")
        tab.await_dots("relabelled", 2 * 1030 * 3)
        eventually(lambda: tab.y_limits("relabelled")[1] > 10)

        page.click("button[name=stop]")
        page.click("text=Keep sampling >> visible=true")
        page.check("[name=warmup]")
        tab.await_dots("raw", 2 * 1050 * 3)
        with Connection(service.address, patience=DEADLINE) as connection:
            assert not connection.report(run)["stopping"]
        page.click("button[name=stop]")
        page.click("text=Stop the run")
        eventually(lambda: all(chain.should_stop for chain in chains))
    tab.await_text(".about", "ended")
    assert page.is_disabled("button[name=stop]")

    report = final_report(service.address, run)
    page.reload()
    tab.await_text(".headline dl", f"{report['max_rhat_raw']:.3f} → {report['max_rhat']:.3f}")
    assert tab.text(".reason") == report["reason"]
    assert len(report["history"]) > 1
    for plot, figure in (("rhat", "max_rhat"), ("ess", "min_ess_bulk")):
        expected = np.array([point[figure] for point in report["history"]], float)
        np.testing.assert_array_equal(tab.data(plot, figure)[figure], expected)
    tab.assert_clean()


def test_the_controls_choose_what_is_shown(tab, dashboard, service, run):
    page, sent = tab.page, []
    for chain in range(2):
        sent.append(switching(200, chain) | {"tau": np.random.default_rng(chain).normal(100 + chain, 1, 200)})
        with sr.Publisher(service.address, run, chain, chains=2, components=COMPONENTS) as publisher:
            publisher.send_many(sent[-1])
    report = final_report(service.address, run)
    page.goto(f"{dashboard}?run=none")
    page.click(f"nav a:has-text('{run}')")
    page.wait_for_url(f"**?run={run}")
    tab.await_text("h1", run)

    raw, relabelled = tab.await_dots("raw", 1200), tab.await_dots("relabelled", 1200)
    first = raw["cloud"] == 0
    np.testing.assert_array_equal(raw["y"][first][np.argsort(raw["x"][first])], sent[0]["mu"][:, 0])
    assert all(relabelled["y"][relabelled["cloud"] == cloud].std() < 1.5 for cloud in range(6))
    assert tab.data("densities", "dash")["colour"] == [colour(j, 3) for j in range(3) for _ in range(2)]
    assert tab.data("autocorrelation", "dash")["colour"] == [colour(j, 3) for j in range(3)]
    for rates, chain in zip(tab.data("switching", "dash")["y"], report["chains"], strict=True):
        assert np.mean(rates) == pytest.approx(chain["switch_rate"], abs=0.03)

    page.uncheck("[name=hidden_chains][value='0']")
    page.uncheck("[name=hidden_components][value='2']")
    tab.await_dots("raw", 400)
    page.select_option("[name=x]", "tau")
    page.select_option("[name=y]", "mu[k]")
    eventually(lambda: set(tab.dots("scatter")["x"]) == set(sent[1]["tau"]))

    span = np.ptp(tab.y_limits("raw"))
    page.mouse.move(*tab.pixel("raw", 100, 0))
    page.locator(".traces [title='Zoom Out']").first.click()
    eventually(lambda: np.ptp(tab.y_limits("raw")) > span)
    page.select_option("[name=variable]", "tau")
    eventually(lambda: tab.data("relabelled", "dash")["y"] == [sent[1]["tau"].tolist()])
    eventually(lambda: tab.y_limits("raw")[0] > 90)

    def in_order(figure, sign):
        return " ".join(each["name"] for each in sorted(report["variables"], key=lambda v: sign * v[figure]))

    assert tab.text("td button") == in_order("rhat", -1)
    for sign in (1, -1):
        page.click("th button:text-is('Mean')")
        eventually(lambda: tab.text("td button") == in_order("mean", sign))  # noqa: B023
    page.fill("[name=search]", "MU[1")
    eventually(lambda: tab.text("td button") == "mu[1]")
    page.click("td button")
    eventually(lambda: page.input_value("[name=variable]") == "mu[1]")

    with page.expect_download() as download:
        page.click("text=Download draws")
        page.click("#downloads a:text-is('CSV')")
    assert pd.read_csv(download.value.path())["chain"].tolist() == [0] * 200 + [1] * 200

    page.set_viewport_size({"width": 400, "height": 800})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") == 400)
    tab.assert_clean()


def test_the_odd_chain_stands_out_and_the_address_brings_the_view_back(tab, dashboard, service, run):
    page = tab.page
    scenes.published(scenes.odd_chain, service.address, run, chains=3)
    page.goto(f"{dashboard}?run={run}")
    tab.await_text("#estimates tr", re.compile(r"2 \(odd\)\s*(7\.9|8\.0)"))
    page.focus("td button[value='tau']")
    page.dispatch_event("th button[value='name']", "click")
    eventually(lambda: tab.text("td button") == "mu[0] mu[1] mu[2] tau")
    page.keyboard.press("Enter")
    tab.await_text("#colours", "one chain")
    lines = tab.data("relabelled", "dash")
    assert (len(set(lines["colour"])), lines["label"][-1]) == (3, "chain 2")
    assert page.get_attribute("[name=hidden_chains][value='2'] + svg path", "stroke") == lines["colour"][-1]

    page.uncheck("[name=hidden_chains][value='0']")
    assert urlsplit(page.url).query == f"run={run}&variable=tau&hidden_chains=0&sort=name"
    page.emulate_media(color_scheme="dark")
    page.reload()
    tab.await_text("#colours", "one chain")
    assert tab.data("relabelled", "dash")["label"] == ["chain 1", "chain 2"]
    pixels = plt.imread(io.BytesIO(page.locator(".traces").screenshot()))
    assert np.median(pixels[..., :3]) < 0.2
    tab.assert_clean()


def test_each_label_set_has_its_own_chips_and_pairs(tab, dashboard, service, run):
    page = tab.page
    report = scenes.published(scenes.two_sets, service.address, run)
    page.goto(f"{dashboard}?run={run}")
    ((one, other),) = report["label_sets"]["l"]["ambiguous"]
    tab.await_text("#ambiguous", f"{one} and {other}")
    assert "None" not in tab.text("#ambiguous")
    assert (page.locator("[name=hidden_components]").count(), page.input_value("[name=y]")) == (
        2,
        "spread[k]",
    )
    page.select_option("[name=y]", "nu[l]")
    tab.await_text("#pair", "different label sets")
    tab.await_dots("scatter", 0)
    page.select_option("[name=variable]", "nu[l]")
    page.uncheck("[name=hidden_components][value='l1']")
    tab.await_dots("raw", 2 * 300 * 3)
    assert page.locator("[name=hidden_components]:checked").count() == 2 + 3
    tab.assert_clean()


def test_only_what_the_run_has_is_offered(tab, dashboard, service, run):
    page = tab.page
    scenes.published(scenes.sign_flips, service.address, run)
    page.goto(f"{dashboard}?run={run}")
    tab.await_text("#table td", "LL'[0,0]")
    assert "LL'" not in tab.text("td button")
    assert "logp" not in tab.text("#variable option")
    # Two signs at random stay as they were in one draw out of four.
    assert np.mean(tab.data("switching", "dash")["y"]) == pytest.approx(0.75, abs=0.06)

    scenes.published(scenes.no_components, service.address, run)
    tab.await_text(".about", "no components")
    tab.await_text("#table td", "alpha")
    shown = page.inner_text("#run").lower()
    assert [word for word in ("relabelled", "switch", "ambiguous", "raw r-hat") if word in shown] == []
    tab.assert_clean()


def test_names_stay_text_and_awkward_values_are_harmless(tab, dashboard, service, run):
    markup = "<img src=x onerror=alert(1)>\"'$$x^2$$ @x {{7*7}}</script>"
    run += markup
    values = {
        markup: switching(60)["mu"],
        "flat": np.zeros(60),
        "wild": np.resize([np.nan, np.inf, 1e308], 60),
    }
    with sr.Publisher(service.address, run, markup, chains=1, components=[f"{markup}[k]"]) as publisher:
        publisher.send_many(values)
    page = tab.page
    page.goto(f"{dashboard}?run={quote(run)}")
    tab.await_text("td", f"{markup}[0]")
    for selector in ("h1", "nav", ".chain-list", "#controls"):
        assert markup in tab.text(selector)
    assert page.input_value("[name=variable]") == f"{markup}[k]"
    assert markup[:12] in tab.text("#pair")
    eventually(lambda: run in page.title())

    def tooltip():
        line = tab.data("switching", "dash")
        page.mouse.move(0, 0)
        page.mouse.move(
            *tab.pixel("switching", np.mean(line["x"][0][:2]), np.mean(line["y"][0][:2])), steps=2
        )
        page.wait_for_timeout(100)
        return tab.text(".bk-tooltip-row-value")

    tab.await_dots("raw", 180)
    assert eventually(tooltip) == f"chain {markup}"
    for name, first in (("flat", 0.0), ("wild", np.nan)):
        page.select_option("[name=variable]", name)
        page.select_option("[name=y]", name)
        eventually(lambda: repr([y[0] * 1.0 for y in tab.data("raw", "dash")["y"]]) == f"[{first}]")  # noqa: B023
    assert page.locator("img, mjx-container").count() == 0
    tab.assert_clean()


def test_the_page_outlasts_the_service_a_rerun_and_its_own_server(tab, own_service):
    service = own_service()
    with serving_dashboard(Endpoint.of(service.address)) as url:
        tab.page.goto(url)
        tab.await_text("#notice", "The service is away")
        tab.await_text("#notice", "No runs yet")
        service.start()
        with sr.Publisher(service.address, "first", chains=1, components=COMPONENTS) as publisher:
            publisher.send_many(switching(50))
            tab.await_dots("raw", 150)
            eventually(lambda: tab.text("#notice") == "")
            tab.page.click("button[name=stop]")
            service.kill()
            tab.await_text("#notice", "The service is away")
            assert tab.page.is_disabled("button[name=stop]")
            assert tab.page.is_visible(".badge")
            assert tab.text(".state") == "unknown"
            tab.page.click("text=Stop the run")
            tab.await_text("#notice", "has not been stopped yet")
            publisher.send_many(switching(20))
            service.start()
            tab.await_dots("raw", 210)
            eventually(lambda: publisher.should_stop)
            eventually(lambda: tab.text("#notice") == "")
        tab.await_text(".about", "ended")
        publish(service.address, "first", count=10, chains=1, resume=True)
        tab.await_dots("raw", 240)
        publish(service.address, "first", count=15, chains=1)
        tab.await_dots("raw", 45)
        tab.await_text("nav", "first~1")
        tab.assert_clean()
    tab.await_text("#lost", "The dashboard has stopped")
    with serving_dashboard(Endpoint.of(service.address), port=urlsplit(url).port):
        tab.page.wait_for_selector("#lost", state="hidden")
        tab.await_text(".badge", "not converged")


def test_another_origin_can_neither_frame_the_page_nor_reach_its_socket_or_draws(tab, dashboard, tmp_path):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    attempts = """async (url) => {
        const frame = Object.assign(document.createElement("iframe"), { src: url })
        await new Promise((resolve) => { frame.onload = resolve; document.body.append(frame) })
        const socket = new WebSocket(url.replace("http", "ws") + "ws")
        return [
            await new Promise((done) => { socket.onopen = socket.onerror = (event) => done(event.type) }),
            await fetch(url + "draws.csv?run=any", { mode: "no-cors" }).then(() => "read", () => "error"),
        ]
    }"""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        try:
            tab.page.goto(f"http://127.0.0.1:{other.server_port}/")
            assert tab.page.evaluate(attempts, dashboard) == ["error", "error"]
            assert tab.page.frames[1].locator(".brand").count() == 0
        finally:
            other.shutdown()


def test_the_demo_opens_its_page_and_keeps_it_up_until_ctrl_c(tab, tmp_path, monkeypatch):
    opener, opened = tmp_path / "browser", tmp_path / "opened"
    opener.write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    opener.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(opener))
    with subprocess.Popen(
        [*COMMAND, "demo", "paper-k3", "--dashboard", "--seconds=1"],
        stdout=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            url = url_in(next(line for line in demo.stdout if "dashboard stays" in line))
            assert opened.read_text().strip() == url
            tab.page.goto(url)
            tab.await_text(".about", "ended")
            assert tab.text(".state") == "closed closed closed closed"
            tab.assert_clean()
            children = psutil.Process(demo.pid).children()
            demo.send_signal(signal.SIGINT)
            assert demo.wait(DEADLINE) == 0
            assert not any(child.is_running() for child in children)
        finally:
            demo.kill()
