"""Learn a hierarchy from simulated answers, then ask about one student."""

import networkx as nx
import pandas as pd

import lcbn_graph as lg

skills = ["add", "multiply", "divide"]
q = pd.DataFrame([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]] * 3, columns=skills)
q.index = [f"item{j + 1}" for j in range(len(q))]
truth = lg.LCBN.dina(nx.DiGraph([("add", "multiply"), ("multiply", "divide")]), q, t=0.7)
responses = truth.simulate(1000, seed=1).responses

fit = lg.fit(responses, q, measurement="auto")
print(fit.summary())

student = {"known": {"add": 1}, "responses": {"item7": 0}}
print(f"\nShe can add, and missed item7:\n{fit.model.query(**student).round(2)}")
print(f"Teach next: {fit.model.ready_to_learn(**student).idxmax()}")
print(f"Ask next: {fit.model.next_item(**student)}")
