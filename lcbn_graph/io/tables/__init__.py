"""Tables and hierarchies as users save them."""

__all__: list[str] = []
