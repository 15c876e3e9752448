"""Whether a fit is within the limits, as far as Q, the graph and the options tell."""

from typing import Any

import networkx as nx

from lcbn_graph.data.arguments import check_choice
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.limits import MAX_LEARNED_SKILLS, MAX_SKILLS, pattern_limit
from lcbn_graph.model.ability import FEWEST_NODES
from lcbn_graph.model.inference.choice import ENGINES, passes_messages
from lcbn_graph.model.inference.factor_graph import check_messages, takes_messages
from lcbn_graph.model.measurement import Measurement, read_rules
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.structure import Structure

MANY_PATTERNS = 2**16
MAX_TABLE_WORK = 2**32
MAX_TABLE_WORK_WITH_ABILITY = 2**28
"""Patterns times students in one E-step. An ability takes many more steps."""


def check_limits(
    q: Any, g: nx.DiGraph | None, measurement: Any, structure: str, method: str, engine: str
) -> None:
    """`check_size` for the arguments of `fit`, so that a command need not read the responses."""
    frame, dag = check_design(q, nx.DiGraph() if g is None else g)
    items = read_rules(frame, measurement)[0]
    family = structure_family(structure)
    check_size(items, None if g is None else dag, family, method if g is None else None, engine)


def check_size(
    measurement: Measurement,
    dag: Dag | None,
    family: type[Structure],
    method: str | None,
    engine: str,
) -> None:
    """Refuse a fit that cannot be done, before any answer is looked at. No `dag` is to learn it."""
    n_items, n_skills = measurement.needs.shape
    check_choice(engine, ENGINES, "engine")
    if n_skills > MAX_SKILLS:
        raise LimitError(
            f"Q has {n_skills:,} skills, and a fit takes at most {MAX_SKILLS:,}. Merge skills, or "
            "split the curriculum."
        )
    if level_edges(measurement.attributes) and (method == "two-step" or not family.hierarchical):
        raise InputError(
            "A skill's levels must form a chain of prerequisites. Use method='search' or a given "
            "hierarchy, with the conjunctive or unstructured structure."
        )
    suited = family.gated and method != "two-step"
    if engine == "messages":
        if not suited:
            raise InputError(
                "The engine messages works only with the conjunctive, leaky or disjunctive "
                "structure, and not with the two-step method. Use the engine auto."
            )
        check_messages(measurement)
    if suited and engine != "table" and takes_messages(measurement):
        return
    try:
        if dag is not None:
            family(dag).list_patterns(pattern_limit(max(n_items, n_skills)))
        elif n_skills > MAX_LEARNED_SKILLS:
            raise LimitError(
                f"A hierarchy of {n_skills} skills cannot be learned from a list of patterns; the "
                f"limit is {MAX_LEARNED_SKILLS}."
            )
    except LimitError as error:
        if not suited:
            mend = "The conjunctive structure, given or learned by search, needs no such list."
        else:
            check_messages(measurement)  # An item that is too wide is why a list was needed.
            mend = "Use the engine auto, which handles more skills."
        raise LimitError(f"{error} {mend}") from None


def check_table_work(fitter: EMFitter, structure: Structure, with_ability: bool) -> None:
    """Refuse a fit by table that would run for many minutes, unless the table was asked for."""
    if fitter.engine == "table" or passes_messages(structure, fitter.measurement):
        return
    n_patterns = len(structure.patterns)
    n_rows = len(fitter.sample.weights)
    per_pattern = n_rows + FEWEST_NODES * len(structure.dag) * with_ability
    most = MAX_TABLE_WORK_WITH_ABILITY if with_ability else MAX_TABLE_WORK
    if n_patterns > MANY_PATTERNS and n_patterns * per_pattern > most:
        raise LimitError(
            f"This {structure.kind} model has {n_patterns:,} patterns, so fitting it would take "
            "many minutes or hours. Use the conjunctive structure with dina or dino items, which "
            "needs no list of patterns, or merge skills. To wait for it, set engine to table."
        )
