"""lcbn export."""

from pathlib import Path
from typing import Annotated, cast

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.inputs import model_on
from lcbn_graph.app.terminal.console import answer
from lcbn_graph.io.exports import FormatName
from lcbn_graph.io.writing import check_outputs


def export(
    model: o.ModelFile,
    out: Annotated[Path, typer.Option(help="The file to write.")],
    format: Annotated[
        str | None,
        typer.Option(
            help="xmlbif or bif for the network; graphml, dot, mermaid or csv for the "
            "hierarchy. By default the suffix of --out."
        ),
    ] = None,
    items: Annotated[
        bool, typer.Option(help="Whether the network has the items as leaves.")
    ] = True,
    as_json: o.Json = False,
    occasion: o.Occasion = None,
) -> None:
    """Write a model as a Bayesian network, or its hierarchy as a graph file."""
    check_outputs([out], [model])
    lg.export(model_on(model, occasion), out, cast(FormatName | None, format), items)
    answer(as_json, {"files": [out]}, f"Wrote {out}.")
