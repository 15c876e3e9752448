"""`check` and `critical_items`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from identifiability.conditions.theorems import (
    GENERIC,
    IDENTIFIABLE,
    NOT_IDENTIFIABLE,
    VERDICTS,
    apply_theorems,
)
from identifiability.design import Design
from identifiability.other_models import report_on_model
from identifiability.reading import USUAL_RULE, AbilityKind, Judged, Model, read_design
from identifiability.report import Report
from identifiability.steps import report_on_steps
from identifiability.verdict import TIME_LIMIT, Assessment
from lcbn_graph.data.arguments import (
    Booklets,
    ItemsName,
    Measurements,
    Numbers,
    PartialCredit,
    Seed,
    StructureName,
    check_seed,
)
from lcbn_graph.data.labels import Bools, Label, label_index, listing
from lcbn_graph.data.steps import rows_by_item
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, is_discovered
from lcbn_graph.growth.model import Transitions


def check_time_limit(time_limit: Any) -> float:
    """Refuse anything but a number of seconds."""
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}.")
    return float(time_limit)


def report_on(design: Design, q_known: bool, time_limit: float, seed: int) -> Report:
    """`check`, for a validated design."""
    judge = partial(report_on, q_known=q_known, time_limit=time_limit, seed=seed)
    notes = []
    if not design.shown.all():
        unseen = listing(design.items(~design.shown))
        notes.append(f"These items are in no booklet and are left out: {unseen}.")
    design = design.only(design.shown)
    if not design.is_plain:
        report = report_on_model(design, judge, q_known, time_limit, seed)
    elif design.steps:
        separate = judge(replace(design, stepped=False))
        report = report_on_steps(design, separate, judge, q_known, seed)
    else:
        report = _report_by_theorems(design, q_known, time_limit, seed)
    skills = report.undetermined_skills
    if report.given_hierarchy == NOT_IDENTIFIABLE:
        skills = list(dict.fromkeys(chain(skills, *report.swappable)))
    notes += report.notes
    return replace(report, notes=tuple(notes), model=design.in_words(), undetermined_skills=skills)


def _report_by_theorems(unsorted: Design, q_known: bool, time_limit: float, seed: int) -> Report:
    design = unsorted.in_label_order()
    found = Assessment(design, q_known, time_limit, seed)
    notes = [found.conclusion.note] if found.conclusion.note else []
    if found.verdict == NOT_IDENTIFIABLE and (source := found.conclusion.source):
        notes.append(f"The conditions of {source} hold, but the witness overrules it.")
    return Report(
        found.verdict,
        found.reason(),
        {theorem.name: theorem for theorem in found.conclusion.theorems},
        found.rank,
        design.dag.with_edges(found.untestable_edges()).pairs(),
        found.names.pairs(),
        found.witness.in_order_of(unsorted) if found.witness else None,
        tuple(notes),
        found.given_hierarchy,
        found.added.deciding_items(),
        found.search,
        undetermined_skills=found.determination.skills,
    )


def check(
    q: Judged,
    g: nx.DiGraph | None = None,
    measurement: Measurements = USUAL_RULE,
    q_known: bool = True,
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    seed: Seed = 0,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
    structure: StructureName | None = None,
    ability: AbilityKind | None = None,
    occasions: int | Sequence[Label] | None = None,
    transitions: Transitions | None = None,
    items: ItemsName | Model | None = None,
) -> Report:
    """Decide whether a test can recover the parameters of a model, whatever its data will be.

    Parameters
    ----------
    q
        The Q-matrix; or a model or a fit, of growth too. Those bring their own hierarchy, rules,
        structure, ability and occasions, and a fit the items that its students saw together. Any
        of these that is given as well takes the place of the model's.
    g
        The hierarchy. None means no prerequisites.
    measurement
        A name, or one per item.
    q_known
        False asks whether Q could be recovered too.
    booklets
        Which items are shown together: lists of items, a mapping from booklet to such a list,
        or a 0/1 DataFrame of items by booklets.
    time_limit
        Seconds for each call of the solver that looks for the sets S1 and S2, and for the
        search for a distant equivalent. That search also stops after a fixed amount of work.
    seed
        For the rank test's random points, the witness and the search.
    partial_credit, points
        As in `LCBN.build`. Only "steps" bears on the verdict.
    structure
        As in `lg.fit`. By default "conjunctive".
    ability
        What a general ability acts on: "none", which is the default, "skills" or "answers".
    occasions, transitions
        For a growth model: the occasions' labels or their number, and "separate" or "shared".
    items
        As in `lg.fit`: "shared", or a model whose items are known. By default those of any model
        in `q` stay as tied as they are.

    Returns
    -------
    Report
        The verdict with its reason, the parameters that stay open, each theorem's conditions, and
        any counterexample. The theorems are about the conjunctive structure with free items,
        without an ability or growth. Any other model is at best "locally identifiable".

    Raises
    ------
    InputError
        If the design or an option cannot be used.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> chain = nx.DiGraph([(0, 1)])
    >>> check([[1, 0], [0, 1]] * 2, chain).verdict
    'identifiable'
    >>> check([[1, 0], [1, 0], [0, 1]], chain).undetermined
    [('t', 1), ('slip', 2)]
    >>> check([[1, 0], [1, 1]] * 3, chain, structure="leaky").undetermined
    [('leak from 0', 1)]
    """
    latent = structure, ability, occasions, transitions
    design = read_design(q, g, measurement, booklets, partial_credit, points, *latent, items)
    q_known = q_known and not (isinstance(q, Fit) and is_discovered(q))
    time_limit = check_time_limit(time_limit)
    seed = check_seed(seed)
    with one_blas_thread():
        return report_on(design, bool(q_known), time_limit, seed)


def critical_items(
    q: Judged,
    g: nx.DiGraph | None = None,
    measurement: Measurements = USUAL_RULE,
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
    structure: StructureName | None = None,
    ability: AbilityKind | None = None,
    occasions: int | Sequence[Label] | None = None,
    transitions: Transitions | None = None,
) -> list[Label]:
    """List the items whose loss would make the verdict of `check` worse.

    Parameters
    ----------
    q, g, measurement, booklets, time_limit, partial_credit, points
        As in `check`.
    structure, ability, occasions, transitions
        The model, as in `check`.

    Returns
    -------
    list
        The items' labels. It is empty for a design that is not identifiable as it is.

    Raises
    ------
    InputError
        If the design or an option cannot be used.

    Examples
    --------
    >>> critical_items([[1, 0], [1, 0], [1, 0], [0, 1], [0, 1]], nx.DiGraph([(0, 1)]))
    [3, 4]
    """
    latent = structure, ability, occasions, transitions
    design = read_design(q, g, measurement, booklets, partial_credit, points, *latent)
    design = design.only(design.shown)
    time_limit = check_time_limit(time_limit)
    rows = design.measurement.q.index
    parts = rows_by_item(rows) if design.steps else {item: [item] for item in rows}
    with one_blas_thread():
        whole = report_on(design, True, time_limit, 0).verdict
        if whole == NOT_IDENTIFIABLE:
            return []
        # A verdict that a theorem gave stands exactly as long as a theorem gives it.
        by_theorem = whole in (IDENTIFIABLE, GENERIC) and not design.steps

        def is_worse(lost: Bools) -> bool:
            if lost.all():
                return True
            rest = design.only(~lost)
            if by_theorem:
                verdict = apply_theorems(rest.in_label_order(), True, time_limit).verdict
            else:
                verdict = report_on(rest, True, time_limit, 0).verdict
            return VERDICTS.index(verdict) < VERDICTS.index(whole)

        kinds = np.unique(design.measurement.kinds, return_inverse=True)[1]
        traits = np.column_stack([design.needs, kinds, *design.masks])
        found: dict[Any, bool] = {}  # Items that are alike are equally critical.
        critical = []
        for item, steps in parts.items():
            lost = rows.isin(steps)
            key = (
                traits[rows.get_indexer(label_index(steps))].tobytes()
                if design.gaps is None
                else item
            )
            if key not in found:
                found[key] = is_worse(lost)
            critical += [item] * found[key]
    return critical
