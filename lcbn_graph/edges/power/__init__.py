"""How many students it takes for `edge_evidence` to support an edge."""
