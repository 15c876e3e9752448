"""What a fit's data leave open: by the rank test of its design, and by its information."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np

from lcbn_graph.data.binary import MISSING, nothing_known
from lcbn_graph.data.labels import Bools, Floats, Ints, Label, listing
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.scores import student_scores
from lcbn_graph.errors import Finding, LimitError, PrecisionWarning
from lcbn_graph.graph.qmatrix import equal_columns
from lcbn_graph.model.parameters import Parameters, is_slope
from lcbn_graph.model.scale import START_MARGIN, off_bounds
from lcbn_graph.rank.determination import NetworkAt, determine, parameter_words
from lcbn_graph.rank.network import FieldNetwork, Name
from lcbn_graph.rank.windows import Seen
from lcbn_graph.thresholds import INFLATION, LOOSE

NOT_IDENTIFIABLE = "not_identifiable"
ONLY_BY_ABILITY = "identified_by_ability"
UNDECIDED = "design_undecided"
NEARLY_SINGULAR = "nearly_singular"
OPEN_PARAMETERS = "undetermined_parameters"
"""The finding that some parameters are not fixed, though mastery and the patterns' shares are."""
DOUBTS = {NOT_IDENTIFIABLE, ONLY_BY_ABILITY, NEARLY_SINGULAR, "absent_skills"}
"""Findings that some results are not fixed. Their subjects are skills."""
PLAINER = {"unmeasured_skills", "absent_skills", "unmeasured_occasions", "confounded_items"}
"""Findings that name a plainer cause of the same."""
LEAST_EFFORT = 0.02
FULL_EFFORT_CELLS = 10**9
"""The rank test's effort grows with the fit's: it is full at so many answers times skills."""
SIMULATED = 1500
MOST_CELLS = 2**24
"""Students from whom the information is taken, and the most cells of their table of answers."""
MOST_ABILITY_CELLS = 2**22
"""Above so many of those cells times quadrature points, all students get the average ability."""
STUDENTS_PER_PARAMETER = 5
"""With fewer, an outer product of scores is nearly singular by chance."""
BLOCK = 200
"""Parameters whose information is inverted together."""
FREE_IDENTITY = (
    "The design is not identifiable. Each skill has a single item, and no data can fix both its "
    "guess and its slip, so do not use the graph or the mastery. If the columns are events, such "
    "as mutations or milestones, give them shared error rates: lg.fit(x) without a Q, or lcbn fit "
    "--events."
)
MEND = "lcbn check shows which items to add."
TOO_LARGE = Finding(
    UNDECIDED,
    "The design is too large for the quick test of whether the data fix every parameter. "
    "identifiability.check(fit) tries for longer.",
)


def _subjects(findings: Iterable[Finding], codes: set[str]) -> tuple[Label, ...]:
    return tuple(k for finding in findings if finding.code in codes for k in finding.subjects)


@dataclass(frozen=True)
class Undetermined:
    """The estimates that get no standard error, and the findings that say why."""

    parameters: frozenset[Name] = frozenset()
    skills: tuple[Label, ...] = ()
    shares: bool = False
    """Whether the patterns' proportions are among them."""
    findings: tuple[Finding, ...] = ()

    def __or__(self, other: Undetermined) -> Undetermined:
        return Undetermined(
            self.parameters | other.parameters,
            tuple(dict.fromkeys(self.skills + other.skills)),
            self.shares or other.shares,
            self.findings + other.findings,
        )

    def beyond(self, others: Iterable[Finding]) -> list[Finding]:
        """The findings, but for one whose skills have all been warned of for a plainer cause."""
        named = set(_subjects(others, PLAINER))
        return [f for f in self.findings if not (f.subjects and named.issuperset(f.subjects))]

    def and_named_in(self, findings: Iterable[Finding]) -> Undetermined:
        """With the skills of other findings that cast the same doubt."""
        skills = _subjects(findings, DOUBTS)
        return self | Undetermined(frozenset(("t", k) for k in skills), skills)

    def holds(self, name: Name) -> bool:
        """For a row of the table of standard errors."""
        kind, label = name
        if kind == "mastery":
            return label in self.skills
        return name in self.parameters or (kind == "proportion" and self.shares)


def undetermined_skills(findings: Iterable[Finding], skills: Iterable[Label]) -> Bools:
    """By skill, whether a finding says that its mastery is not fixed."""
    named = set(_subjects(findings, DOUBTS))
    return np.array([skill in named for skill in skills])


def _one_item_each(params: Parameters) -> str:
    """Why a design with one item for each skill is not identifiable. Nothing for any other."""
    measurement = params.measurement
    if not measurement.is_identity or measurement.anchors:
        return ""
    if not measurement.shared:
        return FREE_IDENTITY
    unless = ", unless the ability has just its assumed shape" if params.ability else ""
    leaks = " A leak on every edge makes that harder." if params.structure.leaky else ""
    return (
        f"The graph is too sparse to fix the shared error rates{unless}: they show only where the "
        f"records break an order.{leaks} The rates, and how common each event truly is, rest on "
        "the prior or the starting values, so do not use them."
    )


