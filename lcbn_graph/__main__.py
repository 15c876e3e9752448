"""Run the lcbn command as ``python -m lcbn_graph``."""

from lcbn_graph.app.cli import main

if __name__ == "__main__":
    main()
