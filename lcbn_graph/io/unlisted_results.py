"""Recognising our results in a folder without a manifest, as the first three releases left them.

A file counts if it has the form that we gave it, agrees with the model beside it, and was saved
together with others of a run. An edit that keeps the form shows only in the file's time.
"""

import csv
import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.model_files import load
from lcbn_graph.io.writing import csv_text
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN

Rows = list[list[str]]

SAME_RUN = 60
"""The most seconds between the times of two files that one run wrote."""
_WITNESSES = ("model.json", "report.html", "mastery.csv", "mastery_so_far.csv", "accuracy.csv")
"""Each run wrote at least two of these."""
_DEMO = ("simulated_responses.csv", "simulated_q.csv", "true_hierarchy.csv")
_EDGES = "prerequisite,dependent"
_TITLES = {
    "abilities.csv": ".+,mean,sd",
    "accuracy.csv": "form,skill,items,accuracy",
    "covariate_effects.csv": "skill,covariate,estimate,se,low,high,p_value,p_adjusted,reference"
    ",status",
    "cross_validation.csv": "predictor,auc,log_loss,accuracy",
    "dif.csv": "item,statistic,df,p_value,p_adjusted,flagged,effect,se,effect_without,effect_with"
    ",group,reference,size,status",
    "edge_evidence.csv": f"{_EDGES}(,(status|exceptions|statistic|p_value|stability|support|reason"
    "|leak|leak_low|leak_high))+",
    "group_differences.csv": "group,quantity,occasion,skill,difference,se,low,high,p_value",
    "group_rates.csv": "group,skill,rate,se,low,high,students,status",
    "group_tests.csv": "skill,statistic,df,p_value,p_adjusted",
    "groups.csv": "group,quantity,occasion,skill,estimate,se,low,high",
    "growth.csv": "quantity,occasion,skill,estimate(,se,low,high)?",
    "items.csv": "item,skills,measurement,guess,slip(,students,observed,expected,srmsr,partner,z"
    ",p_value)?",
    "items_by_occasion.csv": "item,occasion,guess,slip,answers",
    "mastery_so_far.csv": ".+,n_answers",
    "standard_errors.csv": "parameter,name,estimate,se,lower,upper,status",
    "suggested_edges.csv": f"change,{_EDGES},gain",
}
"""The first lines that tell a table as ours, even one from a run before the last."""
_OF_EDGES = re.compile(r"(suggested_|true_)?hierarchy\.csv")
_OF_NUMBERS = re.compile(
    r"(mastery|levels|forecast|simulated_responses|(suggested|discovered|simulated|form_\d+)_q)\.csv"
)
_NUMBER = re.compile(r"(\d+(\.\d*[1-9])?(e-\d+)?)?")
_PAGE = re.compile(
    r"<!DOCTYPE html>\n<html lang=\"en\">\n.{0,400}content=\"default-src 'none'; img-src data:;"
    r".{0,2000}<title>(Skill hierarchy report|Growth report|Assembled forms|Class view[ a-z]*): ",
    re.DOTALL,
)


def _rows(text: str) -> Rows:
    return list(csv.reader(io.StringIO(text.removeprefix("\ufeff"), newline="")))


def _agrees(name: str, rows: Rows, model: LCBN) -> bool:
    """Whether a table says what the model does, as far as the model tells."""
    if name == "hierarchy.csv":
        return sorted(rows) == sorted(_rows(hierarchy_table(parameters_of(model).structure.dag)))
    q = _rows(csv_text(model.q))
    if name == "mastery.csv":
        return rows[0][1 - len(q[0]) :] == q[0][1:]
    if name == "items.csv":
        values = np.array([row[3:5] for row in rows[1:]], dtype=float)
        same_items = [row[0] for row in rows[1:]] == [row[0] for row in q[1:]]
        return same_items and np.allclose(values.T, [model.guess, model.slip], atol=1e-5)
    return True


def _has_our_form(path: Path, model: LCBN | None) -> bool:
    name = path.name
    text = path.read_bytes().decode("utf-8")
    if name == "model.json":
        return model is not None and text.startswith('{\n  "format": "lcbn-graph ')
    if path.suffix == ".html":
        return bool(_PAGE.match(text)) and text.rstrip().endswith("</html>")
    if not text.endswith("\n") or text.endswith("\r\n"):  # A spreadsheet has saved it.
        return False
    rows = _rows(text)
    titles = ",".join(rows[0])
    if any(len(row) != len(rows[0]) for row in rows):
        return False
    if name == "mastery.csv" and titles.endswith(",n_answers"):
        model = None  # Students may have been scored by the growth model of another folder.
    if name in _TITLES:
        formed = bool(re.fullmatch(_TITLES[name], titles, re.DOTALL))
    elif _OF_EDGES.fullmatch(name):
        formed = titles == _EDGES
    else:
        formed = len(rows[0]) > 1 and all(_NUMBER.fullmatch(row[-1]) for row in rows[1:])
    return formed and (model is None or _agrees(name, rows, model))


def _is_our_name(name: str) -> bool:
    listed = name in (*_TITLES, *_WITNESSES, "students.html")
    return listed or bool(_OF_EDGES.fullmatch(name) or _OF_NUMBERS.fullmatch(name))


def recognised(folder: Path) -> list[str]:
    """The names of the files that a run wrote, and that show no sign of an edit."""
    paths = [path for path in folder.glob("*") if _is_our_name(path.name) and path.is_file()]
    saved = {path.name: path.stat().st_mtime for path in paths}
    model = None
    if "model.json" in saved:
        with suppress(ValueError):
            loaded = load(folder / "model.json")
            model = loaded.first if isinstance(loaded, GrowthModel) else loaded
    # Forms that were assembled after a fit come with the hierarchy of their own bank.
    assembled = model is not None and saved.get("accuracy.csv", 0) > saved["model.json"]
    formed = []
    for path in paths:
        with suppress(OSError, ValueError, csv.Error):
            if _has_our_form(path, None if assembled and path.name == "hierarchy.csv" else model):
                formed.append(path.name)

    witnesses = set(_WITNESSES).intersection(formed)
    if len(witnesses) < 2:
        return []

    def witnessed(name: str) -> bool:
        later = [saved[name] - saved[other] for other in witnesses - {name}]
        if name in (*_TITLES, *_DEMO, "students.html") and max(later) <= SAME_RUN:
            return True
        return any(abs(seconds) <= SAME_RUN for seconds in later)

    return sorted(filter(witnessed, formed))
