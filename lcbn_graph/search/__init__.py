"""Learning a hierarchy from answers."""
