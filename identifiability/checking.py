"""`check`: one verdict from the theorems, the rank test and the search for a witness."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from identifiability.design import Design, read_design
from identifiability.findings import FAILS, UNDECIDED, RankTest
from identifiability.rank import Jacobian, rank_test
from identifiability.report import Report, parameter_words
from identifiability.theorems import (
    GENERIC,
    IDENTIFIABLE,
    NOT_IDENTIFIABLE,
    VERDICTS,
    Support,
    support,
)
from identifiability.witness import (
    along_null_space,
    generic_model,
    plain_flaws,
    same_distribution,
    swappable,
    swapped,
)
from lcbn_graph.data.arguments import check_count
from lcbn_graph.data.labels import Ints, Label, label_order, listing
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.workers import one_blas_thread
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.testability import untestable_edges

TIME_LIMIT = 10.0


def check_time_limit(time_limit: Any) -> float:
    """Refuse anything but a number of seconds."""
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}.")
    return float(time_limit)


def _candidates(
    design: Design, rank: RankTest, basis: Ints, swaps: list[tuple[int, int]], seed: int
) -> Iterator[tuple[str, Parameters, Parameters]]:
    """Pairs of models that should be indistinguishable, each with its reason."""
    model = generic_model(design, np.random.default_rng(seed))
    loose = f"The data cannot fix {parameter_words(rank.unidentified)}." * bool(len(basis))
    if not rank.full:
        for words, other in plain_flaws(design, model):
            yield f"{words} {loose}".strip(), model, other
    for attempt in range(3 if len(basis) else 0):
        base = generic_model(design, np.random.default_rng([seed, attempt]))
        for other in along_null_space(design, base, basis, seed):
            yield (
                f"{loose} They can move together without any effect on the responses.",
                base,
                other,
            )
    for a, b in swaps[:3]:
        first, second = design.skills([a, b])
        words = f"No item tells {first!r} from {second!r}, so the two could swap names."
        yield words, model, swapped(model, a, b)


def _unrefuted(found: Support, rank: RankTest, swaps: bool, q_known: bool) -> tuple[str, str]:
    """The verdict and its reason when there is no witness."""
    if rank.unidentified or swaps:
        return UNDECIDED, (
            "The design is almost surely not identifiable, but no pair of models could be "
            f"verified to show it. {rank.note}"
        )
    agrees = ", and the exact rank test agrees." if rank.full else f". {rank.note}"
    if found.verdict == IDENTIFIABLE:
        what = "Every parameter" if q_known else "Q, up to its equivalence, and every parameter"
        return IDENTIFIABLE, f"{what} can be recovered: {found.source} applies{agrees}"
    if found.verdict == GENERIC:
        return GENERIC, (
            "Every parameter can be recovered, except at special values of measure zero: "
            f"{found.source} applies{agrees}"
        )
    if not rank.full:
        return UNDECIDED, f"No theorem applies. {rank.note}"
    main = found.theorems[0 if q_known else -1]
    tried = [main] if main.conditions else found.theorems
    failing = dict.fromkeys(c.name for t in tried for c in t.conditions if c.status == FAILS)
    open_ = [c for t in found.theorems for c in t.conditions if c.status == UNDECIDED]
    why = f" (failing: {', '.join(failing)})" if failing else ""
    return found.verdict, (
        "No small change of the parameters goes unseen, as the exact rank test shows. But no "
        f"theorem applies{why}, so a distant "
        f"model{'' if q_known else ', or another Q,'} that fits equally is not ruled out."
        + (f" Condition {open_[0].name} is undecided: {open_[0].evidence}" if open_ else "")
    )


def judge(design: Design, q_known: bool, time_limit: float, seed: int) -> Report:
    """Check a validated design."""
    notes = []
    shown = np.any(design.masks, axis=0)
    if not shown.all():
        notes.append(
            f"These items are in no booklet and are left out: {listing(design.items(~shown))}."
        )
    given = design.only(shown)
    design = given.in_label_order()
    found, swaps, witness = support(design, q_known, time_limit), swappable(design), None
    with one_blas_thread():
        rank, basis = rank_test(Jacobian(design), seed)
        verdict, reason = _unrefuted(found, rank, bool(swaps), q_known)
        for words, first, second in _candidates(design, rank, basis, swaps, seed):
            if same_distribution(design, first, second, seed):
                back = (
                    np.argsort(label_order(given.measurement.items)),
                    np.argsort(given.dag.by_label),
                )
                witness = LCBN(first.take(*back)), LCBN(second.take(*back))
                verdict, reason = NOT_IDENTIFIABLE, words
                break
    if found.note:
        notes.append(found.note)
    if found.source and witness:
        notes.append(f"The conditions of {found.source} hold, but the witness overrules it.")
    return Report(
        verdict,
        reason,
        {theorem.name: theorem for theorem in found.theorems},
        rank,
        design.dag.with_edges(
            untestable_edges(design.measurement, design.dag, design.together)
        ).pairs(),
        [(design.dag.labels[a], design.dag.labels[b]) for a, b in swaps],
        witness,
        tuple(notes),
    )


def check(
    q: Any,
    g: nx.DiGraph | None = None,
    measurement: Any = "dina",
    q_known: bool = True,
    *,
    booklets: Any = None,
    time_limit: float = TIME_LIMIT,
    seed: int = 0,
) -> Report:
    """Decide whether a test can recover the parameters of an LCBN, before it has any data.

    Parameters
    ----------
    q, g
        The Q-matrix and the hierarchy. None means no prerequisites.
    measurement
        A name, or one per item.
    q_known
        False asks whether Q could be recovered too.
    booklets
        Which items are shown together: lists of items, a mapping from booklet to such a list,
        or a 0/1 DataFrame of items by booklets.
    time_limit
        Seconds for each call of the solver that looks for the sets S1 and S2.
    seed
        For the rank test's random points and the witness.

    Examples
    --------
    >>> chain = nx.DiGraph([(0, 1)])
    >>> check([[1, 0], [0, 1]] * 2, chain).verdict
    'identifiable'
    >>> check([[1, 0], [1, 0], [0, 1]], chain).rank.unidentified
    [('t', 1), ('slip', 2)]
    """
    design = read_design(q, g, measurement, booklets)
    return judge(design, bool(q_known), check_time_limit(time_limit), check_count(seed, "seed", 0))


def critical_items(
    q: Any,
    g: nx.DiGraph | None = None,
    measurement: Any = "dina",
    *,
    booklets: Any = None,
    time_limit: float = TIME_LIMIT,
) -> list[Label]:
    """List the items whose loss would make the verdict of `check` worse.

    Examples
    --------
    >>> critical_items([[1, 0], [1, 0], [1, 0], [0, 1], [0, 1]], nx.DiGraph([(0, 1)]))
    [3, 4]
    """
    design, time_limit = read_design(q, g, measurement, booklets), check_time_limit(time_limit)
    design = design.only(np.any(design.masks, axis=0))

    def level(reduced: Design, trust_theorems: bool) -> int:
        verdict = support(reduced, True, time_limit).verdict
        if not trust_theorems:
            rank, _ = rank_test(Jacobian(reduced), 0)
            if rank.unidentified or swappable(reduced):
                verdict = NOT_IDENTIFIABLE
            elif not rank.full and verdict not in (IDENTIFIABLE, GENERIC):
                verdict = UNDECIDED
        return VERDICTS.index(verdict)

    with one_blas_thread():
        whole = level(design, False)
        if VERDICTS[whole] == NOT_IDENTIFIABLE:
            return []
        by_theorem = VERDICTS[whole] in (IDENTIFIABLE, GENERIC)
        kinds = np.unique(design.measurement.kinds, return_inverse=True)[1]
        traits = np.column_stack([design.needs, kinds, *design.masks])
        _, first, alike = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        others = np.arange(len(traits)) != first[:, None]
        worse = [not kept.any() or level(design.only(kept), by_theorem) < whole for kept in others]
    return design.items(np.array(worse)[alike.ravel()])
