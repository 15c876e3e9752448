"""The folder of results that `lcbn growth` writes."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from lcbn_graph.app.delivery import Delivery, Jobs, model_files
from lcbn_graph.app.growth.analysis import GrowthAnalysis
from lcbn_graph.app.growth.class_view import class_view
from lcbn_graph.app.growth.pages import growth_report
from lcbn_graph.app.growth.summary import summary
from lcbn_graph.app.terminal.warning_lines import warnings_so_far
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Label, counted
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.panel import Followed
from lcbn_graph.growth.result import followed_of
from lcbn_graph.growth.scoring import Using
from lcbn_graph.io.writing import csv_text


def planned(fitting: bool, view: bool, groups: bool, quick: bool, ability: str | None) -> list[str]:
    """The files that a run may write."""
    wanted = {
        ("mastery.csv", "mastery_so_far.csv", "forecast.csv"): True,
        ("abilities.csv",): ability != "none",
        ("students.html",): view,
        ("model.json", "hierarchy.csv", "growth.csv", "items.csv", "report.html"): fitting,
        ("items_by_occasion.csv",): fitting and not quick,
        ("groups.csv", "group_differences.csv", "group_tests.csv"): groups,
    }
    return [name for names, written in wanted.items() if written for name in names]


def _mastery(model: GrowthModel, followed: Followed, using: Using) -> str:
    """Student by student. The count of answers shows which occasions were missed."""
    student, occasion = followed.schedule.cells(True)
    answers = (followed.panel.codes != MISSING).sum(axis=2)[occasion, followed.place[student]]
    table = model.mastery(followed, using)
    table.insert(table.shape[1], "n_answers", answers, allow_duplicates=True)
    return csv_text(table.iloc[np.lexsort((occasion, student))])


def _student_jobs(model: GrowthModel, followed: Followed, source: str, view: bool) -> Jobs:
    jobs: Jobs = {
        "mastery.csv": partial(_mastery, model, followed, "all"),
        "mastery_so_far.csv": partial(_mastery, model, followed, "so_far"),
    }
    if len(model.occasions) > 1:
        jobs["forecast.csv"] = lambda: csv_text(model.forecast(followed))
    if model.ability != "none":
        jobs["abilities.csv"] = lambda: csv_text(model.abilities(followed))
    if view:
        cautions = [finding.text for finding in warnings_so_far() if finding.text]
        jobs["students.html"] = partial(class_view, model, followed, source, cautions)
    return jobs


def deliver_fit(
    analysis: GrowthAnalysis,
    out: Path,
    source: str,
    as_json: bool,
    details: bool,
    view: bool,
    key: dict[Label, str],
) -> None:
    """Write a fit's files, and then its summary."""
    tables: dict[str, pd.DataFrame] = {
        "growth.csv": analysis.figures(),
        "items.csv": analysis.item_table(),
    }
    if analysis.invariance:
        tables["items_by_occasion.csv"] = analysis.invariance.items
    if groups := analysis.comparison:
        tables["groups.csv"] = groups.estimates
        tables["group_tests.csv"] = groups.tests
        tables["group_differences.csv"] = groups.differences
    jobs: Jobs = {name: partial(csv_text, table) for name, table in tables.items()}
    jobs |= _student_jobs(analysis.whole.model, followed_of(analysis.whole), source, view)
    jobs["report.html"] = lambda: growth_report(analysis, source, warnings_so_far())
    delivery = Delivery(out)
    delivery.write(model_files(analysis.fit.model, key), jobs)
    delivery.conclude(as_json, analysis.to_dict, partial(summary, analysis, details))


def deliver_scores(
    model: GrowthModel, followed: Followed, out: Path, source: str, as_json: bool, view: bool
) -> None:
    """Write the files on new students."""
    delivery = Delivery(out)
    delivery.write({}, _student_jobs(model, followed, source, view))
    n_students = len(followed.schedule.students)
    text = f"Scored {counted(n_students, 'student')}."
    delivery.conclude(as_json, lambda: {"students": n_students}, lambda: text, "students.html")
