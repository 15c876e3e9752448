"""From a yes/no table, such as HIV's resistance mutations, to a picture of their order."""

import sys

import lcbn_graph as lg

events = lg.read_responses(sys.argv[1])  # a row for each case, a column for each mutation
fit = lg.fit(events)
evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
lg.plot.hierarchy(fit, evidence=evidence).figure.savefig("pathways.png", bbox_inches="tight")
