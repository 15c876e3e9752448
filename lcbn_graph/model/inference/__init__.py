"""Posteriors of skills given answers."""
