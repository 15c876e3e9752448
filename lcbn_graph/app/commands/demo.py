"""lcbn demo, and the simulated test that it runs on."""

import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.commands.fit import fit
from lcbn_graph.app.commands.simulate import numbered
from lcbn_graph.app.delivery import Delivery, claim
from lcbn_graph.app.terminal.console import tell
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.writing import csv_text
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN

_T = {
    "counting": 0.9,
    "addition": 0.85,
    "subtraction": 0.75,
    "multiplication": 0.7,
    "division": 0.7,
    "fractions": 0.6,
}
_EDGES = [
    ("counting", "addition"),
    ("addition", "subtraction"),
    ("addition", "multiplication"),
    ("subtraction", "division"),
    ("multiplication", "division"),
    ("multiplication", "fractions"),
]
_MIXED = [
    ("counting", "subtraction"),
    ("addition", "multiplication"),
    ("addition", "fractions"),
    ("subtraction", "multiplication"),
    ("subtraction", "fractions"),
    ("division", "fractions"),
]


def arithmetic_test() -> LCBN:
    """Six skills with three items each, and six items that need two skills."""
    needs = [(skill,) for skill in _T] * 3 + _MIXED
    items = pd.Index([f"Q{j + 1}" for j in range(len(needs))], name="item")
    q = pd.DataFrame([[int(skill in row) for skill in _T] for row in needs], items, list(_T))
    slip, guess = np.random.default_rng(0).uniform([0.05, 0.08], [0.18, 0.25], (len(q), 2)).T
    return LCBN.dina(nx.DiGraph(_EDGES), q, _T, slip, guess)


STUDENTS = 1500


def demo(out: o.Folder = Path("lcbn-demo"), seed: o.Seed = 0, as_json: o.Json = False) -> None:
    """Run the whole job on a simulated arithmetic test."""
    from lcbn_graph.app import results

    truth = arithmetic_test()
    responses = out / "simulated_responses.csv"
    q = out / "simulated_q.csv"
    files = {
        responses.name: csv_text(numbered(truth.simulate(STUDENTS, seed).responses)),
        q.name: csv_text(truth.q),
        "true_hierarchy.csv": hierarchy_table(parameters_of(truth).structure.dag),
    }
    of_fit = [*results.UNASKED, results.EVIDENCE, results.ABILITIES]
    claim(out, [*files, *of_fit])
    Delivery(out).write(files, outdated=of_fit)
    tell(f"Simulated {STUDENTS:,} students on an arithmetic test. Now running:")
    tell(f"  {shlex.join(map(str, ['lcbn', 'fit', responses, '--q', q, '--out', out]))}\n")
    fit(responses, q, out=out, seed=seed, as_json=as_json)
    gap = lg.hierarchy_distance(lg.load(out / "model.json").hierarchy, truth.hierarchy)
    verdict = f"differs in {gap} pairs from" if gap else "is exactly"
    tell(f"The learned hierarchy {verdict} the one that the students were simulated from. Try:")
    tell(f"  lcbn query {shlex.quote(str(out / 'model.json'))} --known addition=1 --response Q4=0")
