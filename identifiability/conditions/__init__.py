"""Sufficient and necessary conditions for identifiability."""
