"""One display or logger a file."""

__all__: list[str] = []
