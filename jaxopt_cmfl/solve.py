"""The pipeline, from an instance's relaxation to its plan and bound."""

from collections.abc import Sequence

import numpy as np

from jaxopt_cmfl.config import Config
from jaxopt_cmfl.outcome import Answer, NoPlan
from jaxopt_cmfl.result import OPTIMAL_GAP
from rounding.budget import Deadline
from rounding.count_model import build_count_model
from rounding.count_solver import CountSolver, is_within, start_together
from rounding.first_pass import Progress, Start
from rounding.problem import Plan, Problem, can_overflow, with_mean_probability
from rounding.uncertain.refinement import Refinement

_PRICING_SHARE = 0.03  # of a time limit, kept for sampling the winner's cost


def round_and_bound(
    problems: Sequence[Problem], starts: Sequence[Start], config: Config, deadline: Deadline
) -> list[Progress]:
    """For problems of one shape. It leaves most small ones solved."""
    search = config.search
    work = search.work(problems[0].pair_cost.size)
    means = list(map(with_mean_probability, problems))
    return start_together(means, starts, work, search.stop_gap, search.bound_starts, deadline)


def finish_problem(
    problem: Problem, progress: Progress, config: Config, deadline: Deadline
) -> Answer | NoPlan:
    """Repair if need be, search on, polish, and refine on the true objective."""
    search, cpsat, best = config.search, config.cpsat, progress.best
    plan, is_exact = Plan(best.is_open, best.assignment), problem.observed and not problem.varied
    is_closed = is_within(best.cost[0], progress.bound, min(search.stop_gap, cpsat.above_gap))
    if is_closed and (is_exact or not (problem.varied or can_overflow(problem, plan))):
        return Answer(plan, progress.bound, progress.prices)

    # Where the count model is not the objective, most of the budget goes to the refinement.
    work = search.work(problem.pair_cost.size)
    share = 1.0 if is_exact else 0.1 if problem.varied else 0.5
    model = build_count_model(problem, with_mean_probability(problem).probability)
    solver = CountSolver(model, deadline.share(share), progress, use_picks=search.bound_starts)
    if solver.cost == np.inf:
        from rounding.repair import nearest_feasible  # OR-Tools is slow to import

        cheapest = Plan(problem.sites["must_open"], problem.pair_cost.argmin(axis=0))
        repaired, is_infeasible = nearest_feasible(problem, cheapest, deadline)
        if repaired is None:
            return NoPlan.from_repair(is_infeasible)
        solver.adopt(repaired)

    solver.close_gap(share * work - solver.work_done, search.stop_gap, config.seed)

    if (
        cpsat.effort > 0
        and not solver.is_within(cpsat.above_gap)
        and solver.deadline.seconds_left()
    ):
        from rounding.repair import polish

        gap = 0.99 * min(cpsat.above_gap, OPTIMAL_GAP)
        polish(problem, solver, gap, cpsat.effort, cpsat.max_pairs, config.seed)

    if is_exact:
        return Answer(solver.plan, solver.bound, solver.prices)
    solver.deadline = deadline.share(1 - _PRICING_SHARE)
    refinement = Refinement(
        problem, solver, work - solver.work_done, config.seed, config.sampling.compare
    )
    return Answer(*refinement.run(search.stop_gap), solver.prices)


def solve_problem(
    problem: Problem, start: Start, config: Config, deadline: Deadline
) -> Answer | NoPlan:
    (progress,) = round_and_bound([problem], [start], config, deadline)
    return finish_problem(problem, progress, config, deadline)
