"""lcbn score."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.terminal.console import answer, deliver_table, tell
from lcbn_graph.data.credit import STEPS, check_rule
from lcbn_graph.data.labels import counted, listing, match_labels
from lcbn_graph.io.model_files import load_one_occasion
from lcbn_graph.io.tables.responses.response_files import read_response_data
from lcbn_graph.io.tables.short_tables import read_pairs
from lcbn_graph.io.writing import check_csv_names, check_outputs, csv_text, write_files
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.scoring import answers_for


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


def scoring_of(model: lg.LCBN, partial_credit: Any, points: Any) -> dict[str, Any]:
    """The model's rule and maxima. A file may have other maxima, unless they are steps."""
    fitted = model.partial_credit
    asked = check_rule(partial_credit)
    if asked not in (None, fitted) and (fitted or asked == STEPS):
        how = f"with partial credit {fitted}" if fitted else "without steps"
        raise lg.InputError(
            f"The model was fitted {how}, so it cannot score by {partial_credit}. "
            "Leave --partial-credit out, or fit again."
        )
    if fitted == STEPS and points is not None:
        raise lg.InputError("The model has a step for each point. Leave --points out.")
    if model.points and isinstance(points, dict):
        named = match_labels(points, model.points, "--points")
        points = model.points | {named.get(text, text): most for text, most in points.items()}
    return {"partial_credit": fitted or asked, "points": model.points if points is None else points}


@o.reads(*o.FOR_RESPONSES)
def score(
    model: o.ModelFile,
    responses: o.ResponseFile,
    out: o.Table = None,
    patterns: Annotated[
        bool, typer.Option("--patterns", help="Give the most likely pattern, not probabilities.")
    ] = False,
    predict: Annotated[
        bool, typer.Option("--predict", help="Give the probability of a right answer to each item.")
    ] = False,
    pairs: Annotated[
        Path | None, typer.Option(help="With --predict: a file of the student,item pairs wanted.")
    ] = None,
    abilities: Annotated[
        bool, typer.Option("--abilities", help="Give each student's general ability.")
    ] = False,
    levels: Annotated[
        bool, typer.Option("--levels", help="Give the most likely level of each skill.")
    ] = False,
    students: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Also write a class view with student IDs."),
    ] = None,
    as_json: o.Json = False,
    partial_credit: o.PartialCredit = None,
    points: o.Points = None,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Give each student's probability of mastering each skill. Items may be left out."""
    if patterns + (predict or pairs is not None) + abilities + levels > 1:
        raise lg.InputError(
            "--patterns, --predict, --abilities and --levels each give a table. Choose one."
        )
    check_csv_names([out])
    if students and students.suffix.lower() not in (".html", ".htm"):
        raise lg.InputError(
            f"--students names the web page to write, and {students} does not end in .html. "
            "Try --students students.html."
        )
    check_outputs(
        [path for path in (out, students) if path],
        [model, responses, reading.key, pairs, o.points_file(reading)],
    )
    fitted = load_one_occasion(model)
    scoring = scoring_of(fitted, **o.credit(reading))
    options = o.for_responses(reading, partial=True, remembered_key=fitted.key, **scoring)
    data = read_response_data(responses, fitted.q, options)
    answers = data.responses
    fitted = lg.LCBN(parameters_of(fitted), None, data.credit)
    if len(blank := answers.index[answers_for(fitted, answers).weights == 0]):
        message = f"No answers from {listing(blank)}. Their mastery is the population's."
        warnings.warn(message, lg.DataWarning, stacklevel=1)
    pages = {}
    if students:
        from lcbn_graph.app.html.class_view import class_view

        pages[students] = class_view(fitted, answers_for(fitted, answers), responses.name)
    if pairs:
        wanted = read_pairs(
            pairs, answers.index, answers.columns.append(fitted.q.index).unique(), reading.encoding
        )
        _deliver_pairs(fitted.predict(answers, wanted), out, as_json, pages)
    else:
        jobs = {
            fitted.classify: patterns,
            fitted.predict: predict,
            fitted.abilities: abilities,
            fitted.levels: levels,
        }
        job = next((job for job, asked in jobs.items() if asked), fitted.mastery)
        deliver_table(job(answers), out, as_json, pages)
    if students:
        tell(f"Open {students} in a browser.")
