"""A report as HTML, for a notebook and for the page. All text is escaped, so a sampler's names stay text."""

import html

from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks import verdicts, view
from streamrelabel.sinks.component_view import component_tables
from streamrelabel.sinks.figures import about, findings, remarks
from streamrelabel.sinks.fitting import fits, fitted

_MOST_ESTIMATES = 12
_ACROSS = 100  # characters of a table, on a page or on A4
# Colours are given only where they carry meaning, so that the rest follows a notebook's light or dark theme.
_STYLE = """
.streamrelabel { max-width: 900px; font: 13px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums }
.streamrelabel.streamrelabel p { margin: 6px 0; text-align: left; overflow-wrap: anywhere }
.streamrelabel .badge { margin-right: 6px; padding: 2px 11px; border-radius: 12px;
  background: var(--tone, #5d6877); color: white; font-weight: 600; white-space: nowrap }
.streamrelabel .sampling { --tone: #0b5f96 }
.streamrelabel .converged { --tone: #00694d }
.streamrelabel .unfinished { --tone: #7a5a00 }
.streamrelabel .chains-disagree, .streamrelabel .check-labels { --tone: #a84300 }
.streamrelabel .quiet { opacity: 0.7 }
.streamrelabel :is(.failing, .alarming) { color: #d55e00; font-weight: 600 }
.streamrelabel .remark { padding-left: 9px; border-left: 3px solid #e69f00 }
.streamrelabel .tiles { display: flex; flex-wrap: wrap; gap: 8px; margin: 8px 0 }
.streamrelabel .tiles > div { flex: auto; padding: 6px 12px; border: 1px solid #8884; border-radius: 8px }
.streamrelabel .tiles > div > * { display: block }
.streamrelabel .tiles b { font-size: 19px; white-space: nowrap }
.streamrelabel progress { width: 100%; height: 8px; accent-color: #0b5f96 }
.streamrelabel td progress { width: 90px }
.streamrelabel .scroll { overflow-x: auto }
.streamrelabel.streamrelabel table { margin: 8px 0; border-collapse: collapse; table-layout: auto }
.streamrelabel.streamrelabel :is(th, td) { padding: 3px 8px; border-bottom: 1px solid #8884;
  text-align: right; white-space: nowrap }
.streamrelabel.streamrelabel tr > :first-child { text-align: left }
.streamrelabel :is(th, td:first-child) > span { display: inline-block; width: max-content;
  max-width: min(24em, 36vw); white-space: normal; overflow-wrap: anywhere }
.streamrelabel.streamrelabel th + th > span { max-width: min(20ch, 36vw) }
.streamrelabel .stacked td .quiet { display: block }
@media print {
  .streamrelabel .badge { border: 2px solid; background: none; color: var(--tone, #1c2430) }
}
"""


class Html(str):
    """Text that is already HTML."""


def tag(name: str, *children: object, kind: str = "", **attributes: object) -> Html:
    """Return an element of class `kind`. Children that are not Html are escaped.

    >>> tag("p", "a < b", tag("b", 1), kind="remark")
    '<p class="remark">a &lt; b<b>1</b></p>'
    """
    attributes |= {"class": kind} if kind else {}
    opening = name + "".join(f' {key}="{html.escape(str(value))}"' for key, value in attributes.items())
    inner = "".join(each if isinstance(each, Html) else html.escape(printable(each)) for each in children)
    return Html(f"<{opening}>" if name in ("img", "meta") else f"<{opening}>{inner}</{name}>")


def styled(*parts: object) -> Html:
    """Wrap parts with their style, and keep a notebook from reading a name with $ signs as TeX.

    An untrusted notebook removes the style, so the parts must also read well without it.
    """
    return tag("div", tag("style", Html(_STYLE)), *parts, kind="streamrelabel tex2jax_ignore mathjax_ignore")


def badge(verdict: verdicts.Badge) -> Html:
    return tag("b", verdict.text, kind=f"badge {verdict.kind}")


def overview(report: Report) -> list[Html]:
    """Return the verdict with its reason, the headline figures, and the findings and remarks."""
    method = tag("span", about(report), kind="quiet")
    parts = [tag("p", badge(verdicts.badge(report)), " ", method), tag("p", report["reason"])]
    if any(report["draws"].values()):
        parts.append(tag("div", *map(_tile, view.tiles(report)), kind="tiles"))
    parts += [tag("p", finding) for finding in findings(report)]
    return parts + [tag("p", remark, kind="remark") for remark in remarks(report)]


def components_tables(report: Report, most: int) -> list[Html]:
    return list(map(table, component_tables(report, most, _MOST_ESTIMATES)))


def disagreement_tables(report: Report, most: int) -> list[Html]:
    title = tag("p", "Each chain's own means and sds, where the chains differ most:")
    return [tag("div", title, table(shown)) for shown in view.estimates_by_chain(report, most)]


def variables_table(report: Report, most: int) -> Html:
    return table(view.scalars_table(report, most, without=("mcse_mean",)))


def table(shown: view.Table) -> Html:
    """Return a table, or several if it is too wide for a page even with each note under its figure."""
    is_stacked = not fits(shown, _ACROSS)
    blocks = fitted(shown, _ACROSS, "\n" if is_stacked else " ")
    rest = [tag("p", blocks[-1].rest, kind="quiet")] if blocks[-1].rest else []
    return tag("div", *map(_block, blocks), *rest, kind="stacked" * is_stacked)


def _block(shown: view.Table) -> Html:
    head = tag("thead", tag("tr", *(tag("th", tag("span", heading)) for heading in shown.headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", _cell(cell)) for cell in row)) for row in shown.rows))
    return tag("div", tag("table", head, body), kind="scroll")


def _tile(tile: view.Tile) -> Html:
    title, note = (tag("span", each, kind="quiet") for each in (tile.title, tile.note))
    return tag("div", title, " ", tag("b", tile.before and f"{tile.before} → ", _cell(tile.value)), " ", note)


def _cell(cell: view.Cell | view.Bar) -> Html:
    if isinstance(cell, view.Bar):
        return tag("progress", value=cell.done, max=cell.total)
    note = [" ", tag("span", cell.note, kind="quiet")] if cell.note else []
    return tag("span", cell.text, *note, kind=cell.tone)
