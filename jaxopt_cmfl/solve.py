"""The pipeline for one instance, from its relaxation to its result."""

import numpy as np

from jaxopt_cmfl.config import Config
from jaxopt_cmfl.outcome import Answer, NoPlan, Start
from jaxopt_cmfl.result import OPTIMAL_GAP
from rounding.budget import Deadline
from rounding.count_model import build_count_model
from rounding.count_solver import CountSolver
from rounding.problem import Plan, Problem, with_mean_probability
from rounding.uncertain.refinement import Refinement

_PRICING_SHARE = 0.03  # of a time limit, kept for sampling the winner's cost


def solve_problem(
    problem: Problem, start: Start, config: Config, deadline: Deadline
) -> Answer | NoPlan:
    """Round, repair if need be, bound, polish, and refine on the true objective."""
    search, is_exact = config.search, problem.observed and not problem.varied
    work = search.work(problem.pair_cost.size)
    # Where the count model is not the objective, most of the budget goes to the refinement.
    share = 1.0 if is_exact else 0.1 if problem.varied else 0.5
    model = build_count_model(problem, with_mean_probability(problem).probability)
    solver = CountSolver(model, deadline.share(share), use_picks=search.bound_starts)

    solver.round(start.assignments, start.opened)
    if solver.cost == np.inf:
        from rounding.repair import nearest_feasible  # OR-Tools is slow to import

        rounded = Plan(problem.sites["must_open"], start.assignments[0])
        plan, is_infeasible = nearest_feasible(problem, rounded, deadline)
        if plan is None:
            return NoPlan.from_repair(is_infeasible)
        solver.adopt(plan)

    solver.start_prices(start.prices)
    solver.close_gap(share * work, search.stop_gap, config.seed, branch=search.branch)

    cpsat = config.cpsat
    if (
        cpsat.effort > 0
        and not solver.is_within(cpsat.above_gap)
        and solver.deadline.seconds_left()
    ):
        from rounding.repair import polish

        gap = 0.99 * min(cpsat.above_gap, OPTIMAL_GAP)
        polish(problem, solver, gap, cpsat.effort, cpsat.max_pairs, config.seed)

    if is_exact:
        return Answer(solver.plan, solver.bound, solver)
    solver.deadline = deadline.share(1 - _PRICING_SHARE)
    refinement = Refinement(
        problem, solver, work - solver.work_done, config.seed, config.sampling.compare
    )
    return Answer(*refinement.run(search.stop_gap), solver)
