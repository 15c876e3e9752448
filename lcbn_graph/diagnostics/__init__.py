"""How far to trust a fit, and how many students a design needs."""
