"""The socket loop, a run's life, and the store."""

__all__: list[str] = []
