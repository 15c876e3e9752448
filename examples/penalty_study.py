"""A small study of three learners, one with a penalty of its own. The students are simulated."""

import math

import pandas as pd

import lcbn_graph as lg


def at_most_two_parents(g):
    return math.inf if max(degree for _, degree in g.in_degree) > 2 else 0.5 * g.number_of_edges()


families = {"chain": lg.linear_hierarchy(5), "tree": lg.divergent_hierarchy(5)}
learners = {
    "search": {},
    "two-step": {"method": "two-step"},
    "penalized": {"penalty": at_most_two_parents},
}
rows = []
for family, truth in families.items():
    q = pd.get_dummies(pd.Series(list(truth) * 4), dtype=int).sample(frac=1, axis=1, random_state=0)
    for seed in range(3):
        responses = lg.LCBN.dina(truth, q, t=0.7).simulate(500, seed).responses
        for learner, options in learners.items():
            found = lg.fit(responses, q, **options).hierarchy
            rows.append((family, learner, lg.compare_hierarchies(found, truth, direct=True).shd))

study = pd.DataFrame(rows, columns=["family", "learner", "distance"])
print(study.pivot_table("distance", "family", "learner").round(2))
