"""The page's HTML. Every value is escaped on its way in, so a sampler's names stay text."""

import time
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from streamrelabel.printable import printable
from streamrelabel.sinks import component_view, figures, verdicts, view
from streamrelabel.sinks.dashboard import download, selection, table
from streamrelabel.sinks.names import shortened
from streamrelabel.sinks.plotting import palette

_FOLDER = Path(__file__).parent
#: Bokeh fills this one in, as an extension of its own template.
PAGE = (_FOLDER / "page.html").read_text(encoding="utf-8")

_environment = Environment(
    loader=FileSystemLoader(_FOLDER),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: value if isinstance(value, Markup) else printable(value),
)
_environment.filters |= {
    "number": figures.count,
    "printable": printable,
    "quote": lambda name: quote(name, safe=""),
    "moment": lambda seconds: time.strftime("%d %b %H:%M", time.localtime(seconds)),
}
_environment.globals |= {
    "palette": palette,
    "plotting": selection,
    "summary": table,
    "figures": figures,
    "verdicts": verdicts,
    "view": view,
    "shortened": shortened,
    "has_netcdf": download.has_netcdf,
    "component_view": component_view,
}
_macros = _environment.get_template("fragments.html").module


def render(fragment: str, *arguments: Any) -> str:
    """Call the macro of this name in fragments.html."""
    return str(getattr(_macros, fragment)(*arguments)).strip()
