"""The first step of Lee and Gu's two-step method."""
