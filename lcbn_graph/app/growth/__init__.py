"""The parts of `lcbn growth`: its input, its analysis, its pages and its files."""
