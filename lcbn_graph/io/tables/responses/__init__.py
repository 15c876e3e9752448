"""Reading response files."""
