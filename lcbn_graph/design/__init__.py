"""Building a test from a model: items to choose, and when to stop asking."""
