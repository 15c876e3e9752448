"""Hierarchies with alternative routes: from rules or a knowledge space, and back to routes."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Bools,
    Label,
    label_key,
    label_text,
    listing,
    pattern_names,
    plain,
)
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag, check_graph, compose, cycle_text
from lcbn_graph.graph.gate import any_route
from lcbn_graph.graph.rules import awkward_names, parse_rule, rules_in, set_rule


def hierarchy_from_rules(rules: Mapping[Label, str | None] | pd.Series) -> nx.DiGraph:
    """Build a hierarchy in which a skill may have alternative routes.

    A rule joins skills with ``&`` or ``and``, with ``|`` or ``or``, and as ``2 of (a, b, c)``. AND
    binds more tightly than OR. A name may hold spaces; one that holds a sign, a bracket, a comma or
    one of those words goes in quotes.

    The rule is kept in attributes of the skill and of its edges, so it survives ``copy`` and
    ``networkx.relabel_nodes``. A graph whose ruled edges were changed is refused wherever it is
    used. ``networkx.transitive_reduction`` returns a graph without any attributes, which nothing
    can tell from a plain one: never use it on rules.

    Parameters
    ----------
    rules
        By skill, its rule. None or a blank means no prerequisites, as does having no entry.

    Returns
    -------
    networkx.DiGraph
        With an edge from each skill that a rule names.

    Raises
    ------
    InputError
        If a rule cannot be read, with the place; or if the rules have a cycle.

    References
    ----------
    Doignon, J.-P. and Falmagne, J.-C. (1985). International Journal of Man-Machine Studies, 23(2),
    175-196.

    Examples
    --------
    >>> g = hierarchy_from_rules({"calculus": "algebra & (trigonometry | precalculus)"})
    >>> lg.count_patterns(g)
    11
    """
    if not isinstance(rules, Mapping | pd.Series):
        raise InputError("The rules must map each skill to its rule, as {'c': 'a | b'}.")
    skills = [plain(skill) for skill, _ in rules.items()]
    by_text = {label_text(skill): skill for skill in skills}
    if len(by_text) < len(skills):
        twice = pd.Index(map(label_text, skills))
        raise InputError(f"{listing(twice[twice.duplicated()])} has two rules. Join them into one.")
    numbered = all(type(skill) is int for skill in skills)
    awkward = awkward_names(skills)
    g = nx.empty_graph(skills, nx.DiGraph)
    for skill, (_, text) in zip(skills, rules.items(), strict=True):
        if not isinstance(text, str) and pd.isna(text) is not True:
            raise InputError(f"The rule of {skill!r} must be text, such as 'a | b', not {text!r}.")
        if not isinstance(text, str) or not text.strip():
            continue
        try:
            rule = parse_rule(text, awkward)
        except InputError as error:
            raise InputError(f"In the rule of {skill!r}, {error}") from None
        parents = (
            int(name) if numbered and name.isdecimal() else by_text.get(name, name)
            for name in rule.parents
        )
        set_rule(g, skill, rule._replace(parents=tuple(parents)))
    check_graph(g)
    return g


def routes(g: nx.DiGraph) -> dict[Label, list[frozenset[Label]]]:
    """List each skill's routes: the minimal sets of direct prerequisites that open it.

    Parameters
    ----------
    g
        The hierarchy, with or without rules.

    Returns
    -------
    dict
        By skill, its routes, the shortest first. A skill without a rule has the one set of all
        its parents, which may be empty.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph; a `LimitError` if a rule has too many routes.

    Examples
    --------
    >>> [sorted(route) for route in routes(hierarchy_from_rules({"c": "a | (b & d)"}))["c"]]
    [['a'], ['b', 'd']]
    """
    check_graph(g)
    found = {plain(skill): [frozenset(map(plain, g.predecessors(skill)))] for skill in g}
    for skill, (gate, parents) in rules_in(g).items():
        try:
            sets = [frozenset(plain(parents[i]) for i in route) for route in gate.routes()]
        except LimitError as error:
            raise LimitError(f"The rule of {plain(skill)!r} cannot be listed. {error}") from None
        found[skill] = sorted(sets, key=lambda route: (len(route), sorted(map(label_key, route))))
    return found


def _least(rows: Bools) -> Bools:
    """The rows that hold no other row. They must be distinct."""
    kept = []
    rows = rows[np.argsort(rows.sum(axis=1), kind="stable")]
    while len(rows):
        kept.append(rows[0])
        rows = rows[~rows[:, rows[0]].all(axis=1)]
    return np.array(kept)


def _check_unions(states: Bools, atoms: Bools, labels: tuple[Label, ...]) -> None:
    listed = {row.tobytes() for row in states}
    for atom in atoms:
        for state, union in zip(states, states | atom, strict=True):
            if union.tobytes() not in listed:
                first, second, both = pattern_names(np.array([state, atom, union]), labels)
                raise InputError(
                    f"These patterns are not closed under union: {first} and {second} are there, "
                    f"but {both} is not. Any rules would permit it. Add the missing unions, or "
                    "leave routes out for the prerequisites that all patterns share."
                )


def knowledge_space_rules(patterns: Bools, labels: tuple[Label, ...]) -> Dag:
    """The acyclic rules that permit exactly these patterns. Say why if there are none.

    An *atom* of a skill is a least pattern that has it. The rest of each atom is a route.
    """
    blank = Dag.empty(labels)
    states = np.unique(patterns[:, blank.by_label], axis=0)[:, blank.ranks]
    if states[0].any():
        raise InputError(
            "The patterns lack the empty one, which any rules would permit. Add a row of zeros."
        )
    if never := [labels[k] for k in np.flatnonzero(~states.any(axis=0))]:
        raise InputError(f"No pattern has {listing(never)}, so no rule leads there. Leave it out.")
    atoms = [_least(states[has]) for has in states.T]
    _check_unions(states, np.unique(np.vstack(atoms), axis=0), labels)
    edges = np.array([rows.any(axis=0) for rows in atoms]).T & ~np.eye(len(labels), dtype=bool)
    if not nx.is_directed_acyclic_graph(g := nx.DiGraph(edges)):
        raise InputError(
            f"This knowledge space has no acyclic rules: each of {cycle_text(g, labels)} "
            "lies on a route to the next. Merge those skills, or drop one of the routes."
        )
    order = blank.with_edges(edges).order
    gates = {}
    for k, rows in enumerate(atoms):
        rows[:, k] = False
        shut = states[compose(~states, rows.T).all(axis=1)]
        for route in rows:  # Leave out each skill without which the route opens no further state.
            for a in order[route[order]]:
                route[a] = False
                route[a] = shut[:, route].all(axis=1).any()
        gates[k] = any_route(np.flatnonzero(route).tolist() for route in rows)
    return blank.with_gates(gates)
