"""Items to add to a design that is not identifiable."""
