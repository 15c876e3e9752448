"""Estimation: the E-step, the EM loop, and learning the hierarchy and Q."""
