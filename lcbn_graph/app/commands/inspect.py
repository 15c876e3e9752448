"""lcbn inspect."""

from pathlib import Path
from typing import Annotated

import typer

from lcbn_graph.app import options as o
from lcbn_graph.app.groups import columns
from lcbn_graph.app.inputs import check_edge_order
from lcbn_graph.app.terminal.console import BAD_INPUT, answer
from lcbn_graph.errors import InputError


@o.reads(*o.FOR_RESPONSES, *o.FOR_DESIGN, "decimal")
def inspect(
    responses: Annotated[
        list[Path] | None, typer.Argument(help="The responses, or a file for each occasion.")
    ] = None,
    q: Annotated[Path | None, typer.Option(help="The Q-matrix.")] = None,
    hierarchy: Annotated[Path | None, typer.Option(help="A hierarchy.")] = None,
    tiers: Annotated[Path | None, typer.Option(help="Tiers of Q's skills.")] = None,
    rows: Annotated[int, typer.Option(min=1, help="How many rows of each table to show.")] = 5,
    weights: o.Weights = None,
    counts: o.Counts = None,
    partial_credit: o.PartialCredit = None,
    points: o.Points = None,
    as_json: o.Json = False,
    occasion_column: o.OccasionColumn = None,
    order: o.Order = None,
    groups: columns.Groups = None,
    covariate: columns.Covariate = None,
    category: columns.Category = None,
    clusters: columns.Clusters = None,
    student_file: columns.StudentFile = None,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Show how files are read, before any fit: each column's role, and the answers as scored.

    It takes the reading options of lcbn fit and growth, and exits with 2 if a file is refused.
    """
    from lcbn_graph.app.inspection import Asked, inspect_files
    from lcbn_graph.app.terminal.inspection import inspection_text

    if not (responses or q or hierarchy):
        raise InputError("Give a file of responses, --q or --hierarchy, or several of them.")
    if tiers and not q:
        raise InputError("--tiers names Q's skills. Give --q too.")
    check_edge_order(reading, hierarchy)
    about = columns.Request(groups, covariate, category, clusters, student_file, reading)
    asked = Asked(responses or [], about, occasion_column, order, rows)
    found = inspect_files(asked, q, hierarchy, tiers)
    data = {kind: one.to_dict() for kind, one in found.items()}
    answer(as_json, data, "" if as_json else inspection_text(found))
    if any(one.refusal for one in found.values()):
        raise typer.Exit(BAD_INPUT)
