"""DAG utilities and the algebra of Q and Gamma. No statistics."""
