"""lcbn score."""

import warnings
from typing import Annotated

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.console import deliver_table
from lcbn_graph.data.labels import listing
from lcbn_graph.io.writing import check_csv_names, check_outputs


def score(
    model: o.ModelFile,
    responses: o.ResponseFile,
    out: o.Table = None,
    patterns: Annotated[
        bool, typer.Option("--patterns", help="Give the most likely pattern, not probabilities.")
    ] = False,
    as_json: o.Json = False,
    missing: o.Missing = None,
    recode: o.Recode = None,
    id_column: o.IdColumn = None,
    no_ids: o.NoIds = False,
    item_column: o.ItemColumn = None,
    score_column: o.ScoreColumn = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Give each student's probability of mastering each skill. Items may be left out."""
    given = dict(locals())
    check_csv_names([out])
    check_outputs([out] if out else [], [model, responses])
    fitted = lg.load(model)
    answers = o.response_data(responses, fitted.q, given, partial=True).responses
    if len(blank := answers.index[answers.isna().all(axis=1)]):
        message = f"No answers from {listing(blank)}. Their mastery is the population's."
        warnings.warn(message, lg.DataWarning, stacklevel=1)
    deliver_table(fitted.classify(answers) if patterns else fitted.mastery(answers), out, as_json)
