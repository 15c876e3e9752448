"""Reading Q-matrices and booklets."""
