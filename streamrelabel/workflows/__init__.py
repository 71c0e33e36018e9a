"""Whole jobs that join the other parts: relabel files, follow files, export a run, the demo."""

__all__: list[str] = []
