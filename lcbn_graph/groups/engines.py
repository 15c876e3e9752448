"""Each student's log-likelihood and its derivatives in the predictors, by table or by messages.

A derivative is the posterior mean of the one that the student would have if skills and ability
were known (Fisher's identity), so it takes one pass. The engines of a fit cannot serve as they
are, since they give all students one prior and hand back only totals.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import Stored, as_dense, as_sparse
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.groups.predictors import ItemCells, StudentModels
from lcbn_graph.groups.skills import NetworkSkills
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.inference.choice import TABLE, passes_messages
from lcbn_graph.model.inference.cliques import Cliques, TreeSites
from lcbn_graph.model.inference.elimination import NEVER
from lcbn_graph.model.inference.evidence import Probabilities
from lcbn_graph.model.inference.factor_graph import FactorGraph, factor_graph
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY

TABLE_CELLS, MESSAGE_CELLS = 2**18, 2**21
"""Students are taken in batches with about this many cells of posterior."""
STATE_COST = 4
"""A state of a junction tree costs about as much as this many patterns of a table."""
LOWEST_LOG = -300.0
"""Relative log-likelihoods are raised to this, since subnormal numbers are slow."""
SETTLING = SweepRule(1e-3, 50, 0.01)
KEPT_MESSAGES = 2**25
"""Up to this many students times skills times points, messages are kept from pass to pass."""

Pass = Callable[[StudentModels], tuple[Floats, Floats]]
"""Gives some students' log-likelihoods, and predictors by students: their derivatives."""


class Engine(NamedTuple):
    """A way to go over students."""

    items: ItemCells
    prepare: Callable[[Stored, Codes | None], Pass]
    """Takes a batch's answers, and any skills that are known, as students by skills."""
    batch_rows: int
    exact: bool = True


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    """The log of each column's total, and its shares."""
    peak = logs.max(axis=0)
    shares = np.exp(np.maximum(logs - peak, LOWEST_LOG))
    total = shares.sum(axis=0)
    return peak + np.log(total), shares / total


class _Table:
    def __init__(self, stored: Stored, known: Codes | None) -> None:
        self.stored, self.known = stored, known

    def __call__(self, models: StudentModels) -> tuple[Floats, Floats]:
        layout, codes = models.layout, as_dense(self.stored).T
        skills, n = layout.skills, codes.shape[1]
        asked = np.flatnonzero((codes >= 0).any(axis=1))
        right, seen = (codes[asked] == 1) * 1.0, (codes[asked] >= 0) * 1.0
        cell_of = np.array(layout.items.cell_of)[asked]
        logits = models.item_logits
        n_classes = cell_of.shape[1] * logits.shape[1]
        terms = np.concatenate([logits[cell_of], -np.logaddexp(0, logits)[cell_of]])
        logs = terms.reshape(-1, n_classes).T @ np.vstack([right, seen])
        peak = logs.max(axis=0)
        logs -= peak
        joint = np.exp(np.maximum(logs, LOWEST_LOG, out=logs), out=logs)
        joint = joint.reshape(-1, logits.shape[1], n)
        if self.known is not None:
            patterns = skills.structure.patterns
            joint *= ~(patterns @ (self.known == 0).T | ~patterns @ (self.known == 1).T)[:, None]
        prior = skills.proportions(models.mastery) * np.exp(models.log_weights)
        # With one prior for all, and no ability on answers, a score is an average over patterns.
        by_pattern = (
            isinstance(skills, NetworkSkills) and prior.shape[2] == 1 and not layout.on_answers
        )
        joint = joint * (prior.sum(axis=1, keepdims=True) if by_pattern else prior)
        total = np.maximum(joint.sum(axis=(0, 1)), TINY)
        joint /= total
        patterns_posterior, ability = joint.sum(axis=1), joint.sum(axis=0)
        scores = np.zeros((len(layout.start), n))
        if by_pattern:
            assert isinstance(skills, NetworkSkills)
            points = (prior[..., 0] / np.maximum(prior.sum(axis=1), TINY)).T
            of_patterns = models.outcome_scores(skills.outcomes[:, None] * points, points)
            scores[: layout.cells.start] = of_patterns @ patterns_posterior
        else:
            scores[: layout.cells.start] = models.outcome_scores(skills.tally(joint), ability)

        cells = np.flatnonzero(np.isin(layout.items.item_of, asked))
        item, probs = np.searchsorted(asked, layout.items.item_of[cells]), LOGIT.inverse(logits)
        member = (cell_of[item] == cells[:, None]) * 1.0
        within = member @ patterns_posterior
        if layout.on_answers:
            joint = joint.reshape(n_classes, n)
            expected = (member[..., None] * probs[cells, None]).reshape(-1, n_classes) @ joint
            moment = (probs * layout.nodes)[cell_of].reshape(-1, n_classes) @ joint
            scores[layout.item_slopes][asked] = right * (layout.nodes @ ability) - seen * moment
        else:
            expected = within * probs[cells]
        scores[layout.cells][cells] = right[item] * within - seen[item] * expected
        return peak + np.log(total), scores