def by_rank(
    network_at: NetworkAt, params: Parameters, seen: Seen, n_answers: float
) -> Undetermined:
    """What no number of such students would fix."""
    cells = n_answers * len(params.structure.dag)
    effort = float(np.clip(cells / FULL_EFFORT_CELLS, LEAST_EFFORT, 1))
    ability = params.ability.kind if params.ability else "none"
    try:
        found = determine(network_at, ability, seen, 0, effort)
    except LimitError:
        return Undetermined(findings=(TOO_LARGE,))
    skills = tuple(found.skills_at_risk)
    plain = found.leans_on_ability
    names = found.test.unidentified
    cause = _one_item_each(params) if found.spoils_mastery or plain else ""
    findings = []
    if not found.spoils_mastery and found.ability:  # Averages over the ability are still fixed.
        names = [*filter(is_slope, names), *found.leaks]
    if found.harmful:
        code = NOT_IDENTIFIABLE if found.spoils_mastery else OPEN_PARAMETERS
        mend = MEND if found.spoils_mastery or not found.ability else "Try it without the ability."
        text = (
            f"The design is not identifiable. {found.words()} Those estimates depend on their "
            f"starting values, so do not use them. {mend}"
        )
        findings.append(Finding(code, cause or text, PrecisionWarning, skills))
    if plain and not (found.spoils_mastery and set(skills) == set(found.skills)):
        text = f"{found.leaning_words()} Do not rely on those results. {MEND}"
        findings.append(Finding(ONLY_BY_ABILITY, cause or text, PrecisionWarning, skills))
    findings = findings[:1] if cause else findings
    if not findings and not found.decided:
        findings.append(TOO_LARGE)
    names = [*names, *(plain.test.unidentified if plain else ())]
    shares = found.shares or bool(plain and plain.shares)
    return Undetermined(frozenset(names), skills, shares, tuple(findings))


def _off_bounds(params: Parameters) -> Parameters:
    """On a bound, most of a probability's information comes from answers too rare to be drawn."""
    values = params.structure_values
    items = params.item_values
    return replace(
        params,
        structure_values=values + START_MARGIN * (params.structure.start() - values),
        item_values=np.where(params.measurement.direct, off_bounds(items), items),
    )


def _skills_of_values(params: Parameters) -> Any:
    """Skills by estimates, sparse: whether the estimate is the skill's, or one of its items'."""
    from scipy.sparse import csr_array, hstack

    structure = params.structure
    measurement = params.measurement
    own = csr_array(np.eye(len(structure.dag), dtype=bool))
    on_items = csr_array(measurement.needs.T)
    parts = [csr_array(np.ones((len(structure.dag), len(params.structure_values)), bool))]
    if structure.by_skill:
        parts = [own[:, [structure.dag.position[label] for _, label in structure.names()]]]
    parts += [own] if params.ability else []
    parts += [on_items[:, measurement.owner[params.reached]]]
    parts += [] if params.item_slopes is None else [on_items]
    return params.by_estimate(hstack(parts, "csr")).tocsr()


def _blocks(params: Parameters, students: Floats) -> Iterator[tuple[list[int], Ints]]:
    """Yield neighbouring skills with their values, as many as their `students` can tell apart."""
    members = _skills_of_values(params)
    skills: list[int] = []
    columns: Ints = np.empty(0, np.intp)
    for k in params.structure.dag.order.tolist():
        own = members.indices[members.indptr[k] : members.indptr[k + 1]]
        if len(own) * STUDENTS_PER_PARAMETER > students[k]:
            continue
        joined = np.union1d(columns, own)
        if skills and len(joined) > min(
            BLOCK, students[[*skills, k]].min() / STUDENTS_PER_PARAMETER
        ):
            yield skills, columns
            skills = []
            joined = own
        skills.append(k)
        columns = joined
    if skills:
        yield skills, columns


def _students_by_skill(sample: Sample, params: Parameters) -> Floats:
    """How many answered an item on it."""
    from scipy.sparse import csr_array

    if sample.exposure.min() > 1 - 1e-9:
        return np.full(len(params.structure.dag), sample.size)
    marks = csr_array(sample.codes != MISSING) @ csr_array(params.measurement.needs)
    return np.asarray(sample.weights @ marks)


def _rate_gradients(fitter: EMFitter, params: Parameters) -> Floats:
    """Skills by values. A rate is the likelihood of a student who is only known to have the skill,
    so its gradient is that likelihood times the student's score."""
    n_items, n_skills = params.measurement.needs.shape
    known = np.where(np.eye(n_skills, dtype=bool), np.int8(1), np.int8(MISSING))
    nothing = nothing_known(n_skills, n_items)
    chunks = student_scores(fitter, params, nothing, known)
    return np.nan_to_num(np.vstack([np.exp(logs)[:, None] * scores for _, logs, scores in chunks]))


