"""The report on finished draws, as a mapping that displays well and can write itself as a page."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from rich.console import Console

from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria, as_given
from streamrelabel.report import Report
from streamrelabel.sinks.html_parts import overview, styled, variables_table
from streamrelabel.sinks.plotting.panels import Panel
from streamrelabel.sinks.terminal import summary

_SHOWN_SCALARS = 40


class Diagnosis(dict[str, Any]):
    """A report, with the keys that docs/diagnostics.md describes. It is a dict, and valid JSON."""

    def __init__(
        self,
        report: Report,
        panels: list[Panel],
        layout: Layout,
        criteria: Criteria,
        made_by: Mapping[str, str],
    ) -> None:
        super().__init__(report)
        self._panels, self._options, self._made_by = panels, as_given(layout.options, criteria), made_by

    def to_html(self, path: str | Path) -> None:
        """Write one page with the verdict, plots, table, options and versions. It needs the `plot` extra."""
        from streamrelabel.sinks.html_report import write_html

        write_html(Path(path), self._report, self._panels, self._options, self._made_by)

    def __repr__(self) -> str:
        console = Console(file=(text := io.StringIO()), force_jupyter=False, color_system=None)
        console.print(summary(self._report))
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def __rich__(self) -> object:
        return summary(self._report)

    def _repr_html_(self) -> str:
        return str(styled(*overview(self._report), variables_table(self._report, _SHOWN_SCALARS)))

    @property
    def _report(self) -> Report:
        return cast(Report, self)
