"""Recent problems, kept for `status` and logged at a rate that a flood cannot raise."""

import logging
import time

from streamrelabel.printable import printable

log = logging.getLogger("streamrelabel")
_KEPT, _LONGEST = 20, 500
_BURST, _A_SECOND = 20, 1


def failure_notice(run: str, failure: str) -> str:
    return f"run {run!r}: {failure}. Its draws are kept as sent, and flagged"


class Problems:
    """The latest few distinct problems of a run, or of the whole service."""

    def __init__(self) -> None:
        self._recent: dict[str, None] = {}

    def add(self, text: str) -> bool:
        """Return whether this is news."""
        if (text := printable(text[:_LONGEST])) in self._recent:
            return False
        self._recent[text] = None
        if len(self._recent) > _KEPT:
            del self._recent[next(iter(self._recent))]
        return True

    def recent(self) -> list[str]:
        return list(self._recent)


class RateLimit(logging.Filter):
    """Lets a burst of lines through, then one a second, saying how many were left out."""

    def __init__(self) -> None:
        super().__init__()
        self._allowance, self._when, self._dropped = float(_BURST), time.monotonic(), 0

    def filter(self, record: logging.LogRecord) -> bool:
        now = time.monotonic()
        self._allowance = min(_BURST, self._allowance + (now - self._when) * _A_SECOND)
        self._when = now
        if self._allowance < 1:
            self._dropped += 1
            return False
        self._allowance -= 1
        skipped = f" ({self._dropped:,} earlier lines were left out)" if self._dropped else ""
        record.msg, record.args = printable(record.getMessage()[:_LONGEST]) + skipped, None
        self._dropped = 0
        return True


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.addFilter(RateLimit())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
