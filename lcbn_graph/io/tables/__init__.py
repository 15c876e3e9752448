"""From cells to responses, Q and graphs."""
