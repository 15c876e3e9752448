"""Reading the files of one fit, so that their labels agree."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.labels import Label, label_index
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.tables.graphs.hierarchy_files import read_numbered_hierarchy, read_relations
from lcbn_graph.io.tables.graphs.tier_files import read_tiers
from lcbn_graph.io.tables.responses.response_files import ResponseData


def adopt_titles(q: pd.DataFrame, data: ResponseData) -> ResponseData:
    """Call the items of an unlabelled Q what the response file calls them, as later files will."""
    if not data.titles or len(set(data.titles)) != len(q):
        return data
    titles = dict(zip(q.index, data.titles, strict=True))
    q.index = data.responses.columns = label_index(data.titles)

    def renamed(by_item: Any) -> dict[Label, Any]:
        return {titles[item]: value for item, value in by_item.items()}

    credit = data.credit and replace(data.credit, maxima=renamed(data.credit.maxima))
    return replace(data, key=renamed(data.key), credit=credit)


def _nodes(q: pd.DataFrame) -> list[Label]:
    return list(check_q(q, unmeasured_ok=True).columns)


def given_hierarchy(path: Path, q: pd.DataFrame, **options: Any) -> nx.DiGraph:
    """Read a hierarchy. If it counts an unlabelled Q's skills from 0, so does Q from now on."""
    g, from_zero = read_numbered_hierarchy(path, q, **options)
    if from_zero:
        before, q.columns = _nodes(q), label_index(map(str, range(q.shape[1])))
        return nx.relabel_nodes(g, dict(zip(before, _nodes(q), strict=True)))
    return g


def read_constraints(
    q: pd.DataFrame,
    require: Path | None,
    forbid: Path | None,
    tiers: Path | None,
    encoding: str | None,
) -> dict[str, Any]:
    """Read the files that bind a search, as the arguments of `lg.fit`."""
    return {
        "required": require and read_relations(require, q, encoding),
        "forbidden": forbid and read_relations(forbid, q, encoding),
        "tiers": tiers and read_tiers(tiers, _nodes(q), encoding),
    }
