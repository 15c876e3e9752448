"""One module per command. Each loads what is slow to import only when it runs."""
