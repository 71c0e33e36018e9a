"""Running moments, R-hat, ESS and the verdict."""

__all__: list[str] = []
