"""A hill climb of your own, on the package's score. The students are simulated."""

import networkx as nx
import pandas as pd

import lcbn_graph as lg

truth = nx.DiGraph([("count", "add"), ("add", "subtract"), ("add", "multiply")])
q = pd.get_dummies(pd.Series(list(truth) * 4), dtype=int)
responses = lg.LCBN.dina(truth, q, t=0.7).simulate(1000).responses

graph = nx.empty_graph(q.columns, nx.DiGraph)
fit = lg.fit(responses, q, graph)
score = lg.score_hierarchy(fit, graph)
while True:
    scored = [(lg.score_hierarchy(fit, h), h) for h in lg.hierarchy_neighbours(graph)]
    best_score, best = max(scored, key=lambda pair: pair[0])
    if best_score <= score:
        break
    score = best_score
    graph = best

print(f"The climb ends {lg.hierarchy_distance(graph, truth)} relations from the truth.")
