"""One relabelling method a file, and the assignment solver."""

__all__: list[str] = []
