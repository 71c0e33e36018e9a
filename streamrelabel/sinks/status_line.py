"""One line of status beside a sampler that draws its own progress bar.

Samplers redraw their bars by moving the cursor, each with a library of its own, so anything printed among
them is garbled. The status therefore takes the terminal's last row, and scrolling is confined to the rows
above it. Where that cannot be done, as in a log file, each change of verdict is a plain line.
"""

import contextlib
import os
import sys

from rich.cells import set_cell_size

from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import (
    count,
    findings,
    forecast,
    is_warming_up,
    progress,
    remarks,
    sparkline,
    standing,
    worst_rhat,
)
from streamrelabel.sinks.verdicts import UNFINISHED, badge

_SAVE, _RESTORE, _ERASE_ROW, _SCROLL_ALL = "\x1b7", "\x1b8", "\x1b[2K", "\x1b[r"
# Go down a row, which scrolls if the cursor is on the last; erase what a resize left below; go up again.
_MAKE_ROOM = f"{_SAVE}{_SCROLL_ALL}{_RESTORE}\x1bD{_SAVE}\r\x1b[J{_RESTORE}\x1b[A"
_COLOURS = {"converged": 32, "chains-disagree": 31, "check-labels": 31, "sampling": 36, UNFINISHED: 33}
_LEAST_ROWS = 5


class StatusLine:
    """Writes to standard error. One thread at a time may use it."""

    def __init__(self) -> None:
        self._stream = sys.stderr
        self._terminal = _own_terminal()
        self._rows = 0  # the terminal's height when its last row was taken
        self._verdict = "waiting"

    def say(self, note: str) -> None:
        """Print a line. Rich's bars replace sys.stderr to keep it above them, and the others redraw."""
        over_a_bar = self._terminal is not None and sys.stderr is self._stream
        with contextlib.suppress(OSError, ValueError):  # a closed pipe must not cost the result
            start = f"\r{_ERASE_ROW}" * over_a_bar
            print(f"{start}streamrelabel: {printable(note)}", file=sys.stderr, flush=True)

    def show(self, report: Report) -> None:
        if self._terminal is not None:
            self._paint(self._terminal, report)
        elif report["verdict"] != self._verdict:
            self._verdict = report["verdict"]
            self.say(standing(report))

    def finish(self, report: Report | None) -> None:
        """Give the last row back, and print the report on the returned draws."""
        if self._terminal is not None and self._rows:
            _write(self._terminal, f"{_SAVE}{_SCROLL_ALL}\x1b[{self._rows};1H{_ERASE_ROW}{_RESTORE}")
        if report:
            for line in (standing(report), *findings(report), *remarks(report)):
                self.say(line)

    def _paint(self, terminal: int, report: Report) -> None:
        columns, rows = os.get_terminal_size(terminal)
        if rows < _LEAST_ROWS or not _is_in_foreground(terminal):
            return
        room = "" if rows == self._rows else _MAKE_ROOM
        self._rows = rows
        text = set_cell_size(printable(f" {status(report)}"), columns - 1)
        colour = "" if os.environ.get("NO_COLOR") else f";{_COLOURS.get(badge(report).kind, 39)}"
        row = f"\x1b[1;{rows - 1}r\x1b[{rows};1H{_ERASE_ROW}\x1b[0;7{colour}m{text}\x1b[0m"
        _write(terminal, f"{room}{_SAVE}{row}{_RESTORE}")


def status(report: Report) -> str:
    """Return the report in a line, with what matters most first, since a narrow terminal cuts its end."""
    if is_warming_up(report):
        newest = max(report["chains"], key=lambda chain: chain["warmup"])
        trace = sparkline(newest.get("warmup_trace", []))
        parts = [progress(report), trace and f"{report.get('warmup_trace_of', '')} {trace}"]
    else:
        ahead = forecast(report)
        parts = [
            badge(report).text,
            worst_rhat(report),
            f"ESS {count(report['min_ess_bulk'])}",
            f"about {ahead}" if ahead else report["reason"],
        ]
    return " | ".join(filter(None, parts))


def _own_terminal() -> int | None:
    """Return standard error's descriptor, if that is a terminal with a cursor that can be moved."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if os.name == "posix" and sys.stderr.isatty() and os.environ.get("TERM", "dumb") != "dumb":
            return sys.stderr.fileno()
    return None


def _is_in_foreground(terminal: int) -> bool:
    try:
        return os.tcgetpgrp(terminal) == os.getpgrp()
    except OSError:  # it is not this process's controlling terminal, so no shell is sharing it
        return True


def _write(terminal: int, text: str) -> None:
    """Write in one call, so that a progress bar's output cannot come in the middle."""
    with contextlib.suppress(OSError):
        os.write(terminal, text.encode(errors="replace"))
