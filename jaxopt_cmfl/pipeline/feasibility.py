"""CP-SAT's repair, for when an engine's own greedy steps leave a rule broken."""

from jaxopt_cmfl.pipeline.outcome import NoPlan
from rounding.model.problem import PlanArrays, Problem
from rounding.runtime.budget import Deadline


def nearest_to(problem: Problem, plan: PlanArrays, deadline: Deadline) -> PlanArrays | NoPlan:
    from rounding.repair import nearest_feasible  # OR-Tools is slow to import

    repaired = nearest_feasible(problem, plan, deadline)
    return repaired.plan or NoPlan.after_search(problem, is_infeasible=repaired.is_infeasible)


def nearest_to_cheapest(problem: Problem, deadline: Deadline) -> PlanArrays | NoPlan:
    cheapest = PlanArrays(problem.sites["must_open"], problem.pair_cost.argmin(axis=0))
    return nearest_to(problem, cheapest, deadline)
