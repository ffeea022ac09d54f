"""Run an exact solver: cold, or warm from our plan and without what our bound rules out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxopt_cmfl.batch.api import solve_one
from jaxopt_cmfl.batch.jobs import Job, Pipeline
from jaxopt_cmfl.config import make_config
from jaxopt_cmfl.errors import CmflError, InputError, brief, located, whole_number
from jaxopt_cmfl.exact.backends import check_installed, run_solver
from jaxopt_cmfl.exact.model import SCENARIOS, build_model, typical_cost
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.limits import MAX_SCENARIOS
from jaxopt_cmfl.outcome import Answer, NoPlan
from jaxopt_cmfl.plan import to_feasible_arrays
from jaxopt_cmfl.problem import choose_objective
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.solve import solve_problem
from rounding.bound.domain import Domain, including
from rounding.budget import Clock, Deadline
from rounding.count_model import build_count_model
from rounding.count_solver import core_below
from rounding.first_pass import Start
from rounding.milp.assignment import plan_from
from rounding.pricing.expectation import Sampling
from rounding.pricing.price import COMPARE, price, price_with, stream
from rounding.problem import Plan, Problem

_OUR_SHARE = 0.5  # of a time limit, at most
_COMPARE_SAMPLES = 20_000


@dataclass
class ExactPipeline(Pipeline):
    solver: str = "cp-sat"
    cold: bool = False
    fix: bool = True
    scenarios: int = SCENARIOS
    starts: Mapping[str, Any] | None = None  # stored plans by instance name

    def __post_init__(self) -> None:
        if self.cold and self.starts is not None:
            raise InputError("a cold run takes no start; leave one of them out")
        self.scenarios = whole_number("scenarios", self.scenarios, 1, MAX_SCENARIOS)
        check_installed(self.solver)
        start = "cold" if self.cold else "ours" if self.starts is None else "stored"
        fixing = self.fix and not self.cold
        self.run = {
            "exact": {
                "solver": self.solver,
                "start": start,
                "fix": fixing,
                "scenarios": self.scenarios,
            }
        } | self.run
        super().__post_init__()

    @property
    def uses_relaxation(self) -> bool:
        return not self.cold and self.starts is None

    def begin(self, jobs: list[Job], clock: Clock) -> None:
        """A solver takes far longer than we do, so starting together gains nothing."""

    def search(self, job: Job, deadline: Deadline) -> Answer | NoPlan:
        if job.no_plan:
            return job.no_plan
        problem, seed, plans, ours = job.problem, self.config.seed, [], None
        if self.starts is not None:
            if job.instance.name not in self.starts:
                raise InputError(f"the start has no result named {brief(job.instance.name)}")
            if (stored := self.starts[job.instance.name]) is not None:
                with located("start"):
                    plans.append(to_feasible_arrays(job.instance, problem, stored))
        if not self.cold and (self.fix or not plans):
            share = deadline.share(_OUR_SHARE)
            outcome = (
                solve_problem(problem, Start.at(plans[0]), self.config, share)
                if plans
                else super().search(job, share)
            )
            if isinstance(outcome, Answer):
                ours = outcome
                plans.append(ours.plan)
            elif outcome.status == "infeasible":
                return outcome

        domain = (
            self._core(problem, ours, plans, deadline.share(0.25)) if ours and self.fix else None
        )
        milp, caveat = build_model(
            problem, plans[0] if plans else None, domain,
            scenarios=self.scenarios, seed=seed, integer=self.solver == "cp-sat",
        )  # fmt: skip
        solution, bound = run_solver(self.solver, milp, typical_cost(problem, milp), deadline, seed)
        if bound == math.inf and plans:
            raise CmflError(
                f"{self.solver} calls the model infeasible although it has a feasible start"
            )
        if solution is not None:
            plans.append(plan_from(milp, solution, job.instance.num_customers))
        if not plans:
            return NoPlan.from_repair(is_infeasible=bound == math.inf)
        bound = max(-math.inf if caveat else bound, ours.bound if ours else -math.inf)
        sampling = Sampling(stream(seed, COMPARE), _COMPARE_SAMPLES, _COMPARE_SAMPLES)
        best = min(
            plans, key=lambda plan: price_with(problem, plan, sampling, deadline.budget(0)).cost
        )
        caveats = (
            (f"{caveat}; cost and lower_bound are, and come from our own pricing",)
            if caveat
            else ()
        )
        return Answer(best, bound, None, caveats)

    def _core(
        self, problem: Problem, ours: Answer, plans: list[Plan], deadline: Deadline
    ) -> Domain | None:
        """Every optimum and every start. With differing probabilities nothing is ruled out."""
        if problem.varied or ours.prices is None:
            return None
        priced = price(problem, ours.plan, self.config.seed, self.config.sampling.report)
        work = self.config.search.work(problem.pair_cost.size) / 4
        model = build_count_model(problem, problem.probability)
        domain = core_below(model, ours.prices, priced.cost + 6 * priced.stderr, work, deadline)
        for plan in plans:
            domain = including(domain, plan, problem.requests)
        return domain


def solve_exact(
    instance: Instance,
    solver: str = "cp-sat",
    *,
    cold: bool = False,
    start: Any = None,
    fix: bool = True,
    objective: str | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    scenarios: int = SCENARIOS,
) -> Result:
    """Solve the instance's MILP with "cp-sat", "highs", "scip" or "gurobi", on one core.

    Args:
        cold: give the solver nothing of ours.
        start: a feasible Plan or Result to start from, in place of our own plan.
        fix: leave out the variables that our bound rules out.
        scenarios: the sample's size where `expected` has too many patterns to list.
    """
    config = make_config(objective=objective, time_limit=time_limit, seed=seed)
    choose_objective(instance, objective)
    starts = None if start is None else {instance.name: start}
    pipeline = ExactPipeline(
        config, solver=solver, cold=cold, fix=fix, scenarios=scenarios, starts=starts
    )
    return solve_one(instance, pipeline)
