import networkx as nx
import numpy as np
from hypothesis import given

import lcbn_graph as lg
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.graph.dag import Dag, closure
from lcbn_graph.graph.routing import Routing
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.search.table.neighbours import neighbours
from lcbn_graph.search.table.profiles import Listed, pattern_codes, profile_fits
from tests.support import (
    dags,
    paper_q,
    sample_of,
)


@given(dags(6))
def test_neighbours_are_partial_orders_and_hold_the_basic_moves(g):
    reach = Dag.from_graph(g).reach
    for other in neighbours(reach, wide=True):
        assert not other.diagonal().any() and np.array_equal(closure(other), other)
    near = neighbours(reach)
    dropped = [other for other in near if (other <= reach).all() and (other != reach).sum() == 1]
    assert len(dropped) == nx.transitive_reduction(g).number_of_edges()
    assert len(pattern_codes(Routing(reach), 64)) == lg.count_patterns(g)


def test_a_profile_comes_close_to_a_fit_of_t_alone():
    g = lg.linear_hierarchy(3)
    model = lg.LCBN.dina(g, paper_q(g), t=0.7)
    responses = model.simulate(400).responses
    fitter = EMFitter(sample_of(model, responses)[1], model._parameters.measurement)
    base = fitter.fit(model._parameters.structure)
    fitted, dag = lg.LCBN(base.params), model._parameters.structure.dag
    graphs = [Listed(g, pattern_codes(g, 8)) for g in map(Routing, neighbours(dag.reach))]
    for seen in profile_fits(fitter, base, graphs):
        other = Conjunctive(dag.with_edges(seen.graph.reach)).dag.to_graph()
        exact = lg.LCBN.dina(other, model.q, seen.t, fitted.slip, fitted.guess)
        assert -0.01 < exact.log_likelihood(responses) - seen.log_likelihood < 2
