"""Adaptive tests, given to many students at once."""
