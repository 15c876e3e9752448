"""From the arguments of `check`, which may hold a model or a fit, to a design."""

from dataclasses import replace
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np

from identifiability.design import Design, Latent
from lcbn_graph.data.arguments import Table, check_choice
from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.data.credit import STEPS
from lcbn_graph.data.labels import label_ranks
from lcbn_graph.data.points import credit_options
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.fitting.ties import checked_items, first_model, tie_items
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.growth.model import GrowthModel, Transitions
from lcbn_graph.growth.occasions import named_or_counted
from lcbn_graph.growth.process import process_family
from lcbn_graph.growth.result import GrowthFit, seen_in
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.gates import Conjunctive, Routes
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.specify import check_gated
from lcbn_graph.rank.windows import Seen

Model = LCBN | Fit | GrowthModel | GrowthFit
Judged = Table | Model
AbilityKind = Literal["none", "skills", "answers"]

MOST_BOOKLETS = 40
"""More distinct sets of seen items than this are holes in the answers, not a design."""


class _Default(str):
    """A name that can be told from the same one given by the caller."""


USUAL_RULE: Any = _Default("dina")


def read_latent(
    source: Any, structure: Any, ability: Any, occasions: Any = None, transitions: Any = None
) -> Latent:
    """The options, with those of any model in `source` for the ones that are None."""
    own = Latent()
    if model := first_model(source):
        own = Latent(model.structure, model.ability)
    if isinstance(growth := source.model if isinstance(source, GrowthFit) else source, GrowthModel):
        own = replace(own, occasions=growth.occasions, transitions=growth.transitions)
    family = structure_family(own.structure if structure is None else structure)
    ability = check_choice(
        own.ability if ability is None else ability, get_args(AbilityKind), "ability"
    )
    if ability != "none":
        check_gated(family)
    occasions = own.occasions if occasions is None else named_or_counted(occasions)
    if transitions is not None:
        check_choice(transitions, get_args(Transitions), "transitions")
        if not occasions:
            raise InputError("transitions belong to a growth model. Give its occasions too.")
    if len(occasions) < 2:
        return Latent(family.kind, ability)
    process_family(family.kind)
    return Latent(family.kind, ability, occasions, transitions or own.transitions)


def on_graph(latent: Latent, dag: Dag) -> tuple[Dag, Latent]:
    """Prerequisites lose the edges that others imply, and their rules name the structure."""
    family = structure_family(latent.structure)
    if family.seeks_routes or family is Conjunctive:
        latent = replace(latent, structure=(Routes if dag.rules else Conjunctive).kind)
    return dag.reduced() if family.hierarchical else family(dag).dag, latent


def _as_fitted(design: Design, fit: Fit | GrowthFit) -> Design:
    """With the items that the fit's students saw together."""
    seen = Seen.by(workings_of(fit).fitter.sample) if isinstance(fit, Fit) else seen_in(fit)
    n_rows = len(design.needs)
    n_occasions = len(seen.shown) // n_rows
    if n_occasions != max(len(design.latent.occasions), 1):
        raise InputError(
            "A fit knows what its students saw on its own occasions only. To check it with "
            "others, give its model, or booklets."
        )
    rows = label_ranks(design.measurement.items)
    matrix = seen.matrix[:, (rows + n_rows * np.arange(n_occasions)[:, None]).ravel()]
    if len(seen) == 1 and seen.shown.all():
        return design
    if len(seen) > MOST_BOOKLETS or n_occasions > 1:
        return replace(design, gaps=matrix)
    return replace(design, booklets=dict(enumerate(matrix.toarray() > 0, 1)))


def read_design(
    q: Any,
    g: nx.DiGraph | None,
    measurement: Any,
    booklets: Any = None,
    partial_credit: Any = None,
    points: Any = None,
    structure: Any = None,
    ability: Any = None,
    occasions: Any = None,
    transitions: Any = None,
    items: Any = None,
) -> Design:
    """Validate a design. A skill without items is allowed: it is for the verdict to judge."""
    latent = read_latent(q, structure, ability, occasions, transitions)
    if model := first_model(q):
        if partial_credit is not None or points is not None:
            raise InputError("A model has its own scoring. Leave out partial_credit and points.")
        frame, dag = check_design(model.q, model.hierarchy if g is None else g, unmeasured_ok=True)
        credit = credit_of(model)
        measurement = model.measurement if measurement is USUAL_RULE else measurement
    else:
        table, options = credit_options(q, partial_credit, points)
        frame, dag = check_design(table, nx.DiGraph() if g is None else g, unmeasured_ok=True)
        rows = list(frame.index)
        credit = None
        if options:
            frame, credit = options.for_design(frame)
            measurement = credit.by_row(measurement, rows)
    rules = Measurement(frame, measurement)
    if items is not None:
        rules = tie_items(rules, frozenset(), checked_items(items), latent.ability, credit)[0]
    elif model and rules.kinds == (own := parameters_of(model).measurement).kinds:
        rules = own.with_q(frame, own.kinds)
    masks = None if booklets is None else check_booklets(booklets, rules.items, credit)
    stepped = bool(credit and credit.rule == STEPS)
    dag, latent = on_graph(latent, dag)
    design = Design(rules, dag, masks, stepped, latent)
    if booklets is None and isinstance(q, Fit | GrowthFit):
        return _as_fitted(design, q)
    return design
