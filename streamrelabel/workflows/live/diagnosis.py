"""The report on finished draws, as a mapping that displays well and can write itself as a page."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from rich.console import Console

from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import Criteria, as_given
from streamrelabel.report import Report
from streamrelabel.sinks.component_view import component_frame
from streamrelabel.sinks.html_parts import (
    components_tables,
    disagreement_tables,
    overview,
    styled,
    variables_table,
)
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.panels import Panel
from streamrelabel.sinks.terminal import summary
from streamrelabel.spelling import respelled_report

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
        fit: Fit | None = None,
    ) -> None:
        super().__init__(respelled_report(report))
        self._fit = fit
        self._panels, self._options, self._made_by = panels, as_given(layout.options, criteria), made_by

    def components(self, label_set: str = FIRST, *, spare: bool = False) -> Any:
        """Return a pandas DataFrame with a row for each component, under the user's own names.

        Each estimate has its mean, sd and 90% interval, as `mu`, `mu_sd`, `mu_q5` and `mu_q95`. Then come
        the expected `size` and `share`, the worst `rhat`, `rhat_raw` and `ess_bulk`, and the `overlaps`.

        Args:
            label_set: the letter of the label set, where there are several.
            spare: give the components that are mostly empty too, and mark them.
        """
        return component_frame(self._report, label_set, spare)

    def to_html(self, path: str | Path) -> None:
        """Write one page with the verdict, plots, table, options and versions. It needs the `plot` extra."""
        from streamrelabel.sinks.html_report import write_html

        write_html(Path(path), self._report, self._panels, self._options, self._made_by, self._fit)

    def __repr__(self) -> str:
        console = Console(file=(text := io.StringIO()), force_jupyter=False, color_system=None)
        console.print(summary(self._report, console.width))
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def __rich__(self) -> object:
        return summary(self._report, Console().width)

    def _repr_html_(self) -> str:
        report, most = self._report, _SHOWN_SCALARS
        tables = *disagreement_tables(report, most), *components_tables(report, most)
        return str(styled(*overview(report), *tables, variables_table(report, most)))

    @property
    def _report(self) -> Report:
        return cast(Report, self)