def by_information(
    fitter: EMFitter, params: Parameters, seed: int, named: Collection[Label] = ()
) -> Undetermined:
    """The skills, other than those already `named`, whose rates the estimate leaves nearly free.

    The information I is the expected one, from simulated students who see what the real ones saw.
    A rate with gradient g has the variance gᵀ (I + 1)⁻¹ g, where the identity only says that a
    probability lies between 0 and 1. Taking I by blocks can lower that, and never raise it.
    """
    real = fitter.sample
    params = _off_bounds(params)
    size = min(SIMULATED, MOST_CELLS // len(real.exposure))
    if params.ability and size * len(real.exposure) * params.ability.n_nodes > MOST_ABILITY_CELLS:
        params = replace(params, ability=None)
    drawn = real.simulate_like(params, size, np.random.default_rng(seed))
    fitter = replace(fitter, sample=drawn)
    students = _students_by_skill(drawn, params)
    blocks = list(_blocks(params, students))
    if not blocks:
        return Undetermined()
    per_student = real.size / real.design_effect / size
    matrices = [np.eye(len(columns)) for _, columns in blocks]
    for rows, _, scores in student_scores(fitter, params, drawn.stored):
        scores = params.by_estimate(scores) * np.sqrt(per_student * drawn.weights[rows, None])
        for matrix, (_, columns) in zip(matrices, blocks, strict=True):
            block = scores[:, columns]
            matrix += block.T @ block
    gradients = params.by_estimate(_rate_gradients(fitter, params))
    labels = params.structure.dag.labels
    loose = np.zeros(len(labels), bool)
    moved = np.zeros(gradients.shape[1], bool)
    for matrix, (skills, columns) in zip(matrices, blocks, strict=True):
        gradient = gradients[skills][:, columns]
        covariances = np.linalg.solve(matrix, gradient.T).T
        errors = np.sqrt(np.abs((gradient * covariances).sum(axis=1)))
        if_seen = 0.5 / np.sqrt(per_student * students[skills])
        free = (errors > np.maximum(LOOSE, INFLATION * if_seen)) & [
            labels[k] not in named for k in skills
        ]
        loose[skills] = free
        moved[columns] |= (np.abs(covariances[free]) > errors[free, None] * LOOSE / 2).any(axis=0)
    if not loose.any():
        return Undetermined()
    which = tuple(compress(labels, loose))
    names = list(compress(params.names(), np.append(moved, False)[params.parameter_of]))
    text = (
        f"The answers barely fix the mastery of {listing(which)}: the information is nearly "
        f"singular in {parameter_words(names) or 'its parameters'}, so very different values fit "
        "about as well. Do not use that mastery. Add items that tell masters from others more "
        "clearly, or test more students."
    )
    finding = Finding(NEARLY_SINGULAR, text, PrecisionWarning, which)
    return Undetermined(frozenset(names), which, True, (finding,))


def by_symmetry(params: Parameters, named: Collection[Label] = ()) -> Undetermined:
    """Skills with the same items and the same edges can exchange names, which no rank shows."""
    dag = params.structure.dag
    traits = np.vstack([params.measurement.needs, dag.edges, dag.edges.T])
    twins = equal_columns(traits, np.ones(len(dag), bool))
    skills = tuple(dag.labels[k] for k in sorted(chain(*twins)))
    if set(skills) <= set(named):
        return Undetermined()
    text = (
        f"The design is not identifiable. Some of {listing(skills)} have the same items and the "
        f"same edges, so nothing shows which is which. Do not use their mastery. {MEND}"
    )
    finding = Finding(NOT_IDENTIFIABLE, text, PrecisionWarning, skills)
    return Undetermined(frozenset(("t", k) for k in skills), skills, True, (finding,))


def undetermined_in(fitter: EMFitter, params: Parameters, seed: int) -> Undetermined:
    """All three checks. Items and skills are in the order of their labels."""
    sample = fitter.sample
    network_at = partial(FieldNetwork, params.structure, params.measurement, sample.steps)
    found = by_rank(network_at, params, Seen.by(sample), sample.workload.n_answers)
    cause = _one_item_each(params)
    if cause == FREE_IDENTITY and all(finding.text != cause for finding in found.findings):
        # The rank test may be out of reach, but a skill without dependents is open for certain.
        skills = params.measurement.attributes
        finding = Finding(NOT_IDENTIFIABLE, cause, PrecisionWarning, skills)
        return Undetermined(frozenset(params.names()), skills, True, (finding,))
    found |= by_symmetry(params, found.skills)
    try:
        return found | by_information(fitter, params, seed, found.skills)
    except LimitError as error:
        return found | Undetermined(
            findings=(Finding.left_out("The check of the information", error),)
        )
