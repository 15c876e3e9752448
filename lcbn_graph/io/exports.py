"""Writing a model's network, or a hierarchy, in other tools' formats."""

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, check_unique, label_index, listing
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.dag import Dag
from lcbn_graph.io.formats.sources import FilePath
from lcbn_graph.io.writing import csv_text, write_files
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.to_pgmpy import build_network

_SUFFIXES = {"xml": "xmlbif", "gv": "dot"}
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
    return csv_text(
        pd.DataFrame(dag.pairs(), columns=["prerequisite", "dependent"], dtype=object), index=False
    )


def _graphml(dag: Dag) -> str:
    named = Dag(tuple(map(str, dag.labels)), dag.edges).to_graph()
    return "<?xml version='1.0' encoding='utf-8'?>\n" + "\n".join(nx.generate_graphml(named)) + "\n"


def _dot(dag: Dag) -> str:
    def quoted(label: Label) -> str:
        return '"' + str(label).replace("\\", "\\\\").replace('"', '\\"') + '"'

    lines = [quoted(label) for label in dag.labels] + [
        f"{quoted(a)} -> {quoted(b)}" for a, b in dag.pairs()
    ]
    return "digraph hierarchy {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


_GRAPH_WRITERS: dict[str, Callable[[Dag], str]] = {
    "graphml": _graphml,
    "dot": _dot,
    "csv": hierarchy_table,
}
FORMATS = ("xmlbif", "bif", *_GRAPH_WRITERS)


def _same_tables(network: Any, other: Any) -> bool:
    for cpd in network.cpds:
        copy = other.get_cpds(cpd.variable)
        if copy.variables != cpd.variables or not np.allclose(copy.values, cpd.values, 0, 1e-12):
            return False
    return set(network) == set(other)


def _network_text(model: LCBN, kind: str, items: bool) -> str:
    """Write the network, and return it only if pgmpy reads the same tables back."""
    network = build_network(model._parameters, items, as_text=True)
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
    source: LCBN | Fit | nx.DiGraph, path: FilePath, format: str | None = None, items: bool = True
) -> None:
    """Write a model as a Bayesian network, or a hierarchy as a graph file.

    Parameters
    ----------
    source
        A model or a fit; for the graph formats also a bare hierarchy.
    format
        "xmlbif" or "bif" for the network; "graphml", "dot" or "csv" for the hierarchy. By
        default the file's suffix. Labels are written as text. If the format cannot carry one,
        nothing is written.
    items
        Whether the network has the items as leaves.
    """
    kind = (format or Path(path).suffix[1:]).lower()
    kind = _SUFFIXES.get(kind, kind)
    if kind not in FORMATS:
        raise InputError(f"Unknown format {kind!r} for {path}. Choose from {', '.join(FORMATS)}.")
    if kind in _GRAPH_WRITERS:
        dag = (
            Dag.from_graph(source)
            if isinstance(source, nx.Graph)
            else as_model(source)._parameters.structure.dag
        )
        _check_names(dag.labels, kind)
        text = _GRAPH_WRITERS[kind](dag)
    else:
        text = _network_text(as_model(source), kind, items)
    write_files({path: text})