class _Messages:
    """What the junction tree and belief propagation share: the items' side."""

    def __init__(self, graph: FactorGraph, stored: Stored, known: Codes | None) -> None:
        self.graph, self.known, self.n = graph, known, len(stored)
        self.sites = graph.sites(as_sparse(stored))

    def _cells(self, models: StudentModels) -> list[np.ndarray]:
        cell_of = models.layout.items.cell_of
        return [np.array([cell_of[j] for j in group.items]) for group in self.graph.groups]

    def probabilities(self, models: StudentModels) -> Probabilities:
        """The items' probabilities and the leaks. Its gates are not the students'."""
        probs, values = LOGIT.inverse(models.item_logits), LOGIT.inverse(models.logits)
        items = [probs[cells] for cells in self._cells(models)]
        return Probabilities(self.graph.structure, values, None, items)

    def scores(self, models: StudentModels, of_skills: Floats, by_site: list[Floats]) -> Floats:
        """All derivatives, from the skills' and from each site's posterior by cell and point."""
        layout, probs = models.layout, LOGIT.inverse(models.item_logits)
        scores = np.zeros((len(layout.start), self.n))
        scores[: layout.cells.start] = of_skills
        for sites, cells, posterior in zip(self.sites, self._cells(models), by_site, strict=True):
            site, column = sites.answers.nonzero()
            (member, right), student = np.divmod(column, 2), sites.students[site]
            for cell, shares in zip(cells.T, posterior, strict=True):
                residuals = shares[:, site] * (right - probs[cell[member]].T)
                scores[layout.cells][cell[member], student] += residuals.sum(axis=0)
                if layout.on_answers:
                    items = sites.group.items[member]
                    scores[layout.item_slopes][items, student] += layout.nodes @ residuals
        return scores


class _Tree(_Messages):
    def __init__(
        self, graph: FactorGraph, cliques: Cliques, stored: Stored, known: Codes | None
    ) -> None:
        super().__init__(graph, stored, known)
        self.cliques, self.picks = cliques, TreeSites(cliques, self.sites).picks

    def _factors(self, models: StudentModels) -> list[Floats]:
        """As `Cliques` numbers them: the gates, the items' scopes, the helpers."""
        skills, logs = models.layout.skills, []
        assert isinstance(skills, NetworkSkills)
        for k, gate in enumerate(
            np.split(skills.cell_logs(models.mastery), 2 * skills.starts[1:-1])
        ):
            logs.append(np.concatenate([np.zeros_like(gate[:1]), gate]))
            if self.known is not None:
                mastered = np.append(0, np.arange(len(gate)) % 2)[:, None, None]
                logs[k] = logs[k] + NEVER * (self.known[:, k] == 1 - mastered)
        item_logs = self.probabilities(models).item_logs(np.float64)
        tables = [s.log_likelihoods(logs) for s, logs in zip(self.sites, item_logs, strict=True)]
        for g, picked in self.picks:
            logs.append(np.zeros((*tables[g].shape[:2], self.n)))
            logs[-1][..., self.sites[g].students[picked]] = tables[g][..., picked]
        return logs + [np.array([0, NEVER])[:, None, None]] * len(self.cliques.helpers)

    def __call__(self, models: StudentModels) -> tuple[Floats, Floats]:
        tree, n_skills, layout = self.cliques.tree, self.cliques.n_skills, models.layout
        totals, conditionals = tree.collect(self._factors(models), (len(layout.nodes), self.n))
        logs, ability = _normalised(totals + models.log_weights)
        gates, width = [np.empty(0)] * n_skills, models.item_logits.shape[1]
        by_site = [np.empty((sites.group.n_cells, width, len(sites))) for sites in self.sites]
        for f, posterior in tree.distribute(conditionals, ability):
            if f < n_skills:
                gates[f] = posterior[1:]
            elif f - n_skills < len(self.picks):
                g, picked = self.picks[f - n_skills]
                posterior = posterior if width > 1 else posterior.sum(axis=1, keepdims=True)
                by_site[g][..., picked] = posterior[..., self.sites[g].students[picked]]
        of_skills = models.outcome_scores(np.concatenate(gates), ability)
        return logs, self.scores(models, of_skills, by_site)


