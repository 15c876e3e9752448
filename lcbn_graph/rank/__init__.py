"""The rank test: which parameters a design can fix, in exact arithmetic."""
