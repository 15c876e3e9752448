"""lcbn score."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.console import deliver_table, tell
from lcbn_graph.data.labels import listing
from lcbn_graph.io.writing import check_csv_names, check_outputs


def score(
    model: o.ModelFile,
    responses: o.ResponseFile,
    out: o.Table = None,
    patterns: Annotated[
        bool, typer.Option("--patterns", help="Give the most likely pattern, not probabilities.")
    ] = False,
    students: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Also write a class view with student IDs."),
    ] = None,
    as_json: o.Json = False,
    missing: o.Missing = None,
    recode: o.Recode = None,
    id_column: o.IdColumn = None,
    no_ids: o.NoIds = False,
    item_column: o.ItemColumn = None,
    score_column: o.ScoreColumn = None,
    attempt: o.Attempt = None,
    key: o.Key = None,
    ignore: o.Ignore = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Give each student's probability of mastering each skill. Items may be left out."""
    given = dict(locals())
    check_csv_names([out])
    if students and students.suffix.lower() not in (".html", ".htm"):
        raise lg.InputError(
            f"--students names the web page to write, and {students} does not end in .html. "
            "Try --students students.html."
        )
    check_outputs([path for path in (out, students) if path], [model, responses, key])
    fitted = lg.load(model)
    answers = o.response_data(responses, fitted.q, given, partial=True, key=fitted.key).responses
    if len(blank := answers.index[fitted._answers(answers).weights == 0]):
        message = f"No answers from {listing(blank)}. Their mastery is the population's."
        warnings.warn(message, lg.DataWarning, stacklevel=1)
    pages = {}
    if students:
        from lcbn_graph.app.class_view import class_view

        pages[students] = class_view(fitted, fitted._answers(answers), responses.name)
    table = fitted.classify(answers) if patterns else fitted.mastery(answers)
    deliver_table(table, out, as_json, pages)
    if students:
        tell(f"Open {students} in a browser.")
