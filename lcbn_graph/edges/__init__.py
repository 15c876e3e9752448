"""Judging an edge: whether it can be tested, its leak, its evidence, its power, and the words."""
