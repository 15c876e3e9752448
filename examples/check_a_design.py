"""Check a draft test before it is fielded, and repair it."""

import networkx as nx
import pandas as pd

import identifiability

hierarchy = nx.DiGraph([("read", "solve"), ("add", "solve")])
q = pd.DataFrame(
    [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 0, 1]],
    index=["passage", "sum", "problem 1", "price list", "problem 2"],
    columns=["read", "add", "solve"],
)

report = identifiability.check(q, hierarchy)
print(f"The draft is {report.verdict}. {report.reason}")
print(report.differences())

added = identifiability.repair(q, hierarchy, max_attributes_per_item=1)
print(f"Add:\n{added}")
print(f"Then it is {identifiability.check(pd.concat([q, added]), hierarchy).verdict}.")
