"""For large instances: search and bound on which sites grow large."""
