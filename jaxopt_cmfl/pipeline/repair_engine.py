"""The pipeline from a user's plan, in place of the relaxation."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import choose_objective, objective_of, to_problem
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import BOUND_ERRORS
from jaxopt_cmfl.pipeline.engine import INFEASIBLE, Allowance, Answer, Engine, NoPlan, Outcome
from jaxopt_cmfl.pipeline.feasibility import mended_by_any_means, nearest_to
from jaxopt_cmfl.pipeline.given_plans import whole_plan
from jaxopt_cmfl.pipeline.observer import Observer
from jaxopt_cmfl.pipeline.outcome import certified
from jaxopt_cmfl.pipeline.run import Method
from jaxopt_cmfl.pipeline.solve import choose_engine
from jaxopt_cmfl.pipeline.violations import violations_of
from rounding.costing.plan_cost import cost_plan
from rounding.model.load_rules import has_chance_rule
from rounding.model.problem import PlanArrays, Problem, Start
from rounding.model.rules import is_feasible
from rounding.prices.mending import mend
from rounding.quiet_days import without_quiet_days

_MOST_VARIABLES, _BRIEF_EFFORT = 50_000, 1.0
_CPSAT_SHARE, _MENDING_SHARE = 0.15, 0.4  # of the time


def from_plan(instance: Instance, plan: Any, config: Config, *, polish: bool) -> Method:
    """It mends the plan if that breaks a rule, and then searches on if it is to `polish`."""
    choose_objective(instance, config.objective)
    return _Repair(whole_plan(instance, plan, config, lenient=True), polish=polish)


def holding(plan: PlanArrays) -> Method:
    """The plan is costed and bounded as it is. It has no cost where it breaks a rule."""
    return _Held(plan, polish=False)


@dataclass
class _Repair:
    plan: PlanArrays
    polish: bool
    wants_relaxation = False

    def engine_for(self, instance: Instance) -> Engine:
        return self._repair

    def _repair(
        self, problem: Problem, _: Start | None, allowance: Allowance, observer: Observer
    ) -> Outcome:
        problem = without_quiet_days(problem)
        is_sound = is_feasible(problem, self.plan)
        plan = self.plan if is_sound else _mended(problem, self.plan, allowance, observer)
        if isinstance(plan, NoPlan):
            return plan
        engine = choose_engine(problem, allowance.config)
        best = engine(problem, Start.at(plan), allowance, observer)
        if isinstance(best, NoPlan):
            return best
        if self.polish:  # An engine may set a start aside, such as one with a prohibitive cost.
            is_better = is_sound and _is_cheaper(problem, plan, best.plan, allowance)
            return best._replace(plan=plan) if is_better else best
        # The bound holds for the user's plan too. Why the engine stopped is about another one.
        checked = certified(problem, best, allowance.config, allowance.deadline)
        slack = BOUND_ERRORS * checked.cost.stderr
        return Answer(plan, checked.bound, best.prices, best.engine, slack=slack, is_given=True)


class _Held(_Repair):
    def engine_for(self, instance: Instance) -> Engine:
        return partial(self._hold, instance)

    def _hold(self, instance: Instance, problem: Problem, *others: Any) -> Outcome:
        if broken := violations_of(
            instance, to_problem(instance, objective_of(problem)), self.plan
        ):
            return INFEASIBLE._replace(message=f"the plan breaks {broken[0]}")
        return self._repair(problem, *others)


def _is_cheaper(
    problem: Problem, plan: PlanArrays, other: PlanArrays, allowance: Allowance
) -> bool:
    if all(map(np.array_equal, plan, other)):
        return False
    config, deadline = allowance.config, allowance.deadline
    own, its = (
        cost_plan(
            problem, each, seed=config.seed, max_samples=config.sampling.report, deadline=deadline
        )
        for each in (plan, other)
    )
    return own.total < its.total


def _mended(
    problem: Problem, plan: PlanArrays, allowance: Allowance, observer: Observer
) -> PlanArrays | NoPlan:
    """CP-SAT is slow on a large plan or a chance, so it gets a brief turn before our search."""
    config, deadline, pairs = allowance.config, allowance.deadline, problem.pair_cost.size
    if pairs > _MOST_VARIABLES or has_chance_rule(problem):
        brief = deadline.share(_CPSAT_SHARE)
        if found := nearest_to(problem, plan, brief, observer, _BRIEF_EFFORT, _MOST_VARIABLES):
            return found
        work, own = config.search.work(pairs), deadline.share(_MENDING_SHARE)
        if mended := mend(problem, plan, work, config.seed, own):
            return mended
    return mended_by_any_means(problem, plan, allowance, observer)
