"""CP-SAT's repair, for when an engine's own greedy steps leave a rule broken."""

from jaxopt_cmfl.pipeline.job import Job
from jaxopt_cmfl.pipeline.outcome import NoPlan
from rounding.model.problem import PlanArrays
from rounding.runtime.budget import Deadline


def nearest_to(
    job: Job, plan: PlanArrays, deadline: Deadline, *, persists: bool = True
) -> PlanArrays | NoPlan:
    with job.timing("cp-sat"):
        from rounding.repair import nearest_feasible  # OR-Tools is slow to import

        repaired = nearest_feasible(job.problem, plan, deadline, persists=persists)
    return repaired.plan or NoPlan.after_search(job.problem, is_infeasible=repaired.is_infeasible)


def nearest_to_cheapest(job: Job, deadline: Deadline) -> PlanArrays | NoPlan:
    cheapest = PlanArrays(job.problem.sites["must_open"], job.problem.pair_cost.argmin(axis=0))
    return nearest_to(job, cheapest, deadline)
