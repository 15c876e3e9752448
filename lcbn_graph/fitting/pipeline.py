"""From checked input to a result: learn the graph, fit it, and look for reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.arguments import SATURATED
from lcbn_graph.data.labels import Bools, counted, in_quotes, label_order
from lcbn_graph.edges.words import how_often
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import neutral_values
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import MAXIMUM_LIKELIHOOD, Prior, small_sample_prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.errors import Finding, LimitError
from lcbn_graph.fitting.baseline_findings import against_correlation, against_one_ability
from lcbn_graph.fitting.baselines import RICHER, Baselines
from lcbn_graph.fitting.final_fit import final_fit
from lcbn_graph.fitting.fit_warnings import (
    data_warnings,
    estimate_warnings,
    unsettled_warnings,
    untestable_warnings,
)
from lcbn_graph.fitting.model_checks import absent_skill_warnings, item_pair_warnings
from lcbn_graph.fitting.problem import Problem
from lcbn_graph.fitting.result import Fit, Workings
from lcbn_graph.fitting.rules import (
    RuleChoice,
    choose_rules,
    rule_table,
    rule_warning,
    rules_afresh,
)
from lcbn_graph.fitting.settings import DISCOVERY, Settings
from lcbn_graph.fitting.tie_checks import tie_warnings
from lcbn_graph.fitting.undetermined import Undetermined, undetermined_in
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.event_words import worded_findings
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.leaky import common_leak
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.hierarchy import (
    Learned,
    better_with_a_route,
    learn_in_two_steps,
    search_hierarchy,
)
from lcbn_graph.thresholds import CLEAR_BIC

NOTICEABLE = 0.01
"""A prior has mattered if one EM step without it moves a probability by this much."""
APPROXIMATE = Finding(
    "approximate",
    "The graph and the items tie too many skills together for exact inference, so belief "
    "propagation was used. The estimates, the log-likelihood and the criteria built on it are "
    "approximate, and so may the probabilities of mastery be.",
)


def fitter_for(sample: Sample, measurement: Measurement, settings: Settings) -> EMFitter:
    """The fitter of a final fit. Items and skills are in the order of their labels."""
    plain = settings.prior == "none"
    prior = MAXIMUM_LIKELIHOOD if plain else small_sample_prior(sample, measurement)
    return EMFitter(sample, measurement, settings.monotone, prior, engine=settings.engine)


def learn(
    fitter: EMFitter, settings: Settings, n_jobs: int = 1, progress: Progress = silent
) -> Learned:
    """Learn the hierarchy as `settings` ask; by the search unless they ask for two steps."""
    listed = settings.method == "two-step" or settings.structure == Unstructured.kind
    fitter = replace(fitter, engine="table" if listed else settings.engine, n_jobs=n_jobs)
    penalty = settings.penalty_on(fitter.measurement.attributes)
    if settings.method == "two-step":
        by_ebic = settings.selection == "ebic"
        return learn_in_two_steps(fitter, progress, settings.lambdas, by_ebic, penalty)
    constraints = settings.constraints or Constraints.none(len(fitter.measurement.attributes))
    start = settings.start.reach if settings.start else None
    family = structure_family(settings.structure)
    gates = family if issubclass(family, Gated) and not family.leaky else Conjunctive
    return search_hierarchy(
        fitter,
        settings.ability,
        constraints,
        settings.seed,
        progress,
        start,
        family=gates,
        penalty=penalty,
    )


class _Stage(NamedTuple):
    """A fit under some rules."""

    fitter: EMFitter
    learned: Learned
    estimate: Estimate
    baselines: Baselines

    @property
    def bic(self) -> float:
        estimate = self.estimate
        return self.fitter.sample.bic(estimate.log_likelihood, estimate.params.n_parameters)


def _with_rules(
    stage: _Stage, free: Bools, settings: Settings, n_jobs: int, progress: Progress
) -> _Stage:
    """Choose the rules of the `free` items. A graph that was learned is learned again under the
    new rules, and may then show more of them."""
    usual = stage.fitter.measurement.kinds
    pilot = stage.baselines.pilot

    def fitted(params: Parameters, learned: Learned | None) -> _Stage:
        fitter = fitter_for(stage.fitter.sample, params.measurement, settings)
        if learned is None:
            learned = learn(fitter, settings, n_jobs, progress)
        else:
            t = params.structure_values[: len(learned.dag)] if params.structure.gated else None
            ability = params.ability
            learned = replace(
                learned,
                t=t,
                item_values=params.item_values,
                ability=ability,
                score=None,
                search=None,
            )
        estimate = final_fit(fitter, learned, settings, n_jobs, progress)
        return _Stage(
            fitter, learned, estimate, Baselines.of(fitter, estimate.params, settings.seed)
        )

    def settled(params: Parameters) -> _Stage:
        found = fitted(params, None if settings.method else stage.learned)
        again = choose_rules(found.baselines.pilot, free, usual)
        return fitted(again.params, found.learned) if again.lead else found

    progress("Choosing the items' rules", 0, None)
    choice = choose_rules(pilot, free, usual)
    if not choice.lead:
        return stage
    found = [stage, settled(rules_afresh(pilot, free, usual, keep_graph=not settings.method))]
    if found[-1].bic > stage.bic - choice.lead + CLEAR_BIC:
        found.append(settled(choice.params))
    if min(each.bic for each in found) > stage.bic - choice.lead:
        found.append(fitted(choice.params, stage.learned))
    return min(found, key=lambda each: each.bic)


def _questioned(pilot: Baselines, given: Bools) -> tuple[RuleChoice | None, list[Finding]]:
    """Any clearly better rules for the items whose rules were `given`, and all doubts."""
    better = None
    found: list[Finding] = []
    try:
        found += item_pair_warnings(pilot)
        found += absent_skill_warnings(pilot)
        found += tie_warnings(pilot)
        measurement = pilot.params.measurement
        if RICHER in pilot.names and not measurement.shared:
            unsaturated = ~np.isin(measurement.kinds, SATURATED) & ~measurement.fixed
            choice = choose_rules(pilot, given & unsaturated, measurement.kinds)
            if choice.lead:
                better = choice
                found.insert(0, rule_warning(pilot, choice))
    except LimitError as error:
        found.append(Finding.left_out("The check of the items and skills", error))
    return better, found


def fit_problem(
    problem: Problem,
    n_jobs: int = 1,
    progress: Progress = silent,
    start: Parameters | None = None,
    compare: bool = False,
) -> Fit:
    """Fit checked input, keeping the warnings in the result.

    `start` is a model to start from. With `compare`, the model is questioned: set beside the
    baselines, and checked for what it takes for granted.

    All work is done with items and skills in the order of their labels, so the user's order
    cannot matter.
    """
    answers, measurement, dag, settings, of_file = problem
    items = label_order(measurement.items)
    skills = dag.by_label
    ordered, values = measurement.take(neutral_values(measurement), items, skills)
    free = np.array([item in settings.free_rules for item in ordered.items])
    if free.any():
        ordered, values = ordered.with_rule(
            values, "dina", free & (np.array(ordered.kinds) != "dina")
        )
    fitter = fitter_for(Sample.of(answers, settings.steps(ordered.items)), ordered, settings)
    learning = settings.method not in (None, DISCOVERY)
    from_data = learning or settings.graph_from
    found: list[Finding] = []
    with one_blas_thread():
        if learning:
            learned = learn(fitter, settings, n_jobs, progress)
        elif start:
            learned = Learned(dag.take(skills), *Point.of(start.in_label_order()))
        else:
            learned = Learned(dag.take(skills), None, values)
        estimate = final_fit(fitter, learned, settings, n_jobs, progress)
        baselines = Baselines.of(fitter, estimate.params, settings.seed)
        rules = None
        if free.any():
            stage = _Stage(fitter, learned, estimate, baselines)
            fitter, learned, estimate, baselines = _with_rules(
                stage, free, settings, n_jobs, progress
            )
            rules = rule_table(baselines.pilot, free).iloc[np.argsort(items)]
        structure = estimate.params.structure
        has_graph = structure.hierarchical and (from_data or structure.dag.edges.any())
        if compare and has_graph and settings.method != DISCOVERY:
            progress("Comparing with models without prerequisites", 0, None)
            found += against_one_ability(baselines)
            if from_data and not any(finding.category for finding in found):
                found += against_correlation(baselines)
        found += _prior_notes(fitter, estimate)
        if compare and learned.search and not structure.seeks_routes:
            found += _route_notes(better_with_a_route(learned.search))
        better = None
        undetermined = Undetermined()
        if compare:
            progress("Checking the items", 0, None)
            better, doubts = _questioned(baselines.pilot, ~free)
            found += doubts
            progress("Checking the design", 0, None)
            undetermined = undetermined_in(baselines.fitter, estimate.params, settings.seed)
            undetermined = undetermined.and_named_in(doubts)
    if learned.leaky and not structure.leaky:
        found += _leak_notes(learned.leaky, any(note.code == "routes" for note in found))
    # The search sees only a Sample, which has no IDs, so its words may be passed on.
    found += [Finding("search", str(warning), type(warning)) for warning in learned.warnings]
    if from_data and structure.hierarchical:
        found += untestable_warnings(estimate.params, fitter.sample, settings.constraints)
    params = blank_unseen(estimate.params, fitter).take(np.argsort(items), np.argsort(skills))
    found += estimate_warnings(params, estimate.converged, settings.max_iter)
    found += data_warnings(answers, params, settings.prior != "none")
    found += undetermined.beyond(found)
    found += of_file
    found += unsettled_warnings(estimate.counts.unsettled)
    exact = estimate.counts.exact
    if estimate.counts.patterns is None:
        exact = exact and params.engine(answers.stored).exact
    return Fit(
        LCBN(params, credit=settings.credit),
        estimate.log_likelihood,
        estimate.converged,
        estimate.n_iter,
        tuple(worded_findings(found if exact else [*found, APPROXIMATE], measurement)),
        learned.path,
        learned.alternatives,
        Workings(
            problem._replace(measurement=params.measurement),
            fitter,
            estimate.params,
            baselines,
            learned.score,
            better,
            undetermined,
        ),
        exact,
        estimate.counts.engine,
        rules=rules,
    )


def _leak_notes(leaky: Parameters, has_route: bool) -> Iterator[Finding]:
    if leak := common_leak(leaky.structure, leaky.structure_values):
        advice = " To score the students who are the exceptions, set structure to leaky."
        yield Finding(
            "leaks",
            "The prerequisites clearly have exceptions: without one, equally able students master "
            f"the next skill {how_often(leak)}. This model takes them as strict."
            f"{'' if has_route else advice}",
        )


def _route_notes(better: Dag | None) -> Iterator[Finding]:
    for k in better.rules if better else ():
        assert better
        yield Finding(
            "routes",
            f"{in_quotes(better.labels[k])} seems to have alternative routes: the data is fitted "
            f"clearly better if it needs {better.rule(k).in_words()}. This model cannot say so. To "
            "learn such rules, set structure to routes.",
            subjects=(better.labels[k],),
        )


def _prior_notes(fitter: EMFitter, estimate: Estimate) -> Iterator[Finding]:
    if fitter.prior.items is None:
        return
    plain = replace(fitter, prior=Prior(), single_precision=True)
    freed = plain.fit(estimate.params.structure, *estimate.point, rule=StoppingRule(max_iter=2))
    before, after = (
        np.array(fitter.measurement.extremes(fitted.params.item_values))
        for fitted in (estimate, freed)
    )
    moved = (np.abs(after - before).max(axis=0) > NOTICEABLE) & (fitter.sample.exposure > 0)
    gaps = np.abs(freed.params.structure_values - estimate.params.structure_values)
    steadied = [counted(int(moved.sum()), "item")] if moved.any() else []
    if gaps.max() > NOTICEABLE:
        steadied.append("the mastery rates")
    if steadied:
        yield Finding(
            "prior",
            f"The sample is small, so a prior has shrunk the estimates of {' and '.join(steadied)} "
            "towards typical values. The log-likelihood does not include it. For plain maximum "
            "likelihood, set prior to none.",
        )


def blank_unseen(params: Parameters, fitter: EMFitter) -> Parameters:
    """An item that nobody saw must not keep its starting values, or it would score students."""
    measurement = params.measurement
    unseen = (fitter.sample.exposure == 0) & ~params.measurement.tied
    ability = params.ability
    values = np.where(
        unseen[measurement.owner], measurement.from_extremes(0.5, 0.5), params.item_values
    )
    if ability and ability.item_slopes is not None:
        ability = replace(ability, item_slopes=np.where(unseen, 0.0, ability.item_slopes))
    return replace(params, item_values=values, ability=ability)
