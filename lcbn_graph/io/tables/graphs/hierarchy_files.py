"""Reading a hierarchy: an edge table, arrows, an adjacency matrix, GraphML, DOT or Mermaid."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from functools import reduce as fold
from itertools import product
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np

from lcbn_graph.data.arguments import Table
from lcbn_graph.data.labels import Label, arrows, counted, listing, loose_key, match_labels
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.data.titles import EARLIER, LATER, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_design, check_q
from lcbn_graph.graph.rules import (
    Rule,
    awkward_names,
    needing,
    parse_rule,
    refuse_rules,
    rules_in,
    set_rule,
)
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.cells import bit, mark
from lcbn_graph.io.formats.delimited import DATA, RELATION, read_sized
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.graphs.drawings import (
    ARROW,
    AS_RULE,
    REVERSED,
    Chain,
    from_arrows,
    from_dot,
    from_graphml,
    from_poset,
    is_plain,
    points_back,
)
from lcbn_graph.io.tables.graphs.edge_tables import (
    RULES,
    TO_RULES,
    from_pairs,
    from_rule_column,
    from_titled_edges,
    has_edge_titles,
    looks_like_rule,
)
from lcbn_graph.io.tables.graphs.mermaid import from_mermaid
from lcbn_graph.io.tables.matrices import read_matrix
from lcbn_graph.io.tables.q_files import UNNAMED_SKILLS

EdgeOrder = Literal["prerequisite-first", "dependent-first"]


def _without_lists(chains: list[Chain], skills: list[Label], name: str) -> list[Chain]:
    """Read a label such as "a, b" as two skills, if each is a skill and the whole is not."""
    rules = [chain for chain in chains if AS_RULE in chain[2:]]
    chains = [chain for chain in chains if AS_RULE not in chain[2:]]
    labels = {text for chain in chains for text in chain[:2]}
    known = {loose_key(text) for text in skills or labels}

    def parts(text: str, between: str) -> list[str]:
        found = [part.strip() for part in re.split(between, text)]
        whole = bool(skills) and loose_key(text) in known
        return found if not whole and all(loose_key(part) in known for part in found) else [text]

    if either := sorted(text for text in labels if len(parts(text, r"(?i)\sor\s")) > 1):
        raise InputError(
            f"{name}: {listing(either)} gives alternatives, but a skill needs all of its "
            f"prerequisites. {TO_RULES}"
        )
    named = {chain[REVERSED not in chain[2:]] for chain in chains if len(chain) > 1}
    pieces = {text: re.split(r"(?i)[|&(),]|\s(?:and|or)\s", text) for text in labels - named}
    if unsure := sorted(
        text
        for text, found in pieces.items()
        if looks_like_rule(text)
        and not (skills and loose_key(text) in known)
        and ("|" in text or any(loose_key(part) in known for part in found))
    ):
        warn(f"{name}: {listing(unsure, 3)} looks like a rule, but was not read as one. {TO_RULES}")
    split = {text: parts(text, r"[,;&+]|\sand\s") for text in labels}
    split = {
        text: parts(text, "[,;]") if len(found) == 1 else found for text, found in split.items()
    }
    return rules + [
        [*ends, *chain[2:]]
        for chain in chains
        for ends in product(*map(split.__getitem__, chain[:2]))
    ]


def _from_matrix(grid: Grid, ordered: bool) -> list[Chain] | None:
    """A square of marks, with the skills' names above it. The user may have `ordered` its ends."""
    inner = grid.rows(slice(1, None))
    marks = len(inner) and inner.read(slice(1, None), lambda t: not t or mark(t) is not None, bool)
    small = len(grid) == 2 and not grid.row(0)[0]
    if not small and (grid.width < 2 or np.size(marks) < 2 or np.mean(marks) < 0.9):
        return None
    if grid.width == 2 and not small and (len(grid) != 3 or None in map(mark, inner.column(0))):
        return None
    matrix = read_matrix(grid)
    columns = matrix.columns or []
    rows = matrix.rows or columns
    matched = match_labels(rows, columns)
    if not columns or matrix.marks.shape != (len(columns),) * 2 or len(matched) < len(rows):
        return None
    pairs = [[str(matched[rows[a]]), columns[b]] for a, b in np.argwhere(matrix.marks)]
    if reflexive := sum(a == b for a, b in pairs) == len(columns):
        log.info("%s: ignored the diagonal of ones, as in a reachability matrix.", grid.name)
        pairs = [[a, b] for a, b in pairs if a != b]
    corner = next((text for text in grid.row(0) if keyword(text) == matrix.corner), "")
    relation = REVERSED if _rows_depend(corner) else ""
    backward = [columns.index(a) > columns.index(b) for a, b in pairs]
    doubtful = (
        (matrix.rows is None or any(backward)) if reflexive else len(pairs) > 1 and all(backward)
    )
    stated = relation or ordered or EARLIER.fits(re.split(r"[\\/|]", corner)[0])
    if pairs and doubtful and not stated:
        warn(
            f"{grid.name}: the direction of this matrix is unsure. A row's skill was taken to come "
            f"first, as in {arrows(((a, b) for a, b in pairs), 2)}. If a row lists what its skill "
            "needs, as a knowledge space's basis does, use --edge-order dependent-first; if not, "
            "prerequisite-first."
        )
    return [[skill] for skill in columns] + [[a, b, relation] for a, b in pairs]


