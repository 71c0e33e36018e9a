"""The socket loop, and a run's life from its first draw to its final report."""

__all__: list[str] = []
