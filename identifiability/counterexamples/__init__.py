"""Pairs of different models with one response distribution."""
