"""A browser tab that notes what its page logs and asks for, and reads what its plots hold."""

import re
from urllib.parse import urlsplit

import numpy as np

from tests.running import DEADLINE, eventually

_GLYPH_DATA = """([name, column]) => {
    const sources = Bokeh.documents[0].get_model_by_name(name).renderers.map((each) => each.data_source)
    const plain = (value) => value?.length > -1 && typeof value != "string" ? Array.from(value, plain) : value
    const { data } = sources.find((source) => column in source.data)
    return Object.fromEntries(Object.entries(data).map(([key, values]) => [key, plain(values)]))
}"""
_PLOT_VIEW = "Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name(name))"


def url_in(line):
    found = re.search(r"http://\S+", line)
    assert found, line
    return found[0]


class Tab:
    def __init__(self, context):
        self.complaints, self.strays = [], []
        context.set_default_timeout(1000 * DEADLINE)
        context.route(lambda url: urlsplit(url).hostname != "127.0.0.1", self._turn_back)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("dialog", lambda dialog: (self.complaints.append(dialog.message), dialog.dismiss()))

    def text(self, selector):
        return " ".join(" ".join(self.page.locator(selector).all_text_contents()).split())

    def await_text(self, selector, text):
        self.page.locator(selector).filter(has_text=text).first.wait_for()

    def data(self, plot, column):
        """Return the data of the plot's glyph that has this column."""
        return self.page.evaluate(_GLYPH_DATA, [plot, column])

    def dots(self, plot):
        return {name: np.array(values) for name, values in self.data(plot, "cloud").items()}

    def await_dots(self, plot, count):
        eventually(lambda: len(self.dots(plot)["x"]) == count)
        return self.dots(plot)

    def y_limits(self, plot):
        script = f"(name) => {{ const {{ start, end }} = {_PLOT_VIEW}.model.y_range; return [start, end] }}"
        return self.page.evaluate(script, plot)

    def pixel(self, plot, x, y):
        """Scroll a plot into view, and return where in the window a point of it is."""
        script = f"""([name, x, y]) => {{
            const {{ el, frame }} = {_PLOT_VIEW}
            el.scrollIntoView({{ block: "center" }})
            const {{ left, top }} = el.getBoundingClientRect()
            return [left + frame.x_scale.compute(x), top + frame.y_scale.compute(y)]
        }}"""
        return self.page.evaluate(script, [plot, x, y])

    def assert_clean(self):
        assert (self.complaints, self.strays) == ([], [])

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)

    def _turn_back(self, route):
        self.strays.append(route.request.url)
        route.abort()
