"""Reading the files of one fit, so that their labels agree."""

from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.labels import label_index
from lcbn_graph.io.tables.hierarchy_files import FROM_ZERO, read_hierarchy, read_relations
from lcbn_graph.io.tables.response_files import ResponseData
from lcbn_graph.io.tables.tier_files import read_tiers


def adopt_titles(q: pd.DataFrame, data: ResponseData) -> None:
    """Call the items of an unlabelled Q what the response file calls them, as later files will."""
    if data.titles and len(set(data.titles)) == len(q):
        titles = dict(zip(q.index, data.titles, strict=True))
        key = {titles[item]: right for item, right in data.key.items()}
        data.key.clear()
        data.key.update(key)
        q.index = data.responses.columns = label_index(data.titles)


def given_hierarchy(path: Path, q: pd.DataFrame, **options: Any) -> nx.DiGraph:
    """Read a hierarchy. If it counts an unlabelled Q's skills from 0, so does Q from now on."""
    g = read_hierarchy(path, q, **options)
    if g.graph.get(FROM_ZERO):
        names = {skill: str(k) for k, skill in enumerate(q.columns)}
        q.columns = label_index(names.values())
        return nx.relabel_nodes(g, names)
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
        "tiers": tiers and read_tiers(tiers, list(q.columns), encoding),
    }
