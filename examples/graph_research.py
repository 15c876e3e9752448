"""Hierarchies and their lattices as NetworkX graphs."""

import networkx as nx

import lcbn_graph as lg

g = lg.diamond_hierarchy()
lattice = lg.pattern_lattice(g)
print(f"The diamond permits {len(lattice)} of {2 ** len(g)} patterns: {lg.parameter_counts(g)}")

# A path through the lattice is an order in which all skills can be learned.
orders = list(nx.all_simple_paths(lattice, frozenset(), frozenset(g)))
print(f"It can be learned in {len(orders)} orders.")

recovered = lg.hierarchy_from_patterns(lg.permissible_patterns(g))
print(f"Its patterns give it back at distance {lg.hierarchy_distance(g, recovered)}.")

tree = nx.balanced_tree(2, 6, create_using=nx.DiGraph)
print(f"A binary tree of {len(tree)} skills has {lg.count_patterns(tree):.3g} patterns.")
