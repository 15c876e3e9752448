"""Reading the files of one fit, so that their labels agree."""

from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.labels import label_index
from lcbn_graph.io.tables.hierarchy_files import FROM_ZERO, read_hierarchy
from lcbn_graph.io.tables.response_files import ResponseData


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
