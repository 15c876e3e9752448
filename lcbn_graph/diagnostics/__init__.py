"""How far to trust a fit."""

__all__: list[str] = []
