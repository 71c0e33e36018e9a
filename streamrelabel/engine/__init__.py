"""Draws in, permutations out: what the service, Relabeller and the file commands all drive."""

__all__: list[str] = []
