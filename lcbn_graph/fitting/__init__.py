"""`fit`, its result and its warnings."""
