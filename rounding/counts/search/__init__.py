"""Local search on the count model: from any assignment to a good feasible plan."""
