"""A run's report: its statistics, the checks of its chains and labels, and the verdict."""

__all__: list[str] = []
