"""Reading hierarchies and tiers."""
