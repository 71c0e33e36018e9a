"""One self-contained HTML page on a run: verdict, plots, tables, options and versions. It has no script."""

import base64
import io
import os
import platform
import reprlib
import time
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import numpy as np

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import Error, InputError, import_extra
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import as_given
from streamrelabel.report import Report
from streamrelabel.sinks.figures import component_labels, is_relabelled, label_sets
from streamrelabel.sinks.html_parts import (
    Html,
    components_tables,
    disagreement_tables,
    overview,
    styled,
    table,
    tag,
    variables_table,
)
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.panels import Panel, choose_panels
from streamrelabel.sinks.plotting.sample import Sample
from streamrelabel.sinks.stored_run import blocks_so_far, layout_of, naming_of
from streamrelabel.sinks.verdicts import badge
from streamrelabel.sinks.view import chains_table, glossary

_MOST_SCALARS = 500
_MOST_CHAINS = 64
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 24px auto; padding: 0 16px; max-width: 900px; background: white; color: #1c2430 }
h1 { font-size: 22px; overflow-wrap: anywhere } h2 { margin: 24px 0 0; font-size: 15px }
img, table { width: 100% } code { white-space: normal; overflow-wrap: anywhere }
tr > :first-child { position: sticky; left: 0; z-index: 1; background: white }
.narrow { display: none }
@media screen and (max-width: 560px) { .wide { display: none } .narrow { display: block } }
@page { margin: 14mm }
@media print {
  body { margin: 0; padding: 0 } h2 { break-after: avoid } tr, img { break-inside: avoid }
  html .streamrelabel table { font-size: 10px } html .streamrelabel .scroll { overflow: visible }
  html .streamrelabel.streamrelabel :is(th, td) { padding: 2px 5px } tr > :first-child { position: static }
  html .streamrelabel td:first-child > span { width: auto }
}
"""


def check_html_path(path: Path) -> Path:
    """Raise now if the page could not be written later. Return the path, with any ~ expanded."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111, as Path.expanduser raises for an unknown user
    import_extra("matplotlib", "plot")
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the report's file, as in {path / 'report.html'}")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page, so its name must end in .html, and {path} does not")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {path.parent} is not a folder that you can write in")
    return path


def write_run_html(endpoint: Endpoint, name: str, path: Path) -> None:
    """Write the page on the draws that a service has of a run."""
    with Connection(endpoint) as connection:
        layout, criteria = layout_of(run := connection.describe(name))
        classified = [name for name, letter in layout.label_sets.items() if letter == FIRST]
        classified = list(filter(None, [layout.options.probabilities])) or classified
        report = connection.report(name, classification=bool(classified))
    sample = Sample(layout, criteria.discard, naming_of(run))
    for block in blocks_so_far(endpoint, run):
        sample.add(block)
    fit, tables = None, report.get("classification") or {}
    if rows := [np.array(tables[each], float).reshape(-1, layout.k) for each in classified if each in tables]:
        fit = (
            Fit(np.vstack(rows), component_labels(label_sets(report)[FIRST])) if any(map(len, rows)) else None
        )
    write_html(path, report, choose_panels(sample, report), as_given(layout.options, criteria), fit=fit)


def write_html(
    path: Path,
    report: Report,
    panels: list[Panel],
    options: Mapping[str, object],
    sampler_version: Mapping[str, str] | None = None,
    fit: Fit | None = None,
) -> None:
    """Write the page, replacing any file at `path` only once the page is whole."""
    path, chains = check_html_path(path), chains_table(report, _MOST_CHAINS)
    versions = {**(sampler_version or {}), **_versions()}
    settings = {"method": report["method"], **options, **report["criteria"]}
    both_ways = " before and after relabelling" * is_relabelled(report)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", f"{report['run']}: {badge(report).text}"),
        tag("style", Html(_STYLE)),
    )
    body = styled(
        tag("h1", report["run"]),
        tag("p", f"Written on {time.strftime('%Y-%m-%d at %H:%M %Z')}", kind="quiet"),
        *overview(report),
        *disagreement_tables(report, _MOST_CHAINS),
        *([tag("h2", "Components"), *tables] if (tables := components_tables(report, _MOST_SCALARS)) else []),
        tag("h2", "Draws"),
        tag("img", src=_picture(panels, report, fit), alt=f"Traces{both_ways}, and densities", kind="wide"),
        tag("img", src=_picture(panels, report, fit, narrow=True), alt=f"Traces{both_ways}", kind="narrow"),
        tag("h2", "Summary"),
        variables_table(report, _MOST_SCALARS),
        tag("h2", "Chains"),
        table(chains),
        *(tag("p", sentence, kind="quiet") for sentence in glossary(chains)),
        tag("h2", "Options"),
        tag("p", tag("code", ", ".join(f"{name}={_brief(value)}" for name, value in settings.items()))),
        tag("h2", "Versions"),
        tag("p", ", ".join(f"{name} {version}" for name, version in versions.items())),
    )
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n", "utf-8")
        draft.replace(path)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _picture(panels: list[Panel], report: Report, fit: Fit | None, *, narrow: bool = False) -> str:
    from streamrelabel.sinks.plotting.paper import Figure, draw

    figure, png = Figure(), io.BytesIO()
    draw(figure, panels, report, fit, narrow=narrow)
    figure.savefig(png, format="png", dpi=200, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"


def _brief(value: object) -> str:
    """Names are given in full, and arrays such as `data` in outline."""
    if isinstance(value, tuple | list):
        return repr(list(value))
    return repr(value) if isinstance(value, str) else reprlib.repr(value)


def _versions() -> dict[str, str]:
    versions = {}
    for name in ("streamrelabel", "numpy", "scipy", "numba"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # as when it is run from a checkout
            versions[name] = "(not installed)"
    return versions | {"Python": platform.python_version()}
