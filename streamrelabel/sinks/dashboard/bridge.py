"""The two models through which page.js and the server talk."""

from bokeh.core.properties import Bool, Int, List, Nullable, String
from bokeh.model import DataModel


class Choices(DataModel):
    """What the reader has chosen. Each control in the page is named for one of these."""

    variable = String(default="")
    x = String(default="")
    y = String(default="")
    hidden_chains = List(String, default=[])
    hidden_components = List(String, default=[])
    warmup = Bool(default=False)
    search = String(default="")
    sort = String(default="rhat")
    #: Against the column's usual order, which has the worst first.
    reverse = Bool(default=False)
    #: The id of a run that the reader has confirmed is to stop.
    stop = Nullable(Int, default=None)
    #: The browser asks for each refresh when it has drawn the last, so none piles up in a slow or hidden tab.
    frame = Int(default=0)


class Fragments(DataModel):
    """HTML for the page's slots of the same names. Only what changes is sent."""

    runs = String(default="")
    notice = String(default="")
    headline = String(default="")
    chains = String(default="")
    controls = String(default="")
    variable = String(default="")
    pair = String(default="")
    thinning = String(default="")
    ambiguous = String(default="")
    table = String(default="")
    #: The latest of the Choices' frames to have been answered.
    frame = Int(default=0)
