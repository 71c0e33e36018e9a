"""The samplers, examples and measures behind `streamrelabel demo` and the comparison of methods."""

__all__: list[str] = []
