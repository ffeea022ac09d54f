"""Lagrangian lower bounds, reduced-cost fixing and branching."""
