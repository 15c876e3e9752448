"""Choosing the items of a form from a bank."""
