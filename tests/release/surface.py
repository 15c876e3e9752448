"""Everything that a user's program can rely on, as plain data.

``python -m tests.release.surface > tests/fixtures/surface/VERSION.json`` pins a release. Two
releases call themselves 0.2.0, so the later one's file is named by its commit.
"""

import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from contextlib import chdir
from functools import cached_property
from pathlib import Path

import networkx as nx
import pandas as pd
import typer
from typer.testing import CliRunner

import identifiability
import lcbn_graph as lg
from lcbn_graph.app.cli import app

FIT = "fit demo/simulated_responses.csv --q demo/simulated_q.csv"
GRAPH = "--hierarchy demo/true_hierarchy.csv"
SMALL = "--q q.csv --hierarchy hierarchy.txt"
COMMANDS = {
    "demo": "demo --out demo",
    "fit": f"{FIT} {GRAPH} --out fit --se --edge-evidence --test-hierarchy --suggest-q "
    "--draws 20 --resamples 0",
    "check": f"check --q demo/simulated_q.csv {GRAPH} --critical-items --sample-sizes 50 "
    "--replications 1",
    "simulate": "simulate demo/model.json --n 3 --out new.csv --attributes skills.csv",
    "score": "score demo/model.json new.csv",
    "query": "query demo/model.json --known addition=1 --event division=1",
    "export": "export demo/model.json --out edges.csv",
    "discover": "discover demo/simulated_responses.csv --out found --skills 2",
    "inspect": f"inspect first.csv {SMALL}",
    "assemble": "assemble demo/model.json --length 15 --out forms",
    "fit by group": f"fit first.csv {SMALL} --out groups --structure leaky --groups school "
    "--covariate age --suggest-edges --cross-validate --folds 2 --students",
    "growth": f"growth waves.csv {SMALL} --out growth --groups school --students",
    "growth by model": "growth waves.csv --model growth/model.json --out scored",
}
PLAIN = (str, int, float, bool, tuple, type(None))


def arguments(function):
    """Each argument as [name, kind, default]. A default that is no plain value counts as "any"."""

    def default(p):
        if p.default is p.empty:
            return "required"
        return repr(p.default) if isinstance(p.default, PLAIN) else "any"

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p)] for p in found]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = dict.fromkeys(fields)
    for name in dir(kind):
        member = getattr(kind, name)
        method = callable(member) and not isinstance(member, cached_property)
        found[name] = arguments(member) if method and not name.startswith("_") else None
    return {name: member for name, member in found.items() if not name.startswith("_")}


def names():
    found = {}
    for module in (lg, lg.plot, identifiability):
        for name in module.__all__:
            thing, key = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(thing) and issubclass(thing, Exception):
                found[key] = dict.fromkeys(base.__name__ for base in thing.__mro__)
            elif inspect.isclass(thing):
                found[key] = members(thing)
            else:
                found[key] = arguments(thing) if callable(thing) else None
    found["identifiability.Symbolic()"] = arguments(identifiability.Symbolic)
    return found


def flags():
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        places = [p.name for p in command.params if p.param_type_name == "argument"]
        found[name] = {f"argument {i}": place for i, place in enumerate(places)}
        for p in command.params:
            if p.param_type_name == "option":
                kind = "switch" if p.is_flag else "value"
                found[name] |= dict.fromkeys([*p.opts, *p.secondary_opts], kind)
    return found


def keys(value):
    """The keys, columns or fields of a result, all the way down, without its figures."""
    if isinstance(value, pd.DataFrame):
        return dict.fromkeys(map(str, value.columns))
    if dataclasses.is_dataclass(value):
        fields = (name for name, member in members(type(value)).items() if member is None)
        return {name: keys(getattr(value, name)) for name in fields}
    if isinstance(value, dict):
        return {str(key): keys(inner) for key, inner in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return keys(value[0])
    return None


def waves():
    """A design, and simulated students on two occasions with their schools and ages."""
    q = pd.DataFrame([[1, 0], [0, 1]] * 4, [f"Q{j}" for j in range(8)], ["a", "b"])
    first = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.6)
    responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(400).responses
    students = pd.DataFrame({"school": ["north", "south"] * 200, "age": [7, 8, 9, 10, 11] * 80})
    return first, responses, students.rename_axis("student")


def later_results(fit):
    """Those of groups, growth, building and rival hierarchies."""
    first, responses, students = waves()
    growth = lg.fit_growth(responses, first.q, first.hierarchy)
    return {
        "compare_groups": lg.compare_groups(fit, students["school"]),
        "covariate_effects": lg.covariate_effects(fit, students),
        "dif": lg.dif(fit, students["school"]),
        "edge_power": lg.edge_power(first, n=100, replications=2),
        "assemble": lg.assemble(first, 6),
        "adaptive_study": lg.adaptive_study(first, n=20),
        "cross_validate": lg.cross_validate(fit, 2),
        "suggest_edges": lg.suggest_edges(fit),
        "plausible_hierarchies": lg.plausible_hierarchies(fit, n_resamples=1),
        "compare_hierarchies": lg.compare_hierarchies(fit.hierarchy, first.hierarchy),
        "growth.intervals": growth.intervals(),
        "growth.abilities": lg.fit_growth(responses, first.q, ability="skills").abilities(),
        "growth.compare_groups": growth.compare_groups(students["school"]),
        "growth.invariance_test": growth.invariance_test(),
    }


def results():
    g = nx.DiGraph([("a", "b")])
    q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["a", "b"])
    drawn = lg.LCBN.dina(g, q, t=0.6).simulate(400)
    fit, report = lg.fit(drawn.responses, q), identifiability.check(q, g)
    found = {
        "simulate": drawn,
        "path": fit.path,
        "alternatives": fit.alternatives,
        "parameters": fit.model.parameters(),
        "standard_errors": lg.standard_errors(fit),
        "edge_evidence": lg.edge_evidence(fit, n_boot=20, n_resamples=1),
        "hierarchy_test": lg.hierarchy_test(fit, n_boot=20),
        "fit_statistics": lg.fit_statistics(fit),
        "item_fit": lg.item_fit(fit),
        "classification_accuracy": lg.classification_accuracy(fit),
        "compare_fits": lg.compare_fits([fit]),
        "compare_structures": lg.compare_structures(fit).T,
        "suggest_q": lg.suggest_q(fit),
        "compare_designs": lg.compare_designs((q, g), (q, g)),
        "fit_observed": lg.fit_observed(drawn.attributes),
        "parameter_counts": lg.parameter_counts(g),
        "sample_size_study": lg.sample_size_study(q, g, [50], replications=1),
        "check": report,
        "check.to_dict": report.to_dict(),
    }
    return keys(found | later_results(fit))


def outputs():
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        first, responses, students = waves()
        first.q.to_csv("q.csv")
        Path("hierarchy.txt").write_text("a -> b\n")
        responses.join(students).to_csv("waves.csv")
        responses.xs(1, level="occasion").join(students).to_csv("first.csv")
        for name, line in COMMANDS.items():
            result = CliRunner().invoke(app, [*line.split(), "--json"])
            assert result.exit_code == 0, result.output
            answer = json.load(io.StringIO(result.stdout))
            found[name] = keys(answer)
            for path in answer.get("files", []):
                found[path] = keys(pd.read_csv(path)) if path.endswith(".csv") else None
    return found


PARTS = {part.__name__: part for part in (names, flags, results, outputs)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lg.LCBNWarning)
    print(json.dumps({name: part() for name, part in PARTS.items()}, sort_keys=True, indent=0))
