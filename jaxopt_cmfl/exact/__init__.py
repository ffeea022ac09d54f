"""Exact solvers on one shared MILP: run them warm or cold, or export the model."""
