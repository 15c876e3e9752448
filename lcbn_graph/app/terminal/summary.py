"""An analysis for the terminal: the answers first, then the statistics."""

from collections.abc import Iterable, Iterator
from functools import partial
from textwrap import fill

import pandas as pd

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.overview import edges_by_status, overview, questions
from lcbn_graph.app.sentences import statistics_in_words, tests_in_words
from lcbn_graph.app.terminal.console import one_screen, table_text
from lcbn_graph.fitting.result import remarks_on, summary_of
from lcbn_graph.fitting.summary import MOST_ROWS, WIDTH, paragraph, rows_left_out
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded

EVIDENCE_COLUMNS = (
    *("prerequisite", "dependent", "status", "leak", "leak_low", "leak_high"),
    *("support", "stability"),
)
MOST_STEPS = 5
_UNBROKEN_ARROW = "\0->\0"


def _indented(text: str, mark: str = "") -> str:
    """Wrap a sentence, but never within an edge or a flag."""
    lines = fill(
        text.replace(" -> ", _UNBROKEN_ARROW),
        WIDTH,
        initial_indent=f"  {mark}",
        subsequent_indent="  " + " " * (len(mark) or 2),
        break_on_hyphens=False,
    )
    return lines.replace(_UNBROKEN_ARROW, " -> ")


def _section(title: str, sentences: Iterable[str]) -> str:
    return "\n".join([title, *map(_indented, sentences)])


def _titled(title: str, table: pd.DataFrame) -> str:
    return f"{title}:\n{table_text(table.head(MOST_ROWS), False)}{rows_left_out(len(table))}"


def _evidence_table(analysis: Analysis) -> Iterator[str]:
    if (evidence := edges_by_status(analysis)) is not None and len(evidence):
        figures = evidence[[column for column in EVIDENCE_COLUMNS if column in evidence]]
        yield _titled("Evidence for each edge (edge_evidence.csv has more)", figures)


def _usual_tables(analysis: Analysis) -> Iterator[str]:
    words = partial(worded, measurement=parameters_of(analysis.fit.model).measurement)
    if not analysis.evidence_asked_for:
        yield from _evidence_table(analysis)
    if analysis.structures is not None and len(analysis.structures) > 1:
        columns = ["log_likelihood", "n_parameters", "bic", "delta_bic"]
        baselines = analysis.structures[columns].rename(index=words).rename_axis(None)
        yield f"Baseline models (lower BIC is better):\n{baselines.round(1).to_string()}"


def _asked_for(analysis: Analysis) -> Iterator[str]:
    measurement = parameters_of(analysis.fit.model).measurement
    words = partial(worded, measurement=measurement)
    if analysis.evidence_asked_for:
        yield from _evidence_table(analysis)
    if analysis.groups:
        yield _section("Groups", analysis.groups.sentences())
    yield from (fill(text, WIDTH) for text in tests_in_words(analysis))
    if (changes := analysis.edge_changes()) is not None:
        yield _titled("Suggested changes to the graph", changes)
    if analysis.validation is not None:
        held_out = table_text(analysis.validation.rename(index=words).rename_axis(None))
        yield f"{words('Predicting held-out answers')}:\n{held_out}"
    if analysis.errors is not None:
        kinds = analysis.errors["parameter"]
        shown = analysis.errors[kinds.isin(["t", "mastery"])]
        if measurement.shared:
            rates = analysis.errors[kinds.isin(["guess", "slip"])].head(2).assign(name="all")
            shown = pd.concat([rates, shown])
        shown = shown.assign(parameter=shown["parameter"].map(words))
        yield _titled("Standard errors and 95% intervals, given the graph", shown)
    if analysis.suggestions and len(analysis.suggestions.changes):
        yield _titled("Suggested changes to Q", analysis.suggestions.changes)


def summary(analysis: Analysis, details: bool = True) -> str:
    """The answers on one screen, or with all `details`; then any extras that were asked for."""
    found = overview(analysis)
    of_edges, of_mastery = questions(analysis.fit.model)
    steps = [_indented(step, f"{n}. ") for n, step in enumerate(found.steps, 1)]
    if not details and len(steps) > MOST_STEPS:
        steps[MOST_STEPS - 1 :] = [f"  ... and {len(steps) - MOST_STEPS + 1} more"]
    answers = [
        *map(paragraph, found.alarms),
        _section(of_edges, [found.prerequisites.verdict, *found.prerequisites.grounds]),
        _section(of_mastery, [found.mastery.verdict, *found.mastery.grounds]),
        "\n".join(["What to do next", *steps]),
    ]
    notes = [note for note in analysis.notes if not note.category and note.code != "design_local"]
    others = [paragraph(finding) for finding in (*found.cautions, *notes)]
    if details:
        blocks = [
            *answers,
            *others,
            "-- Statistics ".ljust(WIDTH, "-"),
            summary_of(analysis.fit, ()),
            *(fill(text, WIDTH) for text in statistics_in_words(analysis)),
            *_usual_tables(analysis),
        ]
    else:
        blocks = one_screen(answers, [*others, *map(paragraph, remarks_on(analysis.fit))])
    return "\n\n".join([*blocks, *_asked_for(analysis)])
