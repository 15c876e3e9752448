"""Writing a model's network, or a hierarchy, in other tools' formats."""

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, check_unique, label_index, listing
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.rules import RULE, SLOT, rules_in
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.result import GrowthFit, as_growth_model
from lcbn_graph.io.formats.sources import FilePath
from lcbn_graph.io.writing import csv_text, write_files
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN, hierarchy_with_rates
from lcbn_graph.model.to_pgmpy import build_network

FormatName = Literal["xmlbif", "bif", "graphml", "dot", "mermaid", "csv"]
_ENDS = ["prerequisite", "dependent"]
_NODE_ATTRIBUTES = ("t", "mastery_rate")
_SUFFIXES = {"xml": "xmlbif", "gv": "dot", "mmd": "mermaid"}
_XML_NAME = re.compile("[^\x00-\x1f\ud800-\udfff\ufffe\uffff]+")
_NAMES = {"bif": re.compile(r"[\w.-]+"), "xmlbif": _XML_NAME, "graphml": _XML_NAME}


def _check_names(labels: Iterable[Label], kind: str) -> None:
    names = [str(label) for label in labels]
    check_unique(label_index(names), "Written as text, these labels")
    if bad := [name for name in names if kind in _NAMES and not _NAMES[kind].fullmatch(name)]:
        mend = "Export to XMLBIF instead" if kind == "bif" else "Rename them"
        raise InputError(f"{kind.upper()} cannot carry the names {listing(bad)}. {mend}.")


def hierarchy_table(dag: Dag) -> str:
    """The edges as CSV."""
    return _csv(dag.to_graph())


def _csv(g: nx.DiGraph) -> str:
    edges = Dag.from_graph(g).pairs()
    ends = pd.DataFrame(edges, columns=_ENDS, dtype=object)
    table = ends.join(pd.DataFrame([g.edges[edge] for edge in edges]))
    if rules := {skill: rule.text() for skill, rule in rules_in(g).items()}:
        table = table.drop(columns=[RULE, SLOT]).assign(rule=[rules.get(b) for _, b in edges])
    return csv_text(table, index=False)


def _graphml(g: nx.DiGraph) -> str:
    lines = nx.generate_graphml(nx.relabel_nodes(g, str))
    return "<?xml version='1.0' encoding='utf-8'?>\n" + "\n".join(lines) + "\n"


def _dot(g: nx.DiGraph) -> str:
    def quoted(label: Label) -> str:
        return '"' + str(label).replace("\\", "\\\\").replace('"', '\\"') + '"'

    def listed(attributes: dict[str, Any]) -> str:
        text = ", ".join(f"{quoted(name)}={quoted(value)}" for name, value in attributes.items())
        return f" [{text}]" if text else ""

    dag = Dag.from_graph(g)
    g = g.copy()
    for skill, rule in rules_in(g).items():
        g.nodes[skill]["xlabel"] = f"needs {rule.in_words()}"
    for edge in dag.optional_pairs():
        g.edges[edge]["arrowhead"] = "empty"
    lines = [quoted(node) + listed(g.nodes[node]) for node in g]
    lines += [f"{quoted(a)} -> {quoted(b)}{listed(g.edges[a, b])}" for a, b in dag.pairs()]
    return "digraph hierarchy {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _mermaid(g: nx.DiGraph) -> str:
    """Signs are written as entities, so that no label is taken for markup. A rule is a comment,
    and the edges that have alternatives are dotted."""
    ids = {node: f"n{k}" for k, node in enumerate(g)}
    texts = (re.sub(r"[^\w ,.()/+-]|_", lambda sign: f"#{ord(sign[0])};", str(node)) for node in g)
    lines = [f'n{k}["{text}"]' for k, text in enumerate(texts)]
    dag = Dag.from_graph(g)
    optional = dag.optional_pairs()
    lines += [
        f"{ids[a]} {'-.->' if (a, b) in optional else '-->'} {ids[b]}" for a, b in dag.pairs()
    ]
    lines += [
        f"%% route_rule {ids[k]}: {rule.text(ids.__getitem__)}" for k, rule in rules_in(g).items()
    ]
    return "flowchart TD\n" + "".join(f"  {line}\n" for line in lines)


