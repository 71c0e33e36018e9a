"""The two Bokeh models that page.js and the server exchange."""

from typing import Any

from bokeh.core.properties import Bool, Int, List, Nullable, String
from bokeh.model import DataModel


class Choices(DataModel):
    """What the reader has chosen. Each control in the page is named for one of these."""

    variable: Any = String(default="")
    x: Any = String(default="")
    y: Any = String(default="")
    hidden_chains: Any = List(String, default=[])
    hidden_components: Any = List(String, default=[])
    warmup: Any = Bool(default=False)
    search: Any = String(default="")
    sort: Any = String(default="rhat")
    #: Against the column's usual order, which has the worst first.
    reverse: Any = Bool(default=False)
    #: The id of a run that the reader has confirmed is to stop.
    stop: Any = Nullable(Int, default=None)
    #: The browser asks for each refresh when it has drawn the last, so none piles up in a slow or hidden tab.
    frame: Any = Int(default=0)


class Fragments(DataModel):
    """HTML for the page's slots of the same names. Only what changes is sent."""

    runs: Any = String(default="")
    notice: Any = String(default="")
    headline: Any = String(default="")
    components: Any = String(default="")
    chains: Any = String(default="")
    estimates: Any = String(default="")
    controls: Any = String(default="")
    variable: Any = String(default="")
    colours: Any = String(default="")
    ridges: Any = String(default="")
    pair: Any = String(default="")
    thinning: Any = String(default="")
    ambiguous: Any = String(default="")
    table: Any = String(default="")
    #: The latest of the Choices' frames to have been answered.
    frame: Any = Int(default=0)
