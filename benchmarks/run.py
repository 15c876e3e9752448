"""Rerun every benchmark, and write its tables into docs/benchmarks.md. It takes some hours."""

import subprocess
import sys
from pathlib import Path

NO_STUDIES = {"run", "common", "families"}

if __name__ == "__main__":
    for script in sorted(Path(__file__).parent.glob("*.py")):
        if script.stem not in NO_STUDIES:
            subprocess.run([sys.executable, script, "--write", *sys.argv[1:]], check=True)
