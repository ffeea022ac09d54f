"""Local search: from any assignment to a good feasible plan."""
