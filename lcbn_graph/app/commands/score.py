"""lcbn score."""

import warnings
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.console import answer, deliver_table, tell
from lcbn_graph.data.labels import counted, listing
from lcbn_graph.io.tables.pair_files import read_pairs
from lcbn_graph.io.writing import check_csv_names, check_outputs, csv_text, write_files


def _deliver_pairs(
    table: pd.DataFrame, out: Path | None, as_json: bool, others: dict[Path, str]
) -> None:
    text = csv_text(table, index=False)
    write_files(files := ({out: text} if out else {}) | others)
    if out:
        wrote = f"Wrote {counted(len(table), 'prediction')} to {out}."
        answer(as_json, {"predictions": len(table), "files": list(files)}, wrote)
    else:
        answer(as_json, {"predictions": table}, text.lstrip("\ufeff").rstrip("\n"))


def score(
    model: o.ModelFile,
    responses: o.ResponseFile,
    out: o.Table = None,
    patterns: Annotated[
        bool, typer.Option("--patterns", help="Give the most likely pattern, not probabilities.")
    ] = False,
    predict: Annotated[
        bool, typer.Option("--predict", help="Give the chance of a right answer to each item.")
    ] = False,
    pairs: Annotated[
        Path | None, typer.Option(help="With --predict: a file of the student,item pairs wanted.")
    ] = None,
    abilities: Annotated[
        bool, typer.Option("--abilities", help="Give each student's general ability.")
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
    if patterns + (predict or pairs is not None) + abilities > 1:
        raise lg.InputError("--patterns, --predict and --abilities each give a table. Choose one.")
    check_csv_names([out])
    if students and students.suffix.lower() not in (".html", ".htm"):
        raise lg.InputError(
            f"--students names the web page to write, and {students} does not end in .html. "
            "Try --students students.html."
        )
    check_outputs([path for path in (out, students) if path], [model, responses, key, pairs])
    fitted = lg.load(model)
    answers = o.response_data(responses, fitted.q, given, partial=True, key=fitted.key).responses
    if len(blank := answers.index[fitted._answers(answers).weights == 0]):
        message = f"No answers from {listing(blank)}. Their mastery is the population's."
        warnings.warn(message, lg.DataWarning, stacklevel=1)
    pages = {}
    if students:
        from lcbn_graph.app.class_view import class_view

        pages[students] = class_view(fitted, fitted._answers(answers), responses.name)
    if pairs:
        wanted = read_pairs(pairs, answers.index, fitted.q.index, encoding)
        _deliver_pairs(fitted.predict(answers, wanted), out, as_json, pages)
    else:
        jobs = {fitted.classify: patterns, fitted.predict: predict, fitted.abilities: abilities}
        job = next((job for job, asked in jobs.items() if asked), fitted.mastery)
        deliver_table(job(answers), out, as_json, pages)
    if students:
        tell(f"Open {students} in a browser.")
