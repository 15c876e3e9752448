"""`repair` and `minimal_design`."""

import warnings
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from identifiability.checking import check_time_limit
from identifiability.design import Design
from identifiability.reading import (
    USUAL_RULE,
    AbilityKind,
    Judged,
    Model,
    on_graph,
    read_design,
    read_latent,
)
from identifiability.repairs.adding import Goal, additions
from identifiability.repairs.rewriting import rewritten
from identifiability.verdict import TIME_LIMIT
from lcbn_graph.data.arguments import (
    Booklets,
    MeasurementName,
    Measurements,
    Numbers,
    PartialCredit,
    StructureName,
    check_count,
)
from lcbn_graph.data.labels import Label, counted, label_index, label_ranks
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError, LCBNWarning
from lcbn_graph.fitting.ties import first_model
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges, with_level_entries
from lcbn_graph.growth.model import Transitions
from lcbn_graph.model.item_models import item_model_named
from lcbn_graph.model.measurement import Measurement


class RepairWarning(LCBNWarning):
    """A repair works, but a smaller one may exist."""


def _repair(
    unsorted: Design, dina: bool, cap: Any, time_limit: Any, testable: bool, rewrite: bool = False
) -> pd.DataFrame:
    if testable and not unsorted.structure.hierarchical:
        raise InputError(
            f"The edges of the {unsorted.latent.structure} structure are not prerequisites, so "
            "none is tested. Leave testable out."
        )
    if rewrite and unsorted.steps:
        raise InputError("Items with steps cannot be rewritten here. Leave rewrite out.")
    cap = len(unsorted.dag) if cap is None else check_count(cap, "max_attributes_per_item")
    design = unsorted.only(unsorted.shown).in_label_order()
    with one_blas_thread():
        goal = Goal.of(design, testable, cap, dina, check_time_limit(time_limit))
        if design.is_plain:  # No theorem covers later steps.
            design = design.first_steps()
        rows, proven = (rewritten if rewrite else additions)(design, goal)
    q = unsorted.measurement.q
    labels = design.measurement.q.index if rewrite else unsorted.new_labels(len(rows))
    columns = label_ranks(unsorted.dag.labels)
    found = pd.DataFrame(rows[:, columns].astype(np.int64), labels.rename(q.index.name), q.columns)
    if rewrite:
        changed = labels[(rows != design.needs).any(axis=1)]
        found = found.loc[q.index[q.index.isin(changed)]]
    if not proven:
        what = (
            f"Rewriting {counted(len(found), 'item')} makes"
            if rewrite
            else f"These {len(found)} items make"
        )
        warnings.warn(
            f"{what} the design identifiable, but fewer might do.", RepairWarning, stacklevel=3
        )
    found.attrs["minimal"] = proven
    return found


def repair(
    q: Judged,
    g: nx.DiGraph | None = None,
    measurement: Measurements = USUAL_RULE,
    max_attributes_per_item: int | None = None,
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
    structure: StructureName | None = None,
    ability: AbilityKind | None = None,
    occasions: int | Sequence[Label] | None = None,
    transitions: Transitions | None = None,
    testable: bool = False,
    rewrite: bool = False,
) -> pd.DataFrame:
    """Find the fewest rows to add to Q, or to rewrite, for the best verdict that the model allows.

    For the paper's model that is "identifiable", and for items with steps the rows make the first
    steps identifiable by themselves. For any other model it is "locally identifiable". A design
    with an ability that needs mending is also made identifiable without the ability. No item can
    tell a leak from an ability on very few skills; mastery is then all that the rows fix.

    Parameters
    ----------
    q, g, measurement, partial_credit, points
        The design, as in `check`. It may be a model or a fit.
    max_attributes_per_item
        The most skills that a new item may need. By default any number.
    booklets
        As in `check`. The new items go into every booklet.
    time_limit
        Seconds to look for a smaller repair.
    structure, ability, occasions, transitions
        The model, as in `check`.
    testable
        Whether every edge must also be one that `lg.edge_evidence` can test.
    rewrite
        Whether to keep the test's length, and change the skills of some items in place of adding.

    Returns
    -------
    DataFrame
        The new items by skills, or the new rows of those to rewrite. Its ``attrs["minimal"]`` says
        whether the minimum is proven.

    Raises
    ------
    InputError
        If the design or an option cannot be used, or the test is too short to be mended by
        rewriting; a `LimitError` if the rank test is needed and out of reach.

    Warns
    -----
    RepairWarning
        If fewer items might do.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> repair([[1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)])).to_numpy().tolist()
    [[0, 1]]
    >>> repair([[1, 0], [1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)]), rewrite=True).index.tolist()
    [0]
    """
    latent = structure, ability, occasions, transitions
    design = read_design(q, g, measurement, booklets, partial_credit, points, *latent)
    dina = set(design.measurement.kinds) == {"dina"}
    rows = _repair(design, dina, max_attributes_per_item, time_limit, testable, rewrite)
    # Rows come in the form of the user's Q, which may have one column for all of a skill's levels.
    given = model.q if (model := first_model(q)) else q
    expanded = level_edges(rows.columns) and not level_edges(getattr(given, "columns", ()))
    return with_level_entries(rows) if expanded else rows


def minimal_design(
    g: nx.DiGraph | Model,
    measurement: MeasurementName = USUAL_RULE,
    max_attributes_per_item: int | None = None,
    *,
    time_limit: float = TIME_LIMIT,
    structure: StructureName | None = None,
    ability: AbilityKind | None = None,
    occasions: int | Sequence[Label] | None = None,
    transitions: Transitions | None = None,
    testable: bool = False,
) -> pd.DataFrame:
    """Find a Q with the fewest items that make a bare hierarchy identifiable.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`. A model or a fit stands
        for its hierarchy, structure, ability and occasions, and its items' rule.
    measurement
        The items' measurement model.
    max_attributes_per_item, time_limit, structure, ability, occasions, transitions, testable
        As in `repair`.

    Returns
    -------
    DataFrame
        Items by skills.

    Raises
    ------
    InputError
        If `g` is empty, or not a directed acyclic graph.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> len(minimal_design(nx.path_graph(5, create_using=nx.DiGraph)))
    7
    """
    latent = read_latent(g, structure, ability, occasions, transitions)
    model = first_model(g)
    kinds = set(model.measurement) if model and measurement is USUAL_RULE else [measurement]
    dina = all(item_model_named(kind).kind == "dina" for kind in kinds)
    dag, latent = on_graph(latent, Dag.from_graph(model.hierarchy if model else g))
    if not len(dag):
        raise InputError("The hierarchy has no skills. Add them as nodes.")
    empty = pd.DataFrame(np.zeros((0, len(dag)), dtype=np.int64), columns=label_index(dag.labels))
    design = Design(Measurement(empty), dag, latent=latent)
    q = _repair(design, dina, max_attributes_per_item, time_limit, testable)
    q.index = label_index((f"item{j + 1}" for j in range(len(q))), "item")
    return q
