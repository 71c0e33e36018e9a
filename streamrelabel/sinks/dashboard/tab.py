"""One open browser tab: which run it shows, and what a refresh sends."""

from typing import Any

from bokeh.document import Document

from streamrelabel.report import Report
from streamrelabel.sinks.dashboard.bridge import Choices, Fragments
from streamrelabel.sinks.dashboard.convergence import Convergence
from streamrelabel.sinks.dashboard.densities import Densities
from streamrelabel.sinks.dashboard.markup import PAGE, render
from streamrelabel.sinks.dashboard.mixing import Autocorrelation, SwitchRate
from streamrelabel.sinks.dashboard.run_feed import Listing
from streamrelabel.sinks.dashboard.run_list import RunList
from streamrelabel.sinks.dashboard.scatter import Scatter
from streamrelabel.sinks.dashboard.selection import Selection
from streamrelabel.sinks.dashboard.table import arrange
from streamrelabel.sinks.dashboard.traces import Traces
from streamrelabel.sinks.plotting.quantities import Quantities
from streamrelabel.sinks.plotting.sample import Sample


class Tab:
    def __init__(self, run_list: RunList) -> None:
        self._run_list = run_list
        self._name: str | None = None
        self._choices, self._fragments = Choices(name="choices"), Fragments(name="fragments")
        self._convergence = Convergence()
        self._traces = Traces()
        self._panels = self._traces, Densities(), Scatter(), Autocorrelation(), SwitchRate()
        self._inputs: dict[str, tuple[Any, ...]] = {}

    def fill(self, document: Document) -> None:
        context: Any = document.session_context
        if named := context.request.arguments.get("run"):
            self._name = named[0].decode(errors="replace")
        document.title = "streamrelabel"
        document.template = PAGE  # type: ignore[assignment]  # Bokeh takes text too
        # A lost session is not worth resuming: page.js says so, and reloads once the server is back.
        document.config.update(reconnect_session=False, notify_connection_status=False, notifications=None)
        plots = [plot for panel in (self._convergence, *self._panels) for plot in panel.plots]
        for root in (self._choices, self._fragments, *plots):
            document.add_root(root)
        self._choices.on_change("frame", lambda attr, old, new: self._answer(new))
        self._choices.on_change("stop", lambda attr, old, new: self._stop())
        self._refresh()

    def _answer(self, frame: int) -> None:
        try:
            self._refresh()
        finally:  # or one failure would freeze the page for good
            self._fragments.frame = frame

    def _stop(self) -> None:
        if (run_id := self._choices.stop) is not None:
            self._run_list.stop(run_id)
            self._choices.stop = None

    def _refresh(self) -> None:
        run_list, fragments = self._run_list, self._fragments
        listing = self._find_run()
        feed = run_list.feed(listing) if listing else None
        report, sample = (feed.report, feed.sample) if feed else (None, None)
        is_away = bool(run_list.absence)
        fragments.runs = render("runs", run_list.runs or [], self._name, report, is_away)
        fragments.notice = render("notice", run_list, self._name, listing, feed)
        if listing and report and sample:
            fragments.headline = render("headline", listing, report, is_away)
            self._show_report(report, sample.quantities, is_away)
            self._show_draws(sample, report)
        else:
            fragments.headline = ""

    def _find_run(self) -> Listing | None:
        """A tab that names no run takes the newest, an open one if there is any, and stays with its name."""
        runs = self._run_list.runs or []
        if self._name is None and runs:
            self._name = min(runs, key=lambda run: run["ended"])["run"]
        return next((run for run in runs if run["run"] == self._name), None)

    def _show_report(self, report: Report, quantities: Quantities, is_away: bool) -> None:
        choices, fragments = self._choices, self._fragments
        if self._changed("report", report, is_away):
            fragments.components = render("components", report)
            fragments.chains = render("chains", report, is_away)
            fragments.estimates = render("estimates", report)
            fragments.ambiguous = render("ambiguous", report)
            self._convergence.show(report)
        if self._changed("table", report, choices.search, choices.sort, choices.reverse):
            found = arrange(report["variables"], choices.search, choices.sort, choices.reverse)
            fragments.table = render("table", report, found, quantities, choices)

    def _show_draws(self, sample: Sample, report: Report) -> None:
        choices, fragments, quantities = self._choices, self._fragments, sample.quantities
        chosen = choices.variable, choices.x, choices.y
        filters = choices.warmup, choices.hidden_chains, choices.hidden_components
        if not self._changed("plots", sample, sample.seen, report, *chosen, *filters):
            return
        selection = Selection(sample, report, choices)
        for panel in self._panels:
            panel.show(selection)
        fragments.controls = render("controls", report, selection, choices)
        fragments.thinning = render("thinning", selection, self._traces, quantities, choices)
        fragments.colours, fragments.ridges = render("colours", selection), render("ridges", selection)
        if self._changed("menus", sample, len(quantities.all), *chosen):
            fragments.variable = render("variable", quantities, selection)
            fragments.pair = render("pair", quantities, selection)

    def _changed(self, part: str, *inputs: Any) -> bool:
        """Whether a part of the page has other inputs than when it was last drawn."""
        changed = self._inputs.get(part) != inputs
        self._inputs[part] = inputs
        return changed
