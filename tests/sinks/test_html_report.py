import datetime

import pytest

import streamrelabel as sr
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.sinks.html_report import check_html_path, write_run_html
from tests.sinks import scenes
from tests.sinks.dashboard.conftest import browser  # noqa: F401
from tests.streams import final_report, switching

NAME = '<img src=x onerror="alert(1)">$\\frac$&amp;'


@pytest.fixture(scope="module")
def page(service, tmp_path_factory):
    for chain in (0, NAME):
        with sr.Publisher(service.address, NAME, chain, chains=2, components=f"{NAME}[k]") as publisher:
            publisher.send_many({NAME: switching(400, chain == 0)["mu"]})
    final_report(service.address, NAME)
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_run_html(Endpoint.of(service.address), NAME, path)
    return path


@pytest.mark.slow
def test_the_page_is_one_file_with_no_script_or_link(page):
    text = page.read_text()
    assert list(page.parent.iterdir()) == [page]
    assert text.count("<img") == text.count('<img src="data:image/png') == 2
    assert not any(word in text for word in ("<script", "<link", "http:", "https:"))
    assert all(word in text for word in ("converged", "components=", "max_rhat=1.01", "numpy "))


@pytest.mark.integration
def test_a_browser_with_no_network_shows_the_plots_and_names_as_text(page, browser):  # noqa: F811
    with browser.new_context(offline=True) as context:
        tab, requests = context.new_page(), []
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(page.as_uri())
        assert tab.inner_text("h1") == NAME
        assert f"{NAME}[0]" in tab.locator("tbody td").all_inner_texts()
        assert tab.evaluate("document.images[0].naturalWidth") > 1000
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]


@pytest.fixture(scope="module")
def awkward():
    draws, options = scenes.finished(scenes.awkward)
    return sr.diagnose(draws, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no font")
def test_the_page_is_dated_explains_its_terms_and_may_go_to_the_home_folder(awkward, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    days = [datetime.date.today()]
    awkward.to_html("~/r.html")
    text = (tmp_path / "r.html").read_text()
    assert any(f"Written on {day}" in text for day in [*days, datetime.date.today()])
    assert all(f"{term}: " in text for term in ("Switching", "Margin"))


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:no font")
def test_the_page_can_be_read_on_paper_on_a_phone_and_without_its_style(awkward, browser, tmp_path):  # noqa: F811
    awkward.to_html(path := tmp_path / "r.html")
    with browser.new_context(viewport={"width": 390, "height": 800}) as context:
        tab = context.new_page()
        tab.goto(path.as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") == 390
        assert tab.is_visible("img.narrow")
        # The picture has 200 dots an inch, and its smallest text has 7.5 points.
        assert tab.evaluate("document.images[1].width / document.images[1].naturalWidth") * 200 * 7.5 / 72 > 9
        summary = tab.locator(".scroll", has_text="bulk ESS")
        assert summary.evaluate("(box) => (box.scrollLeft = 1000, box.scrollLeft)") > 100
        assert summary.locator("td").first.bounding_box()["x"] >= 0

        tab.set_viewport_size({"width": 688, "height": 1000})  # A4 less its margins
        tab.emulate_media(media="print")
        ends = "(cells) => Math.max(...cells.map((cell) => cell.getBoundingClientRect().right))"
        assert tab.locator("td").evaluate_all(ends) <= 688.5
        assert tab.locator(".badge").evaluate("(badge) => getComputedStyle(badge).color") == "rgb(0, 105, 77)"

        tab.set_content(awkward._repr_html_())
        tab.locator("style").evaluate_all("(styles) => styles.forEach((style) => style.remove())")
        assert "converged robust" in tab.inner_text("body")
        assert f"Least bulk ESS {awkward['min_ess_bulk']:,.0f} needs over 400" in tab.inner_text("body")


@pytest.mark.parametrize(
    ("name", "cause"), [("", "is a folder"), ("draws.csv", "end in .html"), ("no/a.html", "not a folder")]
)
def test_a_path_that_will_not_do_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(sr.InputError, match=cause):
        check_html_path(tmp_path / name)
