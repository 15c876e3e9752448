"""The search that weighs local changes by message passing."""
