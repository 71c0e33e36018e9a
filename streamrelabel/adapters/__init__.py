"""One third-party sampler a file."""

__all__: list[str] = []
