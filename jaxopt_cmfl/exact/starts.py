"""The user's own plans as starts: checked, and in a batch matched to their instances."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxopt_cmfl.io.plans import TELL_APART
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import objective_of, to_problem
from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.result import BOUND_ERRORS, Result
from jaxopt_cmfl.pipeline.given_plans import whole_plan
from jaxopt_cmfl.pipeline.violations import violations_of
from rounding.costing.plan_cost import cost_plan
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import is_feasible

Starts = Mapping[str, Sequence[Result]]  # stored results by name

_SAMPLES, _ROUNDING = 2000, 1e-9


def feasible_plan(instance: Instance, problem: Problem, plan: Any, config: Config) -> PlanArrays:
    arrays = whole_plan(instance, plan, config)
    if not is_feasible(problem, arrays):
        broken = violations_of(instance, to_problem(instance, objective_of(problem)), arrays)
        raise InputError(f"the plan is infeasible: {broken[0]}")
    return arrays


def stored_start(
    starts: Starts, instance: Instance, problem: Problem, config: Config
) -> tuple[PlanArrays | None, tuple[str, ...]]:
    """With any warning. None if the instance's stored result has no plan.

    Generated files share their names, so a result is told to be an instance's own by its cost.
    """
    if not (named := starts.get(instance.name)):
        raise InputError(f"the start has no result named {brief(instance.name)}")
    if own := [each for each in named if _is_made_for(instance, each)]:
        with located("start"):
            return feasible_plan(instance, problem, own[0], config), ()
    if not all(each.has_plan for each in named):
        return None, ()
    if len(named) > 1:
        raise InputError(
            f"the start has {len(named)} results named {brief(instance.name)}, and none of them "
            f"has the cost that its plan has here; {TELL_APART}"
        )
    stranger = f"the result named {brief(instance.name)} was made for other data"
    try:
        plan = feasible_plan(instance, problem, named[0], config)
    except InputError as error:
        raise InputError(f"start: {error}; {stranger}; {TELL_APART}") from None
    return plan, (f"start: {stranger}, as its plan has another cost here; {TELL_APART}",)


def _is_made_for(instance: Instance, result: Result) -> bool:
    if result.cost is None:
        return False
    try:
        problem, plan = to_problem(instance, result.objective), to_arrays(instance, result)
    except InputError:  # It has another size, or an objective that this instance cannot have.
        return False
    if not is_feasible(problem, plan):
        return False
    cost = cost_plan(problem, plan, seed=0, max_samples=_SAMPLES)
    noise = BOUND_ERRORS * (cost.stderr + (result.cost_stderr or 0.0))
    return abs(cost.total - result.cost) <= noise + _ROUNDING * result.cost
