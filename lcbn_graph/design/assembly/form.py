"""An assembled form, and what can be expected of it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Label
from lcbn_graph.diagnostics.accuracy import Accuracy
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.lcbn import LCBN

if TYPE_CHECKING:
    from identifiability import Report

SIMULATED_CELLS = 2**18
FEWEST_SIMULATED = 2000
MOST_SIMULATED = 20_000
"""Students times skills that the accuracy is simulated on, and the bounds on the students."""


class Form(list[Label]):
    """The items of one form, in the bank's order. It is a list, from `lg.assemble`.

    Its other attributes describe the form as it was assembled, whatever is done to the list.

    Parameters
    ----------
    items
        The chosen items.
    model
        The bank's model with these items alone.
    seed
        For the simulation behind `accuracy`.

    Attributes
    ----------
    model
        As given. Pass it on to `lg.edge_power` or `lg.save`.

    Examples
    --------
    >>> import networkx as nx
    >>> import lcbn_graph as lg
    >>> bank = lg.LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 5)
    >>> (form,) = lg.assemble(bank, 6)
    >>> len(form), form.q.shape, form.verdict
    (6, (6, 2), 'identifiable')
    """

    def __init__(self, items: list[Label], model: LCBN, seed: int = 0) -> None:
        super().__init__(items)
        self.model = model
        self._seed = seed

    @property
    def q(self) -> pd.DataFrame:
        """The form's Q-matrix."""
        return self.model.q

    @cached_property
    def report(self) -> Report:
        """What `identifiability.check` says of the form, under the bank's model."""
        import identifiability

        return identifiability.check(self.model)

    @property
    def verdict(self) -> str:
        """That of `report`, such as "identifiable"."""
        return self.report.verdict

    @cached_property
    def accuracy(self) -> Accuracy:
        """The share of simulated students who are classified rightly if the model is true:
        ``pattern`` for all their skills at once, and ``skills`` for each."""
        params = parameters_of(self.model).in_label_order()
        skills = params.structure.dag.labels
        credit = credit_of(self.model)
        size = int(np.clip(SIMULATED_CELLS // len(skills), FEWEST_SIMULATED, MOST_SIMULATED))
        patterns, codes = params.sample(size, np.random.default_rng(self._seed))
        if credit and (steps := credit.steps(params.measurement.items)):
            steps.hide_unreached(codes)
        with one_blas_thread():
            best = params.engine(codes).best(codes, nothing_known(*patterns.shape))
        right = (best == patterns)[:, parameters_of(self.model).structure.dag.ranks]
        by_skill = pd.Series(right.mean(axis=0), self.q.columns, name="accuracy")
        return Accuracy(float(right.all(axis=1).mean()), by_skill)
