"""Run CP-SAT on what the bound has left of a count model."""

import math

from rounding.count_solver import MARGIN, CountSolver
from rounding.milp.assignment import plan_from
from rounding.milp.cpsat import solve_with_cpsat
from rounding.milp.paper import paper_milp, separable_milp
from rounding.model.count_model import valid_slopes, without_transfers
from rounding.model.problem import Problem, with_mean_probability


def polish(
    problem: Problem, solver: CountSolver, *, gap: float, effort: float, max_pairs: int, seed: int
) -> None:
    """Improve the solver's plan and bound, unless its core has more than `max_pairs`."""
    core, cost = solver.core(), solver.cost
    if core.allowed.sum() > max_pairs:
        return
    if problem.is_paper:
        mean = with_mean_probability(problem)
        milp = paper_milp(mean, solver.model, core, solver.plan, integer=True)
    else:
        model = without_transfers(solver.model, valid_slopes(solver.model, solver.sink_prices))
        milp = separable_milp(model, core, solver.plan)
    outcome = solve_with_cpsat(milp, cost, gap, solver.deadline, seed, effort)
    if outcome.solution is not None:
        solver.adopt(plan_from(milp, outcome.solution, len(problem.requests)))
        # The core holds the incumbent, so a bound above its cost is a bug, and must show.
        cutoff = solver.cost * (1 - MARGIN) if outcome.bound <= cost * (1 + MARGIN) else math.inf
        solver.bound = max(solver.bound, min(outcome.bound, cutoff))
