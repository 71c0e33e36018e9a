import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from streamrelabel.sinks.plotting.palette import colour
from tests.running import eventually
from tests.sinks import scenes
from tests.sinks.dashboard.firefox import firefox

pytestmark = pytest.mark.integration


def test_firefox_draws_the_plots_and_follows_the_controls(dashboard, service, run, tmp_path):
    scenes.published(scenes.odd_chain, service.address, run, chains=3)
    with firefox(tmp_path) as browser:
        browser.ask("Navigate", url=f"{dashboard}?run={run}")
        eventually(lambda: "2 (odd)" in browser.text("#estimates"))
        browser.click("td button[value='tau']")
        eventually(lambda: "one chain" in browser.text("#colours"))
        assert browser.ask("GetCurrentURL").endswith("&variable=tau")
        plot = browser.ask("FindElement", using="css selector", value=".traces .plot")

        def shows_the_odd_chain_on_top():
            png = base64.b64decode(browser.ask("TakeScreenshot", id=next(iter(plot.values())), full=False))
            pixels = plt.imread(io.BytesIO(png))[..., :3]
            rows, _ = np.nonzero(np.abs(pixels - to_rgb(colour(2, 3))).max(axis=2) < 0.25)
            return len(rows) > 200 and np.quantile(rows, 0.95) < len(pixels) / 2

        eventually(shows_the_odd_chain_on_top)
        browser.click("[popovertarget]")
        assert browser.evaluate("document.querySelector('#downloads a').checkVisibility()")
