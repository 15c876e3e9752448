"""The cheapest set of skills that leads to some goals."""

from collections.abc import Sequence

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import Gate

TOTAL_COST = 1e6
"""Costs are scaled to this sum, far above the solver's tolerances."""


def _by_solver(dag: Dag, goals: Sequence[int], costs: Floats) -> Bools:
    """A 0/1 program with a variable for each skill, and for each gate within a rule:
    ``least · y ≤ Σ inputs``. An AND has a row for each input instead, which bounds more tightly."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    rows: list[list[tuple[int, int]]] = []
    n_variables = len(dag)

    def require(gate: Gate, own: int) -> None:
        nonlocal n_variables
        inputs = []
        for part in gate.inputs:
            if isinstance(part, Gate):
                n_variables += 1
                inputs.append(n_variables - 1)
                require(part, n_variables - 1)
            else:
                inputs.append(part)
        if gate.least == len(inputs):
            rows.extend([(own, -1), (variable, 1)] for variable in inputs)
        else:
            rows.append([(own, -gate.least), *((variable, 1) for variable in inputs)])

    for k in range(len(dag)):
        require(dag.gate_of(k), k)
    at, variables, factors = np.transpose(
        [(i, *term) for i, row in enumerate(rows) for term in row]
    )
    matrix = coo_array((factors, (at, variables)), (len(rows), n_variables))
    scaled = costs * TOTAL_COST / (costs.sum() or 1)
    found = milp(
        np.pad(scaled, (0, n_variables - len(dag))),
        integrality=np.ones(n_variables),
        bounds=Bounds(np.isin(np.arange(n_variables), goals).astype(float), 1),
        constraints=LinearConstraint(matrix, 0, np.inf),
        options={"mip_rel_gap": 0},
    )
    return np.asarray(found.x[: len(dag)] > 0.5)


def cheapest_path(dag: Dag, goals: Sequence[int], costs: Floats) -> Bools:
    """The skills of least total cost that hold the goals, and a whole route of each of their own.

    `dag` has only the goals and their ancestors. Of equally cheap sets, none has a skill to spare.
    """
    if not dag.rules:
        return np.ones(len(dag), dtype=bool)
    chosen = _by_solver(dag, goals, costs)
    for k in dag.order[::-1].tolist():
        if chosen[k] and k not in goals:
            chosen[k] = False
            dependents = np.flatnonzero(dag.edges[k] & chosen).tolist()
            chosen[k] = not all(
                dag.gates[d].opens(chosen[None, dag.parents(d)]) for d in dependents
            )
    return chosen
