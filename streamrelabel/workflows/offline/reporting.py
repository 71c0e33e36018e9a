"""The report on draws as they pass on their way to a file, and its HTML page."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from streamrelabel.diagnostics.monitor import ChainStatus, Monitor
from streamrelabel.draws import ChainId, Choice, Chunk
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria
from streamrelabel.report import Report
from streamrelabel.sinks.html_report import HtmlReport
from streamrelabel.workflows.offline.passes import Pairs


class Reporting:
    def __init__(self, layout: Layout, criteria: Criteria, html: Path | None) -> None:
        self._monitor = Monitor(layout, criteria)
        self._html = html
        self._page = HtmlReport(layout, criteria) if html else None

    def watching(self, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
        for chunk, choice in pairs:
            self._monitor.update(chunk, choice)
            if self._page:
                self._page.add(chunk, choice)
            yield chunk, choice

    def finish(
        self,
        run: str,
        statuses: Mapping[ChainId, ChainStatus],
        announced: int | None = None,
        ended: bool = True,
    ) -> Report:
        """Return the report, having written the page if one is wanted."""
        report: Report = self._monitor.report(run, statuses, announced=announced, ended=ended)
        if self._page and self._html:
            self._page.write(self._html, report)
        return report
