"""Reading a hierarchy: an edge table, arrows, an adjacency matrix or GraphML."""

import re
import warnings
from collections import Counter
from itertools import pairwise, product
from typing import Any

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Label, arrows, counted, listing, loose_key, match_labels
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.dag import FROM_FILE, Dag
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.io.formats.cells import clean, is_absent, keyword, mark, tidy
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.formats.workbooks import Sheet
from lcbn_graph.io.tables.matrices import read_matrix

_EARLIER = {
    "prerequisite",
    "prerequisites",
    "prereq",
    "from",
    "source",
    "parent",
    "before",
    "requires",
    "needs",
    "dependson",
}
_LATER = {"dependent", "dependant", "dependents", "to", "target", "child", "after", "unlocks"}
_EITHER = {"skill", "attribute", "node"}
_ARROW = re.compile(r"(-+>|=>|→|⟶|<-+|←)")

Chain = list[str]
"""Skills of which each is a prerequisite of the next. One alone is a skill without edges."""


def _from_graphml(text: str, name: str) -> list[Chain]:
    try:
        if "<!ENTITY" in text:
            raise ValueError("it declares entities")
        g = nx.parse_graphml(re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL))
    except Exception as error:  # The parser reports damage with errors of every type.
        raise InputError(
            f"{name} is not valid GraphML ({error!s:.120}). Export it again."
        ) from error
    if not g.is_directed():
        raise InputError(f"{name} is an undirected graph. Save it as a directed one.")
    labels = {node: node for node in g}
    for key in ("label", "name"):  # Graph editors number their nodes and keep the names here.
        values = nx.get_node_attributes(g, key)
        if len(set(values.values())) == len(g) and all(re.fullmatch(r"n?\d+", node) for node in g):
            labels = values
    return [
        [tidy(str(labels[node])) for node in chain] for chain in [*([n] for n in g), *g.edges()]
    ]


def _from_arrows(text: str, name: str) -> list[Chain]:
    chains = []
    for number, line in enumerate(text.splitlines(), 1):
        if not clean(line) or clean(line).startswith("#"):
            continue
        parts = [clean(part) for part in _ARROW.split(line.strip().rstrip(";"))]
        if "" in parts:
            raise InputError(f"{name}, line {number}: an arrow needs a skill on each side.")
        chains += [[skill] for skill in parts[::2]]
        for left, arrow, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
            chains.append([right, left] if arrow[0] in "<←" else [left, right])
    return chains


def _edge_header(grid: Grid) -> tuple[int, list[int], list[int]] | None:
    """The header's row, and the columns of prerequisites and of dependents."""
    for i in range(min(len(grid), 30)):
        names = [keyword(text) for text in grid.row(i)]
        if (
            names in (["v1", "v2"], ["x1", "x2"])
            and i + 1 < len(grid)
            and not np.isin(grid.cells[i], grid.cells[i + 1 :]).any()
        ):
            return i, [0], [1]  # R's names for unnamed columns.
        stems = [name.rstrip("0123456789") for name in names]
        earlier, later, either = (
            [k for k, stem in enumerate(stems) if stem in words]
            for words in (_EARLIER, _LATER, _EITHER)
        )
        if (earlier or later) and (earlier or either) and (later or either):
            return i, earlier or either[:1], later or either[:1]
    return None


def _from_edges(
    grid: Grid, top: int, earlier: list[int], later: list[int], skills: list[Label]
) -> list[Chain]:
    header, body = grid.under(top)
    # In a table with a row for each skill, "NA" or "none" beside it means none, unless listed.
    listed = [
        text for k in earlier + later if keyword(header[k]) in _EITHER for text in body.column(k)
    ]
    known = {loose_key(skill) for skill in [*skills, *listed]}
    chains: list[Chain] = []
    for cells in map(body.row, range(len(body))):
        sides = [[cells[k] for k in side if cells[k]] for side in (earlier, later)]
        if known:
            sides = [
                [t for t in side if loose_key(t) in known or not _means_none(t)] for side in sides
            ]
        chains += [[text] for side in sides for text in side]
        chains += map(list, product(*sides))
    return chains


def _means_none(text: str) -> bool:
    return is_absent(text) or keyword(text) in ("", "none")


def _without_lists(chains: list[Chain], skills: list[Label]) -> list[Chain]:
    """Read a label such as "a, b" as two skills, if each is a skill and the whole is not."""
    known = {loose_key(text) for text in skills or [t for chain in chains for t in chain]}

    def parts(text: str) -> list[str]:
        found = [part.strip() for part in re.split("[,;]", text)]
        whole = bool(skills) and loose_key(text) in known
        return found if not whole and all(loose_key(part) in known for part in found) else [text]

    return [list(choice) for chain in chains for choice in product(*map(parts, chain))]