class _Propagation(_Messages):
    """Belief propagation, with a copy of each student at each point of ability."""

    def __init__(self, graph: FactorGraph, keep: bool, stored: Stored, known: Codes | None) -> None:
        super().__init__(graph, stored, known)
        self.keep = keep
        self.beliefs: Beliefs | None = None

    def __call__(self, models: StudentModels) -> tuple[Floats, Floats]:
        skills, shape = models.layout.skills, (len(models.layout.nodes), self.n)
        assert isinstance(skills, NetworkSkills)
        points, students = np.indices(shape).reshape(2, -1)
        beliefs = self.beliefs or Beliefs(
            self.graph.dag,
            [sites.copied(students, points) for sites in self.sites],
            np.float64,
            None if self.known is None else self.known[students],
        )
        beliefs.load(self.probabilities(models), np.zeros(1, np.intp))
        t = skills.behind_gates(models.mastery)
        beliefs.t = np.broadcast_to(t, (len(t), *shape)).reshape(len(t), -1)
        beliefs.settle(SETTLING)
        logs, ability = _normalised(beliefs.log_evidence().reshape(shape) + models.log_weights)

        by_shift, by_leak = np.empty((len(t), *shape)), []
        for k, leaks in enumerate(beliefs.leaks):
            parents = beliefs.parent_probs(k)
            through = beliefs.through(k, parents)
            prior = through.prod(axis=0) * beliefs.t[k]
            lift = prior * (beliefs.likelihood_ratio(k) - 1)
            by_log = ability.ravel() * lift / (1 + lift)
            by_shift[k] = (by_log * (1 - beliefs.t[k])).reshape(shape)
            if leaks is not None:
                moved = by_log * (1 - parents) * leaks * (1 - leaks) / through
                by_leak.append(moved[beliefs.leaky[k]].reshape(-1, *shape).sum(axis=1))
        by_value = np.vstack([by_shift.sum(axis=1), *by_leak])
        by_site = []
        for sites, messages in zip(self.sites, beliefs.items, strict=True):
            cells = messages.posterior(beliefs.log_odds, beliefs.ability)
            cells = cells.reshape(len(cells), shape[0], len(sites)) * ability[:, sites.students]
            by_site.append(cells if models.layout.on_answers else cells.sum(axis=1, keepdims=True))
        beliefs.unload()
        self.beliefs = beliefs if self.keep else None
        return logs, self.scores(models, models.skill_scores(by_value, by_shift, ability), by_site)


def choose_engine(fitter: EMFitter, params: Parameters, ability: Ability | None) -> Engine:
    """The fit's engine, unless each point of `ability` makes a junction tree quicker."""
    structure, measurement = params.structure, params.measurement
    n_points = ability.n_nodes if ability else 1
    name, cliques = fitter.choice(structure, ability)
    if name == TABLE and ability and passes_messages(structure, measurement):
        assert isinstance(structure, Conjunctive)
        most = len(structure.patterns) // STATE_COST
        cliques = factor_graph(structure, measurement).cliques(fitter.sample.workload.items, most)
    if name == TABLE and not cliques:
        patterns = structure.patterns
        check_patterns(len(patterns), pattern_limit(len(measurement.items) * n_points))
        local = [patterns[:, skills] for skills in measurement.skills]
        items = ItemCells(measurement, params.item_values, local, fitter.monotone)
        return Engine(items, _Table, TABLE_CELLS // max(len(patterns) * n_points, len(items.start)))
    assert isinstance(structure, Conjunctive)
    graph = factor_graph(structure, measurement)
    items = ItemCells(measurement, params.item_values, graph.local_patterns, fitter.monotone)
    if cliques:
        width = max(cliques.tree.size * n_points, len(items.start))
        return Engine(items, partial(_Tree, graph, cliques), MESSAGE_CELLS // width)
    width = len(structure.dag) * n_points
    keep = width * fitter.sample.workload.n_rows <= KEPT_MESSAGES
    rows = MESSAGE_CELLS // max(STATE_COST * width, len(items.start))
    return Engine(items, partial(_Propagation, graph, keep), rows, exact=False)
