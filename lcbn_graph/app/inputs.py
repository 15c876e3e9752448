"""Reading the files of one fit, so that their labels agree."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

import networkx as nx
import pandas as pd

from lcbn_graph.app.options import ReadingOptions
from lcbn_graph.app.terminal.console import tell
from lcbn_graph.data.arguments import ItemsName
from lcbn_graph.data.labels import Label, label_index, label_text
from lcbn_graph.errors import InputError
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.sources import as_grid, home_path, open_source
from lcbn_graph.io.model_files import load
from lcbn_graph.io.tables.graphs.hierarchy_files import read_numbered_hierarchy, read_relations
from lcbn_graph.io.tables.graphs.tier_files import read_tiers
from lcbn_graph.io.tables.q_files import q_in, with_joined_items
from lcbn_graph.model.lcbn import LCBN


def _nodes(q: pd.DataFrame) -> list[Label]:
    return list(check_q(q, unmeasured_ok=True).columns)


def given_q(path: Path, options: ReadingOptions, skills: Iterable[Label] = ()) -> pd.DataFrame:
    """Read Q. An item made of several columns is so in Q too, if Q has those columns."""
    skills = list(skills)
    names = options.item_column or []
    grid = as_grid(open_source(path, options.q_sheet, options.encoding, skills), path)
    grid = grid.skipping(options.q_skip_rows or ())
    joined = with_joined_items(grid, names) if len(names) > 1 else None
    return q_in(joined or grid, options.transpose, skills, options.skill_separator)


def check_edge_order(options: ReadingOptions, *files: Path | None) -> None:
    """Refuse an option that describes a file of edges without one. The hierarchy comes first."""
    if options.rules and not files[0]:
        raise InputError(
            "--rules says how a --hierarchy is written, and none is given. To learn rules, use "
            "--structure routes."
        )
    if options.edge_order and not any(files):
        raise InputError("--edge-order describes a file of edges, and none is given. Leave it out.")


def given_hierarchy(path: Path, q: pd.DataFrame | None, **options: Any) -> nx.DiGraph:
    """Read a hierarchy. If it counts an unlabelled Q's skills from 0, so does Q from now on."""
    g, from_zero = read_numbered_hierarchy(path, q, **options)
    if from_zero and q is not None:
        before = _nodes(q)
        q.columns = label_index(map(str, range(q.shape[1])))
        return nx.relabel_nodes(g, dict(zip(before, _nodes(q), strict=True)))
    return g


def read_constraints(
    q: pd.DataFrame,
    require: Path | None,
    forbid: Path | None,
    tiers: Path | None,
    encoding: str | None,
    edge_order: str | None = None,
) -> dict[str, Any]:
    """Read the files that bind a search, as the arguments of `lg.fit`."""
    return {
        "required": require and read_relations(require, q, encoding, edge_order),
        "forbidden": forbid and read_relations(forbid, q, encoding, edge_order),
        "tiers": tiers and read_tiers(tiers, _nodes(q), encoding),
    }


def given_items(text: str | None) -> tuple[Any, Path | None]:
    """What --items asks for, and any model file that it names."""
    if text is None or text in get_args(ItemsName):
        return text, None
    if not home_path(Path(text)).exists():
        raise InputError(f"--items takes free, shared or a model file, and there is no {text}.")
    return load(text), Path(text)


def model_on(path: Path, occasion: str | None) -> LCBN:
    """Open a model file. Of a growth model, take one occasion."""
    if isinstance(model := load(path), LCBN):
        if occasion is not None:
            raise InputError(f"{path} is no growth model. Leave --occasion out.")
        return model
    texts = {label_text(label): label for label in model.occasions}
    if occasion is None:
        tell(f"This is the last occasion, {list(texts)[-1]}. --occasion chooses another.")
    return model.at(occasion and texts.get(occasion, occasion))