def _annotated(source: LCBN | Fit | nx.DiGraph, evidence: pd.DataFrame | None) -> nx.DiGraph:
    """The graph, with t and the mastery rate on its nodes and the evidence on its edges."""
    if isinstance(source, nx.Graph):
        g = Dag.from_graph(source).to_graph()
        for name in _NODE_ATTRIBUTES:
            nx.set_node_attributes(g, nx.get_node_attributes(source, name), name)
    else:
        g = hierarchy_with_rates(as_model(source))
    if evidence is None:
        return g
    if not isinstance(evidence, pd.DataFrame) or not set(_ENDS) <= set(evidence):
        raise InputError(
            "evidence must be a table with the columns prerequisite and dependent, as "
            "lg.edge_evidence gives."
        )
    for row in evidence.to_dict("records"):
        a, b = (row.pop(end) for end in _ENDS)
        if not g.has_edge(a, b):
            raise InputError(
                f"The evidence is about {a} -> {b}, which this graph lacks. Give the evidence of "
                "the same fit."
            )
        g.edges[a, b].update({name: value for name, value in row.items() if pd.notna(value)})
    return g


_GRAPH_WRITERS: dict[str, Callable[[nx.DiGraph], str]] = {
    "graphml": _graphml,
    "dot": _dot,
    "mermaid": _mermaid,
    "csv": _csv,
}
FORMATS = get_args(FormatName)


def _same_tables(network: Any, other: Any) -> bool:
    for cpd in network.cpds:
        copy = other.get_cpds(cpd.variable)
        if copy.variables != cpd.variables or not np.allclose(copy.values, cpd.values, 0, 1e-12):
            return False
    return set(network) == set(other)


def _network_text(model: LCBN, kind: str, items: bool) -> str:
    """Write the network, and return it only if pgmpy reads the same tables back."""
    network = build_network(parameters_of(model), items, as_text=True)
    _check_names(network, kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pgmpy's notices about its own deprecated parts.
        from pgmpy import readwrite

        writer, reader = (getattr(readwrite, kind.upper() + role) for role in ("Writer", "Reader"))
        try:
            text = str(writer(network))
            faithful = _same_tables(network, reader(string=text).get_model())
        except Exception:  # pgmpy's readers fail on odd names with errors of every type.
            faithful = False
    if not faithful:
        odd = [name for name in network if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)]
        mend = "Export to XMLBIF instead" if kind == "bif" else "Rename them"
        raise InputError(
            f"{kind.upper()} would not read back as the same network, with names such as "
            f"{listing(odd or network, 4)}. {mend}."
        )
    return text


def export(
    source: LCBN | Fit | GrowthModel | GrowthFit | nx.DiGraph,
    path: FilePath,
    format: FormatName | None = None,
    items: bool = True,
    *,
    evidence: pd.DataFrame | None = None,
    occasion: Label | None = None,
) -> None:
    """Write a model as a Bayesian network, or a hierarchy as a graph file.

    Parameters
    ----------
    source
        A model or a fit; for the graph formats also a bare hierarchy. In GraphML and DOT the nodes
        carry ``t`` and ``mastery_rate``, where the source has them.
    path
        The file to write.
    format
        "xmlbif" or "bif" for the network; "graphml", "dot", "mermaid" or "csv" for the hierarchy.
        By default the file's suffix. Labels are written as text.
    items
        Whether the network has the items as leaves.
    evidence
        The result of `edge_evidence`. Its columns become attributes of the edges, or in CSV further
        columns.
    occasion
        For a growth model, the one to write. By default the last.

    Raises
    ------
    InputError
        If the format cannot carry a label or the evidence, or the file cannot be written. Nothing
        is written then.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 5, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(2000).responses, q)
    >>> lg.export(fit, "g.graphml", evidence=lg.edge_evidence(fit, n_boot=0, n_resamples=0))
    >>> nx.read_graphml("g.graphml").edges["add", "multiply"]["status"]
    'supported'
    """
    kind = (format or Path(path).suffix[1:]).lower()
    kind = _SUFFIXES.get(kind, kind)
    if kind not in FORMATS:
        raise InputError(f"Unknown format {kind!r} for {path}. Choose from {', '.join(FORMATS)}.")
    if evidence is not None and kind not in ("graphml", "dot", "csv"):
        raise InputError(f"{kind.upper()} cannot carry evidence. Export to GraphML, DOT or CSV.")
    if occasion is not None or isinstance(source, GrowthModel | GrowthFit):
        source = as_growth_model(source).at(occasion)
    if kind in _GRAPH_WRITERS:
        g = _annotated(source, evidence)
        _check_names(g, kind)
        text = _GRAPH_WRITERS[kind](g)
    else:
        text = _network_text(as_model(source), kind, items)
    write_files({path: text})


def rules_entry(g: nx.DiGraph) -> dict[str, Any]:
    """For a summary in JSON that lists the edges: their rules, if there are any."""
    rules = [{"skill": skill, "rule": rule.text()} for skill, rule in rules_in(g).items()]
    return {"rules": rules} if rules else {}
