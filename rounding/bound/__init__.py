"""Lagrangian lower bounds, reduced-cost fixing and the choice of a branch."""
