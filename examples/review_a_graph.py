"""Ask where simulated answers disagree with a curriculum map that has two mistakes."""

import networkx as nx
import pandas as pd

import lcbn_graph as lg

truth = nx.DiGraph([("count", "add"), ("add", "multiply"), ("add", "subtract"), ("count", "time")])
q = pd.get_dummies(pd.Series(list(truth) * 4), dtype=int)  # Four items for each skill.
responses = lg.LCBN.dina(truth, q, t=0.7, skill_slopes=1.0).simulate(2000, seed=1).responses

experts = nx.DiGraph([("count", "add"), ("add", "subtract"), ("subtract", "multiply")])
fit = lg.fit(responses, q, experts, ability="auto")
evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
print(evidence[["prerequisite", "dependent", "status"]], end="\n\n")

review = lg.suggest_edges(fit)
print(review.changes.round(1))
distance = lg.hierarchy_distance(review.hierarchy, truth)
print(f"The revised graph is {distance} relations from the truth.")
