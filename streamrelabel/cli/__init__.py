"""Argument parsing and wiring."""

__all__: list[str] = []
