"""`assemble`."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from lcbn_graph.data.arguments import Seed, check_choice, check_count, check_seed
from lcbn_graph.data.labels import Bools, Label
from lcbn_graph.design.assembly.form import Form
from lcbn_graph.design.assembly.goals import Edges, Mastery
from lcbn_graph.design.bank import Bank
from lcbn_graph.design.population import Population
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import Finding, InputError, PrecisionWarning
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN

Bounds = int | tuple[int | None, int | None]
GOALS = {"mastery": Mastery, "edges": Edges}
MOST_REPAIRS = 5
"""How often the search is run again with the items that the rank test calls for."""


def _check_has_edges(model: LCBN) -> None:
    structure = parameters_of(model).structure
    refuse_rules(structure.dag.ruled, "The goal 'edges'", "Use the goal 'mastery'.")
    skill = first_levels(structure.dag.labels)
    if not (structure.hierarchical and (structure.dag.edges & (skill[:, None] != skill)).any()):
        raise InputError(
            "This model has no prerequisites to test. Give it a hierarchy, or use the goal "
            "'mastery'."
        )


def _form(bank: Bank, marks: Bools, seed: int) -> Form:
    held = {bank.items[j] for j in np.flatnonzero(marks)}
    items = [item for item in bank.parts if item in held]
    return Form(items, bank.model_of(items), seed)


def _warn(cause: str) -> None:
    text = (
        f"{cause} Students can be scored with the bank's model, but a fit to their answers alone "
        "may not recover it. See each form's verdict."
    )
    Finding("form_not_identifiable", text, PrecisionWarning).warn(stacklevel=3)


def assemble(
    model: LCBN | Fit,
    length: int,
    goal: Literal["mastery", "edges"] = "mastery",
    forms: int = 1,
    per_skill: Bounds | Mapping[Label, Bounds] | None = None,
    include: Iterable[Label] = (),
    exclude: Iterable[Label] = (),
    *,
    seed: Seed = 0,
) -> list[Form]:
    """Choose the items of one form or several from a bank.

    Each form meets the conditions of a theorem on identifiability if the bank, the length and the
    other demands allow. If they do not, a `PrecisionWarning` says what stands in the way and
    which length would do. Under a model that no theorem covers, the rank test must pass instead.
    The search is greedy, then by swaps, so a form is good but not proven best.

    Parameters
    ----------
    model
        An assumed or a fitted model, whose items are the bank.
    length
        Items in each form. An item with steps counts once.
    goal
        "mastery" to classify the most students rightly, or "edges" to need the fewest students
        for `lg.edge_evidence` to support the edges.
    forms
        How many forms. They are of like quality, and share no items but those in `include`.
    per_skill
        The items in a form that need a skill: the least number, or (least, most) with None for no
        bound. Give one for all skills, or a mapping for some.
    include
        Items that every form holds.
    exclude
        Items that no form holds.
    seed
        For the search, and for each form's simulated accuracy.

    Returns
    -------
    list of Form
        Each is a list of items, with a ``verdict``, an ``accuracy``, a ``q`` and a ``model``.

    Raises
    ------
    InputError
        If the demands cannot be met together. The message names those that conflict.

    References
    ----------
    Kailath, T. (1967). The divergence and Bhattacharyya distance measures in signal selection.
    IEEE Transactions on Communication Technology, 15, 52-60.

    van der Linden, W. J. (2005). Linear Models for Optimal Test Design. Springer.

    Examples
    --------
    >>> import networkx as nx
    >>> slips = [0.1, 0.1, 0.4, 0.4, 0.1, 0.1]
    >>> bank = LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 3, slip=slips)
    >>> assemble(bank, 4)
    [[0, 1, 4, 5]]
    """
    # These import `identifiability`, which itself imports this package.
    from identifiability.conditions.theorems import ALL_CLEAR
    from identifiability.reading import Latent, read_latent
    from lcbn_graph.design.assembly import planning
    from lcbn_graph.design.assembly.search import FormSearch

    bank = Bank(as_model(model))
    seed = check_seed(seed)
    rng = np.random.default_rng(seed)
    if check_choice(goal, tuple(GOALS), "goal") == "edges":
        _check_has_edges(bank.model)
    length = check_count(length, "length")
    forms = check_count(forms, "forms")
    asked = planning.blueprint(bank, length, forms, per_skill, include, exclude)
    by_theorem = read_latent(bank.model, None, None) == Latent()
    with one_blas_thread():
        search = FormSearch(GOALS[goal](bank, Population.of(bank.params, rng), rng))
        greedy = search.greedy(asked)
        plan, start, obstacle = planning.with_conditions(bank, asked, greedy, goal == "edges")
        for _ in range(MOST_REPAIRS + 1):
            chosen = search.improved(plan, start, rng)
            found = [_form(bank, marks, seed) for marks in chosen]
            faulty = [f for f in range(forms) if not (by_theorem or found[f].verdict in ALL_CLEAR)]
            models = [(chosen[f], found[f].model) for f in faulty]
            if not (stricter := faulty and planning.with_repairs(bank, plan, chosen, models)):
                break
            plan, start = stricter
    which = "the form" if forms == 1 else "every form"
    advice = planning.length_advice(bank, asked) if obstacle and (by_theorem or faulty) else ""
    if faulty:
        reason = f"{found[faulty[0]].report.reason} {advice}".strip()
        _warn(f"No choice was found that makes {which} identifiable under this model. {reason}")
    elif advice:
        _warn(f"No theorem can show {which} identifiable: that takes {obstacle}. {advice}")
    return found
