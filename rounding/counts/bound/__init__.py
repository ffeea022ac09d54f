"""The Lagrangian bound on the count model, reduced-cost fixing and the choice of a branch."""
