"""One chosen value against another, coloured by component, or else by chain."""

import itertools

from streamrelabel.sinks.dashboard.glyphs import AxisLimits, Dots, Marks
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.dashboard.selection import Selection
from streamrelabel.sinks.plotting.summaries import bulk

_DOTS = 6000


class Scatter:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("scatter")]
        self._dots, self._limits = Dots(plot), AxisLimits(plot)

    def show(self, selection: Selection) -> None:
        across, up = selection.count(selection.x), selection.count(selection.y)
        step = selection.step(max(across, up), _DOTS)
        clouds, is_grouped = [], [name in selection.letters for name in (selection.x, selection.y)]
        for chain in [] if selection.is_unrelated else selection.chains:
            xs, ys = (list(selection.lines(name, [chain])) for name in (selection.x, selection.y))
            # A single value goes with each component of the other in turn.
            for x, y in itertools.product(xs, ys):
                if all(is_grouped) and x.scalar.component != y.scalar.component:
                    continue
                owner = y if is_grouped[1] else x
                clouds.append(Marks(x.relabelled[::step], y.relabelled[::step], owner.colour, owner.label))
        self._dots.show(clouds)
        self._limits.show(bulk([each.x for each in clouds]), bulk([each.y for each in clouds]))