def _rows_depend(corner: str) -> bool:
    """Whether a matrix's corner, as in "skill / prerequisite", calls the columns prerequisites."""
    rows, *columns = (keyword(part) for part in re.split(r"[\\/|]", corner))
    if re.search("requires|needs|dependson|buildson|presupposes", keyword(corner)):
        return True
    return LATER.fits(rows) or any(EARLIER.fits(word) and not LATER.fits(word) for word in columns)


def _from_states(grid: Grid) -> list[Chain]:
    """A knowledge structure or its basis: a precedes b if every state that has b has a."""
    states = grid.read(slice(None), lambda text: bit(text) == 1, bool)
    # (n_skills, n_skills): row b is what all states with b have in common.
    common = (states.T.astype(float) @ ~states == 0) & (states.sum(axis=0)[:, None] > 0)
    listed = {state.tobytes() for state in states}
    if either := [
        b + 1 for b, row in enumerate(common) if row.any() and row.tobytes() not in listed
    ]:
        warn(
            f"{grid.name}: {listing(either)} can be reached in several ways. Only what all of the "
            "ways need was kept as a prerequisite."
        )
    pairs = [[str(a + 1), str(b + 1)] for b, a in np.argwhere(common) if a != b]
    return [[str(k + 1)] for k in range(grid.width)] + pairs


def _from_sized(text: str, name: str, skills: list[Label], ordered: bool) -> list[Chain] | None:
    """Files that open with their sizes. They number the skills, which Q may name in order."""
    if sized := read_sized(text, name):
        kind, grid = sized
        if kind == DATA:
            raise InputError(f"{name} holds responses, and not a hierarchy.")
        numbers = [str(k + 1) for k in range(grid.width)]
        headed = grid.rows(np.r_[0, : len(grid)]).with_texts(0, numbers)
        chains = _from_matrix(headed, ordered) if kind == RELATION else _from_states(grid)
    else:
        chains = from_poset(text, name)
    numbers = [chain[0] for chain in chains or () if len(chain) == 1]
    if not chains or len(numbers) != len(skills) or match_labels(numbers, skills):
        return chains
    warn(f"{name} numbers the skills, so they were taken in Q's order: {listing(skills)}.")
    return [[str(skills[int(end) - 1]) for end in chain[:2]] for chain in chains]


def _from_table(grid: Grid, skills: list[Label], ordered: bool, rules: bool) -> list[Chain]:
    known = {loose_key(skill) for skill in skills}
    fault = None
    if grid.width == 1:
        if chains := from_arrows("\n".join(grid.column(0)), grid.name, known):
            return chains
        raise InputError(
            f"{grid.name} has one column and no arrows. Write edges as a -> b, or as a,b."
        )
    if (chains := from_rule_column(grid, known)) is not None:
        return chains
    if not has_edge_titles(grid.row(0)) or len(grid) - grid.width in (0, 1):
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always")
                chains = _from_matrix(grid, ordered)
        except InputError as error:
            chains = None
            fault = error
        # Its labels stand on both of its sides, so a matrix cannot be mistaken.
        if chains and not (doubts and has_edge_titles(grid.row(0))):
            for doubt in doubts:
                warnings.warn(doubt.message, stacklevel=2)
            return chains
    for recognise in (partial(from_titled_edges, rules=rules), from_pairs):
        if (chains := recognise(grid, known)) is not None:
            return chains
    for top in range(1, min(len(grid), HEADER_WITHIN)):
        if at := EARLIER.among(grid.row(top)):
            raise InputError(
                f"{grid.where(top)} has the title {grid.row(top)[at[0]]!r}, but the rows above it "
                "hold another table. Remove them, and list prerequisites by the skills' names."
            )
    raise fault or InputError(
        f"{grid.name} is not a hierarchy. Give the columns prerequisite and dependent, lines "
        "such as a -> b, or a square matrix with the same skills on its rows and columns."
    )


