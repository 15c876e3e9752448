"""lcbn demo."""

import shlex
from pathlib import Path

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.arithmetic import arithmetic_test
from lcbn_graph.app.commands.fit import fit
from lcbn_graph.app.commands.simulate import numbered
from lcbn_graph.app.destination import claim, write_results
from lcbn_graph.app.terminal.console import tell
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.writing import csv_text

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
        "true_hierarchy.csv": hierarchy_table(truth._parameters.structure.dag),
    }
    of_fit = [*results.ALWAYS, results.EVIDENCE, results.ABILITIES]
    claim(out, [*files, *of_fit])
    write_results(out, files, outdated=of_fit)
    tell(f"Simulated {STUDENTS:,} students on an arithmetic test. Now running:")
    tell(f"  {shlex.join(map(str, ['lcbn', 'fit', responses, '--q', q, '--out', out]))}\n")
    fit(responses, q, out=out, seed=seed, as_json=as_json)
    gap = lg.hierarchy_distance(lg.load(out / "model.json").hierarchy, truth.hierarchy)
    verdict = f"differs in {gap} pairs from" if gap else "is exactly"
    tell(f"The learned hierarchy {verdict} the one that the students were simulated from. Try:")
    tell(f"  lcbn query {shlex.quote(str(out / 'model.json'))} --known addition=1 --response Q4=0")
