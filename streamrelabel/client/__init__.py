"""Publisher and Subscriber."""

__all__: list[str] = []
