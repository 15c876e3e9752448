"""Fitting models to one sample: the start, the choice of E-step, and the EM run."""

from dataclasses import dataclass, field, replace

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.data.sparse import Stored
from lcbn_graph.em.counts import Engine, EStep, Point
from lcbn_graph.em.item_mstep import BetaPrior, ItemMStep, neutral_values
from lcbn_graph.em.loop import EM, Estimate, StoppingRule, refined
from lcbn_graph.em.message_estep import MessageEStep
from lcbn_graph.em.mstep import MStep
from lcbn_graph.em.priors import Prior, small_sample_prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.table_estep import TableEStep
from lcbn_graph.model.ability import FEWEST_NODES, Ability
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.choice import (
    BELIEF_PROPAGATION,
    FINISHING,
    FITTING,
    SEARCHING,
    TABLE,
    Choice,
    choose_engine,
    choose_for_students,
)
from lcbn_graph.model.inference.factor_graph import factor_graph
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.structure import Structure

SINGLE_RESOLUTION = 4e-7
"""Per student, the least gain in log-likelihood that single precision can see."""
BETHE_RESOLUTION = 1e-5
"""The same under belief propagation, whose messages are never quite at rest."""
FIRST_SKILL_SLOPE = 1.0
FIRST_ITEM_SLOPE = 0.5
"""Slopes start well off 0, which is a stationary point of the likelihood."""
NODE_SLACK = 1.2
"""A large fit is not run again for fewer than this many times its nodes of ability."""
TOL_PER_WORK = 1e-10
COARSEST_TOL = 1e-2
"""Per parameter, how the tolerance of a fit without a table grows with the work of an E-step, and
where it stops. Sampling noise moves a log-likelihood by half the number of parameters, so even the
coarsest is far inside the error of the estimates."""
MANY_VALUES = 4000
"""With more item parameters than this, a fit by table takes that tolerance too."""
LARGE_WORK = 2**22
"""Past this much work in an E-step, a fit by messages makes no step that it can do without."""
TO_CONVERGENCE = StoppingRule()


def first_ability(
    kind: str, measurement: Measurement, n_nodes: int = FEWEST_NODES
) -> Ability | None:
    """Starting values for an ability of this kind: "none", "skills" or "answers"."""
    if kind == "none":
        return None
    items = None
    if kind == "answers":
        items = measurement.with_fixed_slopes(np.full(len(measurement.items), FIRST_ITEM_SLOPE))
    return Ability(np.full(len(measurement.attributes), FIRST_SKILL_SLOPE), items, n_nodes)


