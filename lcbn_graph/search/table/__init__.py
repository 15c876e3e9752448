"""The search that lists each hierarchy's patterns."""
