"""Whether a test design can recover its parameters."""