@dataclass(frozen=True, eq=False)
class EMFitter:
    """A sample and a measurement, to be fitted under one structure or many."""

    sample: Sample
    measurement: Measurement
    monotone: bool = False
    prior: Prior = field(default_factory=Prior)
    single_precision: bool = False
    engine: str = "table"
    """One of ENGINES."""
    searching: bool = False
    """Whether belief propagation may serve wherever it is quicker than a junction tree."""
    n_jobs: int = 1
    """Threads for a large E-step. They do not change its result."""
    held: Bools | None = None
    """The structure's values that stay where they start."""

    def with_measurement(self, measurement: Measurement) -> "EMFitter":
        """For the same items under other rules. Any prior keeps each item's ends and strength."""
        prior = self.prior
        if items := prior.items:
            centre = measurement.from_extremes(*self.measurement.extremes(items.centre))
            strength = items.strength[self.measurement.offsets[:-1]][measurement.owner]
            prior = replace(prior, items=BetaPrior(centre, strength))
        return replace(self, measurement=measurement, prior=prior)

    def freed(self) -> "EMFitter":
        """For the same items without ties."""
        if not self.measurement.tied.any():
            return self
        measurement = self.measurement.freed()
        items = self.prior.items and small_sample_prior(self.sample, measurement).items
        return replace(self, measurement=measurement, prior=replace(self.prior, items=items))

    def for_answers(self, stored: Stored) -> "EMFitter":
        """For other students, whose items may call for another engine."""
        return replace(self, sample=Sample(stored, np.ones(len(stored))))

    def choice(self, structure: Structure, ability: Ability | None) -> Choice:
        """The engine for this structure."""
        effort = (SEARCHING if self.searching else FITTING) if self.single_precision else FINISHING
        load = self.sample.workload
        return choose_engine(structure, self.measurement, ability, load, effort, self.engine)

    def enumerates(self, structure: Structure, ability: Ability | None = None) -> bool:
        """Whether this structure is fitted on a table of its patterns, rather than by messages."""
        return self.choice(structure, ability).name == TABLE

    def work(self, ability: Ability | None) -> int:
        """The size of an E-step by messages: what is worked out at each quadrature point."""
        load = self.sample.workload
        cells = load.n_rows * len(self.measurement.attributes)
        if ability and ability.item_slopes is not None:
            cells += load.n_answers
        return cells * (ability.n_nodes if ability else 1)

    def is_large(self, structure: Structure, ability: Ability | None) -> bool:
        """Whether this is a fit by messages whose every step takes a noticeable time."""
        return self.work(ability) > LARGE_WORK and not self.enumerates(structure, ability)

    def by_student(self, structure: Structure, ability: Ability | None) -> tuple[Engine, ItemMStep]:
        """The engine for students' scores and priors of their own, and the cells of its items."""
        choice = self.choice(structure, ability)
        n_nodes = ability.n_nodes if ability else 1
        load = self.sample.workload
        choice = choose_for_students(choice, structure, self.measurement, n_nodes, load)
        return self._steps(structure, ability, choice)

    def _steps(
        self, structure: Structure, ability: Ability | None, choice: Choice | None = None
    ) -> tuple[Engine, ItemMStep]:
        choice = choice or self.choice(structure, ability)
        measurement = self.measurement
        prior = self.prior
        dtype = np.float32 if self.single_precision else np.float64
        if choice.name == TABLE:
            items = ItemMStep(measurement, structure.patterns, self.monotone, prior.items)
            return TableEStep(self.sample, structure, items, dtype, self.n_jobs), items
        graph = factor_graph(as_gated(structure), measurement)
        items = ItemMStep(measurement, graph.local_patterns, self.monotone, prior.items)
        large = self.work(ability) > LARGE_WORK
        return MessageEStep(self.sample, graph, items, choice, dtype, self.n_jobs, large), items

    def _resolution(self, estep: EStep, start: Point) -> float:
        """The least gain in log-likelihood that this E-step can show, and is worth its time."""
        least = 0.0
        if self.single_precision:
            least = SINGLE_RESOLUTION * self.sample.size
            if (
                estep.engine != TABLE
                or self.sample.workload.is_sparse
                or len(start.items) > MANY_VALUES
            ):
                per_value = min(self.work(start.ability) * TOL_PER_WORK, COARSEST_TOL)
                least = max(least, per_value * (len(start.structure) + len(start.items)))
        if estep.engine == BELIEF_PROPAGATION:
            least = max(least, BETHE_RESOLUTION * self.sample.size)
        return least

    def fit(
        self,
        structure: Structure,
        structure_values: Floats | None = None,
        item_values: Floats | None = None,
        ability: Ability | None = None,
        *,
        rule: StoppingRule = TO_CONVERGENCE,
        abandon_below: float = -np.inf,
    ) -> Estimate:
        """Run EM from the given values, or from neutral ones. With `ability`, fit that too."""
        estep, items = self._steps(structure, ability)
        start = Point(
            structure.start() if structure_values is None else structure_values,
            neutral_values(self.measurement) if item_values is None else items.valid(item_values),
            ability,
        )
        rule = rule._replace(tol=max(rule.tol, self._resolution(estep, start)))
        mstep = MStep(structure, items, ability, self.prior, self.held)
        return EM(estep, mstep).run(start, rule, abandon_below)

    def with_enough_nodes(self, ability: Ability, fewest: int = FEWEST_NODES) -> Ability:
        """The ability with the nodes that these students need. Skills never asked add nothing."""
        exposure = self.sample.exposure
        asked = np.minimum(exposure @ self.measurement.needs, 1)
        return ability.with_enough_nodes(exposure, asked, fewest)

    def fit_with_enough_nodes(
        self, structure: Structure, start: Point, rule: StoppingRule, abandon_below: float = -np.inf
    ) -> Estimate:
        """Run EM, and go on with a finer quadrature for as long as the slopes call for one."""

        def finer(ability: Ability) -> Ability | None:
            enough = self.with_enough_nodes(ability)
            slack = NODE_SLACK if self.is_large(structure, ability) else 1
            return enough if enough.n_nodes > slack * ability.n_nodes else None

        def run(point: Point, max_iter: int) -> Estimate:
            return self.fit(structure, *point, rule=rule._replace(max_iter=max_iter))

        first = self.fit(structure, *start, rule=rule, abandon_below=abandon_below)
        if first.log_likelihood < abandon_below:
            return first
        return refined(first, finer, run, rule.max_iter)
