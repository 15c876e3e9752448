"""Building a test from a model: items to choose, students to recruit, and when to stop."""
