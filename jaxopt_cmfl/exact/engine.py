"""Run an exact solver: cold, or warm from our plan and without what our bound rules out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxopt_cmfl.exact.fixing import Fixed, fixed_above
from jaxopt_cmfl.exact.formulation import SCENARIOS, Formulation
from jaxopt_cmfl.exact.solver_run import SolverChoice, run_exact
from jaxopt_cmfl.exact.starts import Starts, feasible_plan, stored_start
from jaxopt_cmfl.exact.task import HeadStart, Plans, Task
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import InputError, located
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import BOUND_ERRORS, GIVEN, OURS, Result
from jaxopt_cmfl.pipeline.engine import Allowance, Answer, Engine, NoPlan, Outcome
from jaxopt_cmfl.pipeline.observer import Observer
from jaxopt_cmfl.pipeline.run import Run
from jaxopt_cmfl.pipeline.solve import choose_engine, solve
from rounding.costing.plan_cost import cost_plan
from rounding.model.problem import Problem, Start
from rounding.runtime.stopwatch import seconds

_OUR_SHARE = 0.5  # of a time limit, at most


@dataclass
class ExactEngine:
    choice: SolverChoice
    cold: bool = False
    fix: bool = True
    start: Any = None  # one plan, for every instance
    starts: Starts | None = None  # those of a command's instances

    def __post_init__(self) -> None:
        if self.cold and self._has_start:
            raise InputError("a cold run takes no start; leave one of them out")

    def run_with(self, config: Config, **record: Any) -> Run:
        exact = self.choice.record() | {
            "start": "cold" if self.cold else "stored" if self._has_start else "ours",
            "fix": self.fix and not self.cold,
        }
        return Run(config, method=self, record={"exact": exact, **record})

    @property
    def wants_relaxation(self) -> bool:
        return not (self.cold or self._has_start)

    @property
    def _has_start(self) -> bool:
        return self.start is not None or self.starts is not None

    def engine_for(self, instance: Instance) -> Engine:
        return partial(self._solve, instance)

    def _solve(
        self,
        instance: Instance,
        problem: Problem,
        start: Start | None,
        allowance: Allowance,
        observer: Observer,
    ) -> Outcome:
        given, caveats = None, tuple[str, ...]()
        if self.starts is not None:
            given, caveats = stored_start(self.starts, instance, problem, allowance.config)
        elif self.start is not None:
            with located("start"):
                given = feasible_plan(instance, problem, self.start, allowance.config)
        known = HeadStart({} if given is None else {GIVEN: given})
        if not self.cold and (self.fix or given is None):
            began = seconds() - observer.stage_seconds["relax"]
            found = head_start(problem, known.plans, start, allowance.share(_OUR_SHARE), observer)
            if isinstance(found, NoPlan):
                return found
            if self.fix and found.ours:
                found = found._replace(fixed=_with_every_optimum(problem, found.ours, allowance))
            known = found._replace(seconds=seconds() - began)
        outcome = run_exact(Task(problem, known), self.choice, allowance, observer)
        return outcome._replace(caveats=caveats + outcome.caveats)


def head_start(
    problem: Problem, given: Plans, start: Start | None, allowance: Allowance, observer: Observer
) -> HeadStart | NoPlan:
    """Our own plan and bound, beside any given plan. A NoPlan is proved."""
    start = Start.at(given[GIVEN]) if given else start
    outcome = choose_engine(problem, allowance.config)(problem, start, allowance, observer)
    if isinstance(outcome, Answer):
        return HeadStart(given | {OURS: outcome.plan}, outcome)
    return outcome if outcome.status == "infeasible" else HeadStart(given)


def _with_every_optimum(problem: Problem, ours: Answer, allowance: Allowance) -> Fixed:
    if ours.core is not None:  # The engine has done the fixing on its way.
        return Fixed(ours.core)
    config = allowance.config
    cost = cost_plan(problem, ours.plan, seed=config.seed, max_samples=config.sampling.report)
    return fixed_above(problem, ours, cost.total + BOUND_ERRORS * cost.stderr, allowance)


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
    formulation: str | None = None,
    tuned: bool = False,
    options: Mapping[str, Any] | None = None,
    max_count: int | None = None,
) -> Result:
    """Solve the instance's MILP with an exact solver, on one core.

    Args:
        instance: the problem.
        solver: "cp-sat", "highs", "scip" or "gurobi".
        cold: give the solver nothing of ours.
        start: a feasible plan to start from in place of ours, in any form that `evaluate` takes.
        fix: leave out the variables that our bound rules out.
        objective: "paper", "expected" or "history"; by default as the instance's fields suggest.
        time_limit: seconds per instance, compiling aside; then the best plan so far is returned.
        seed: the same input and seed give the same answer, unless a time limit cuts in.
        scenarios: the sample's size where `expected` has too many patterns to list.
        formulation: "one-hot" or "cumulative", for a site's count of customers. With one, warm and
            cold runs get the same model and the solver's defaults. Without, we choose for each.
        tuned: use the settings of the benchmarks' tuned peers, and by default their formulation.
        options: the solver's own options by name, which override any of ours.
        max_count: the largest count of a site's customers that the model has a variable for.

    Returns:
        The better plan and the better bound of the solver's and ours. The solver's bound counts
        only if its model is exact. The result's `exact` has the solver's own outcome.

    Raises:
        InputError: an argument is not valid, the start is infeasible, or the model is too large.
        CmflError: the solver is not installed, has no licence, or fails.
    """
    config = make_config(objective=objective, time_limit=time_limit, seed=seed)
    choose_objective(instance, objective)
    choice = SolverChoice(solver, Formulation(formulation, scenarios, max_count), tuned, options)
    return solve(instance, ExactEngine(choice, cold, fix, start).run_with(config))
