"""lcbn simulate."""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.terminal.console import deliver_table
from lcbn_graph.io.writing import check_csv_names, check_outputs, csv_text


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Number simulated students from 1."""
    if table.index.nlevels > 1:  # Each has a row on every occasion.
        return table.rename(lambda student: student + 1, level=0)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="student"))


def simulate(
    model: o.ModelFile,
    n: Annotated[int, typer.Option("--n", "-n", "--students", help="How many students.")] = 1000,
    out: o.Table = None,
    attributes: Annotated[
        Path | None, typer.Option(help="A CSV file for the students' true skills.")
    ] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Draw simulated students' answers from a model."""
    check_csv_names([out, attributes])
    check_outputs(filter(None, [out, attributes]), [model])
    drawn = lg.load(model).simulate(n, seed)
    others = {attributes: csv_text(numbered(drawn.attributes))} if attributes else {}
    deliver_table(numbered(drawn.responses), out, as_json, others)