def _chains(
    source: Grid | str, path: FilePath, skills: list[Label], ordered: bool, rules: bool
) -> tuple[list[Chain], bool]:
    """The chains, and whether they are cells or the ends of arrows, which may be lists or rules."""
    if isinstance(source, str):
        if chains := _from_sized(source, str(path), skills, ordered):
            if rules:
                raise InputError(
                    f"{path} holds no rules as text. For the rules of a knowledge space, give its "
                    "states to lg.hierarchy_from_patterns with routes=True."
                )
            return chains, False
        first = next(iter(source.strip().splitlines()), "")
        titles = re.split(r"[,;\t]", first)
        headed = (has_edge_titles(titles) or RULES.among(titles)) and not ARROW.search(first)
        known = {loose_key(skill) for skill in skills}
        for recognise in (from_graphml, from_dot, from_mermaid):
            if (chains := recognise(source, str(path), known)) is not None:
                # A node is one skill, unless Q shows it to be several.
                return _without_lists(chains, skills, str(path)) if skills else chains, False
        if not headed and (chains := from_arrows(source, str(path), known)) is not None:
            return chains, True
    return _from_table(as_grid(source, path).trimmed(), skills, ordered, rules), True


def _with_rules(g: nx.DiGraph, written: dict[str, list[str]], skills: list[Label]) -> None:
    """Give each skill all the rules `written` for it, beside any plain prerequisites."""
    awkward = awkward_names([*g, *skills])
    for skill, texts in written.items():
        parts = list(map(needing, g.pred[skill]))
        for text in dict.fromkeys(texts):
            try:
                parts.append(needing(text) if text in awkward else parse_rule(text, awkward))
            except InputError as error:
                raise InputError(f"In the rule of {skill!r}, {error}") from None
        if parts:
            set_rule(g, skill, fold(Rule.joined, parts))


def _from_one(g: nx.DiGraph, q: Any, skills: Sequence[Label], path: FilePath) -> nx.DiGraph:
    """Renumber a graph that counts from 0 the skills of a Q that has no names for them."""
    size = len(skills)
    if "0" not in g or list(skills) != [str(k + 1) for k in range(size)] or str(size) in g:
        return g
    if not getattr(q, "attrs", {}).get(UNNAMED_SKILLS):
        raise InputError(
            f"{path} counts the skills from 0, but Q calls them 1 to {size}. Make the names agree."
        )
    log.info("%s counts the skills from 0, so its skill 0 is the first column of Q.", path)
    return nx.relabel_nodes(g, {str(k): str(k + 1) for k in range(size)})


def _warn_of_spellings(g: nx.DiGraph, path: FilePath) -> None:
    counts = Counter(map(loose_key, g))
    if alike := [skill for skill in g if counts[loose_key(skill)] > 1]:
        warn(
            f"{path}: {listing(alike)} differ only in case or spacing. They stay separate skills "
            "unless a Q has just one of them. If one skill is meant, spell it one way."
        )


def read_hierarchy(
    path: FilePath,
    q: Table | None = None,
    *,
    sheet: Sheet = None,
    encoding: str | None = None,
    reduce: bool = True,
    edge_order: EdgeOrder | None = None,
    rules: bool = False,
) -> nx.DiGraph:
    """Read a hierarchy from an edge table, arrows, an adjacency matrix, GraphML, DOT or Mermaid.

    Labels stay text. When the graph later meets a Q, labels that differ only in case or spacing
    are matched.

    Parameters
    ----------
    path
        The file. Its content shows its form.
    q
        If given, the graph is checked against it and takes its skills and their spelling.
    sheet, encoding
        As in `read_q`.
    reduce
        False keeps redundant edges, which matter to the structures "bayesnet", "disjunctive"
        and "additive".
    edge_order
        Which end is written first: on the left, as the source, in a matrix's row, or at an
        arrow's tail. By default the file's own words decide, such as ``requires``, and without
        any it is the prerequisite.
    rules
        Whether the prerequisites are written as rules, as `hierarchy_from_rules` takes them. A
        column with the title ``rule`` always is, and a file from `export` keeps its rules.

    Returns
    -------
    networkx.DiGraph
        With an edge from each prerequisite to its dependent.

    Raises
    ------
    InputError
        If the file holds no hierarchy, has a cycle, or names a skill that `q` lacks.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("h.csv").write_text("multiply,add\\n")
    >>> list(lg.read_hierarchy("h.csv", edge_order="dependent-first").edges)
    [('add', 'multiply')]
    """
    return read_numbered_hierarchy(path, q, sheet, encoding, reduce, edge_order, rules)[0]


