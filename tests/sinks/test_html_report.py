import pytest

import streamrelabel as sr
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.sinks.html_report import check_html_path, write_run_html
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


def test_the_page_is_one_file_with_no_script_or_link(page):
    text = page.read_text()
    assert list(page.parent.iterdir()) == [page]
    assert text.count("<img") == text.count('<img src="data:image/png') == 1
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


@pytest.mark.parametrize(
    ("name", "cause"), [("", "is a folder"), ("draws.csv", "end in .html"), ("no/a.html", "not a folder")]
)
def test_a_path_that_will_not_do_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(sr.InputError, match=cause):
        check_html_path(tmp_path / name)