def _from_matrix(grid: Grid) -> list[Chain]:
    matrix = read_matrix(grid)
    columns = matrix.columns or []
    rows = matrix.rows or columns
    matched = match_labels(rows, columns)
    if not columns or matrix.marks.shape != (len(columns),) * 2 or len(matched) < len(rows):
        raise InputError(
            f"{grid.name} is not a hierarchy. Give the columns prerequisite and dependent, lines "
            "such as a -> b, or a square matrix with the same skills on its rows and columns."
        )
    pairs = [[str(matched[rows[a]]), columns[b]] for a, b in np.argwhere(matrix.marks)]
    if "requires" in matrix.corner or "needs" in matrix.corner:
        pairs = [[b, a] for a, b in pairs]
    if sum(a == b for a, b in pairs) == len(columns):
        log.info("%s: ignored the diagonal of ones, as in a reachability matrix.", grid.name)
        pairs = [[a, b] for a, b in pairs if a != b]
    return [[skill] for skill in columns] + pairs


def _from_table(grid: Grid, skills: list[Label]) -> list[Chain]:
    grid = grid.trimmed()
    if found := _edge_header(grid):
        return _from_edges(grid, *found, skills)
    rows = [grid.row(i) for i in range(len(grid))]
    square = (
        len(rows) == 3
        and grid.width == 2
        and all(mark(t) is not None for row in rows[1:] for t in row)
    )
    if grid.width > 2 or square or (len(rows) == 2 and not rows[0][0]):
        return _from_matrix(grid)
    if grid.width == 1:
        raise InputError(
            f"{grid.name} has one column and no arrows. Write edges as a -> b, or as a,b."
        )
    known = {loose_key(skill) for skill in skills}
    if len(rows) > 1 and known and not any(loose_key(text) in known for text in rows[0]):
        raise InputError(
            f"{grid.where(0)} ({listing(rows[0])}) holds neither skills of Q nor a header that "
            "gives the direction. Name the columns prerequisite and dependent."
        )
    return [[text for text in row if text] for row in rows]


def _chains(source: Grid | str, path: FilePath, skills: list[Label]) -> list[Chain]:
    if isinstance(source, str):
        if "<graphml" in source[:2000]:
            return _from_graphml(source, str(path))
        if re.match(r"\s*(strict\s+)?(di)?graph\b[^\n]*\{", source):
            raise InputError(
                f"{path} is a DOT file, which cannot be read. Use GraphML or an edge table."
            )
        first = {
            keyword(text)
            for text in re.split(
                r"[,;\t]", source.lstrip().splitlines()[0] if source.strip() else ""
            )
        }
        if _ARROW.search(source) and not (first & _EARLIER and first & _LATER):
            return _from_arrows(source, str(path))
    grid = as_grid(source, path)
    if grid.trimmed().width == 1 and any(_ARROW.search(word) for word in grid.words):
        return _from_arrows("\n".join(grid.trimmed().column(0)), str(path))
    return _from_table(grid, skills)


def _warn_of_spellings(g: nx.DiGraph, path: FilePath) -> None:
    counts = Counter(map(loose_key, g))
    if alike := [skill for skill in g if counts[loose_key(skill)] > 1]:
        message = (
            f"{path}: {listing(alike)} differ only in case or spacing. They stay separate skills "
            "unless a Q has just one of them. If one skill is meant, spell it one way."
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def read_hierarchy(
    path: FilePath,
    q: Any = None,
    *,
    sheet: Sheet = None,
    encoding: str | None = None,
    reduce: bool = True,
) -> nx.DiGraph:
    """Read a hierarchy from an edge table, arrows, a labelled adjacency matrix or GraphML.

    Labels stay text. When the graph later meets a Q, labels that differ only in case or spacing
    are matched.

    Parameters
    ----------
    q
        If given, the graph is checked against it and takes its skills and their spelling.
    sheet, encoding
        As in `read_q`.
    reduce
        False keeps redundant edges, which matter to the structures "bayesnet", "disjunctive"
        and "additive".
    """
    skills = list(getattr(q, "columns", ()))
    g = nx.DiGraph(**{FROM_FILE: True})
    for chain in _without_lists(
        _chains(open_source(path, sheet, encoding, skills), path, skills), skills
    ):
        g.add_nodes_from(chain)
        g.add_edges_from(pairwise(chain))
    try:
        dag = Dag.from_graph(g) if q is None else check_design(q, g, unmeasured_ok=True)[1]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if q is None:
        _warn_of_spellings(g, path)
    if len(g) and not g.edges:
        message = f"{path} names skills but no edge between them, so it means no prerequisites."
        warnings.warn(message, DataWarning, stacklevel=2)
    log.info(
        "%s: %s (%s).",
        path,
        counted(len(g.edges), "edge"),
        arrows(g.edges, 6) or "no prerequisites",
    )
    found = (dag.reduced() if reduce else dag).to_graph()
    found.graph.update(g.graph)
    return found