def graph_in(
    source: Grid | str, path: FilePath, skills: list[Label], order: str | None, rules: bool = False
) -> nx.DiGraph:
    """The graph as a file has it, unchecked."""
    if order not in (None, *get_args(EdgeOrder)):
        raise InputError(f"The edge order is prerequisite-first or dependent-first, not {order!r}.")
    g = nx.DiGraph()
    relations = set()
    written: dict[str, list[str]] = defaultdict(list)
    chains, in_cells = _chains(source, path, skills, bool(order), rules)
    if in_cells and not rules:
        chains = _without_lists(chains, skills, str(path))
    for chain in chains:
        ends = chain[:2]
        relation = "".join(chain[2:])
        back = order == "dependent-first" if order else points_back(relation)
        ends = ends[::-1] if back and relation != AS_RULE else ends
        if relation == AS_RULE or (rules and in_cells and len(ends) > 1):
            g.add_node(ends[1])
            written[ends[1]] += filter(None, ends[:1])
        elif len(ends) > 1 or not (rules and in_cells and awkward_names(ends)):
            nx.add_path(g, ends)
        if len(ends) > 1 and not order and relation not in (REVERSED, AS_RULE):
            relations.add(relation)
    if rules and in_cells:  # A lone text is a skill, unless it is some skill's rule.
        texts = {text for own in written.values() for text in own}
        g.add_nodes_from(chain[0] for chain in chains if len(chain) == 1 and chain[0] not in texts)
    try:
        _with_rules(g, written, skills)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    only = next(iter(relations)) if len(relations) == 1 else ""
    if keyword(only).isalpha() and not is_plain(only):
        warn(
            f"{path}: every edge says {only!r}, and its first end was taken as the prerequisite. "
            "Confirm that with --edge-order prerequisite-first, or use dependent-first."
        )
    if verbs := sorted(filter(points_back, relations)):
        warn(
            f"{path}: where an edge says {listing(verbs)}, its second end was taken as the "
            "prerequisite. Confirm that with --edge-order dependent-first, or turn it round with "
            "--edge-order prerequisite-first."
        )
    return g


def read_numbered_hierarchy(
    path: FilePath,
    q: Any,
    sheet: Sheet = None,
    encoding: str | None = None,
    reduce: bool = True,
    edge_order: str | None = None,
    rules: bool = False,
) -> tuple[nx.DiGraph, bool]:
    """As `read_hierarchy`, and whether the file counts the skills of an unlabelled Q from 0."""
    skills = list(getattr(labelled(q), "columns", ()))
    written = graph_in(open_source(path, sheet, encoding, skills), path, skills, edge_order, rules)
    g = _from_one(written, q, skills, path)
    try:
        dag = Dag.from_graph(g) if q is None else check_design(q, g, unmeasured_ok=True)[1]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if q is None:
        _warn_of_spellings(g, path)
    if len(g) and not g.edges:
        warn(f"{path} names skills but no edge between them, so it means no prerequisites.")
    log.info(
        "%s: %s (%s).",
        path,
        counted(len(g.edges), "edge"),
        arrows(written.edges, 6) or "no prerequisites",
    )
    return (dag.reduced() if reduce else dag).to_graph(), g is not written


def read_relations(
    path: FilePath, q: Any, encoding: str | None = None, edge_order: str | None = None
) -> nx.DiGraph:
    """Read pairs of Q's skills in any form that a hierarchy has. They may run in a circle."""
    skills = list(q.columns)
    g = graph_in(open_source(path, None, encoding, skills), path, skills, edge_order)
    g = _from_one(g, q, skills, path)
    refuse_rules(rules_in(g), f"{path}, as a list of relations,", "Give pairs of skills.")
    skills = list(check_q(q, unmeasured_ok=True).columns)
    matched = match_labels(g, skills, str(path), many=True)
    if unknown := [text for text in g if text not in matched]:
        raise InputError(
            f"{path} names {listing(unknown)}, which Q lacks. Q's skills are {listing(skills)}."
        )
    if not g.edges:
        raise InputError(f"{path} holds no pair of skills. Write each as a -> b, or as a,b.")
    log.info("%s: %s (%s).", path, counted(len(g.edges), "pair"), arrows(g.edges, 6))
    return nx.relabel_nodes(g, matched)
