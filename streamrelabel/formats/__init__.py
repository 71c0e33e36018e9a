"""Reading, following and writing draw files."""

__all__: list[str] = []
