"""The evidence for and against a hierarchy's edges."""
