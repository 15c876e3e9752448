"""The same students over several occasions: a hidden Markov model over permissible patterns."""
