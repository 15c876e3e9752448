"""One EM loop, with its E-steps and M-steps."""
