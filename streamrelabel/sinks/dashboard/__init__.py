"""The live web page."""

__all__: list[str] = []
