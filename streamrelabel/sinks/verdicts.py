"""How a verdict is shown. Its name speaks of a run that goes on, so an ended run may need other words."""

from typing import NamedTuple

from streamrelabel.report import Report

#: The kind of badge of a run that ended before its work was done.
UNFINISHED = "unfinished"

_AT_THE_END = {"sampling": "not converged", "waiting": "incomplete"}


class Badge(NamedTuple):
    text: str
    kind: str  #: decides its colour: a verdict's name, or UNFINISHED


def badge(report: Report) -> Badge:
    """Return the verdict as every view shows it."""
    if report["verdict"] == "converged" and (report.get("interrupted") or _ended_early(report)):
        how = "interrupted" if report.get("interrupted") else "ended early"
        return Badge(f"converged, but {how}", UNFINISHED)
    return listed_badge(report["verdict"], report["ended"])


def listed_badge(verdict: str, ended: bool) -> Badge:
    """Return the same for a run of which only the list of runs is at hand.

    >>> listed_badge("sampling", ended=True).text, listed_badge("sampling", ended=False).text
    ('not converged', 'sampling')
    """
    if ended and verdict in _AT_THE_END:
        return Badge(_AT_THE_END[verdict], UNFINISHED)
    return Badge(verdict, verdict)


def stage(report: Report) -> str:
    return "ended" if report["ended"] else "stopping" if report.get("stopping") else "live"


def shortfalls(report: Report) -> list[str]:
    """Return a sentence each on an early end, and on the chains that it cost."""
    sentences, chains = [], report["chains"]
    if report.get("interrupted"):
        sentences.append("Sampling was interrupted, so these figures are of the draws until then.")
    elif _ended_early(report):
        received, announced = (sum(each[key] or 0 for each in chains) for key in ("received", "length"))  # type: ignore[literal-required]
        sentences.append(f"The run ended early, with {received:,} of the {announced:,} draws announced.")
    present, expected = sum(chain["draws"] > 0 for chain in chains), report["announced_chains"] or 0
    # The reason for `waiting` says this itself.
    if report["ended"] and present < expected and report["verdict"] != "waiting":
        sentences.append(f"Chains were dropped: these figures are of only {present:,} of the {expected:,}.")
    return sentences


def _ended_early(report: Report) -> bool:
    """Whether the chains sent fewer draws than they announced, and not because the stopping rule was met."""
    chains = report["chains"]
    if not report["ended"] or (report["criteria"]["auto_stop"] and report["verdict"] == "converged"):
        return False
    missing = (chain["length"] - chain["received"] - chain["gaps"] for chain in chains if chain["length"])
    return all(chain["length"] for chain in chains) and sum(missing) > 0
