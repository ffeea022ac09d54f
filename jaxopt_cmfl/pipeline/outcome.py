"""The one way from an engine's outcome to a Result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import objective_of
from jaxopt_cmfl.model.errors import note
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import names_digest
from jaxopt_cmfl.model.result import (
    BOUND_ERRORS,
    COST_PARTS,
    OPTIMAL_GAP,
    OUTSIDE_PART,
    PROVED,
    Result,
    not_run,
)
from jaxopt_cmfl.pipeline.engine import Answer, NoPlan
from jaxopt_cmfl.pipeline.observer import Trace
from jaxopt_cmfl.pipeline.run import Run
from rounding.costing.plan_cost import PlanCost, cost_plan
from rounding.model.problem import PlanArrays, Problem, has_outside, plainest_bound
from rounding.model.rules import broken_rules, is_feasible
from rounding.model.sinks import KIND_NAMES
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Deadline

_OPTIMAL_ERRORS = 3  # standard errors that must fit in the gap too
_ROUNDING = 1e-9  # relative
_WEAK_BOUND = 0.99  # of the cost


class Certified(NamedTuple):
    """An answer whose plan has been checked and costed afresh, and its bound checked by that."""

    plan: PlanArrays
    cost: PlanCost
    bound: float
    prices: list[float]
    engine: str | None
    stop: str | None
    exact: dict[str, Any] | None = None


def certified(problem: Problem, answer: Answer, config: Config, deadline: Deadline) -> Certified:
    if not is_feasible(problem, plan := answer.plan):
        names = ([str(at + 1) for at in range(size)] for size in problem.pair_cost.shape)
        broken = broken_rules(problem, plan, *names) or ["a site rule"]
        raise RuntimeError(f"the solver returned a plan that breaks {broken[0]}")
    cost = cost_plan(
        problem, plan, seed=config.seed, max_samples=config.sampling.report, deadline=deadline
    )
    bound = _checked_bound(problem, answer, cost)
    prices = _shared_out(problem, bound) if answer.prices is None else answer.prices
    return Certified(plan, cost, bound, prices.tolist(), answer.engine, answer.stop, answer.exact)


def make_result(
    instance: Instance,
    problem: Problem,
    outcome: Certified | NoPlan,
    run: Run,
    warnings: Sequence[str],
    stage_seconds: Mapping[str, float],
    trace: Trace | None = None,
) -> Result:
    total = _rounded(sum(stage_seconds.values()))
    if isinstance(outcome, NoPlan):
        fields: dict[str, Any] = {"status": outcome.status, "message": outcome.message}
    else:
        fields = _plan_fields(instance, problem, outcome)
    if asked := run.record.get("exact"):
        fields["exact"] = outcome.exact or not_run(asked["solver"])
    if trace is not None:
        fields["trace"] = [*trace, [total, fields.get("cost"), fields.get("lower_bound")]]
    return Result(
        **fields,
        name=instance.name,
        objective=objective_of(problem),
        warnings=list(warnings) or None,
        instance=instance,
        engine=outcome.engine,
        stop=PROVED if fields["status"] == "optimal" else outcome.stop,
        seconds=total,
        stage_seconds={stage: _rounded(spent) for stage, spent in stage_seconds.items()},
        run=run.record,
    )


def _rounded(elapsed: float) -> float:
    return int(elapsed * 1e6 + 0.5) / 1e6  # several times quicker than `round`


def breakdown_of(problem: Problem, cost: PlanCost) -> dict[str, float]:
    parts = (*COST_PARTS, OUTSIDE_PART) if has_outside(problem) else COST_PARTS
    return {part: getattr(cost, part) for part in parts}


def transfer_entry(source: int, target: int, kind: int, amount: float) -> dict[str, Any]:
    return {"from": source, "to": target, "via": KIND_NAMES[kind], "amount": amount}


def transfers_of(cost: PlanCost) -> list[dict[str, Any]]:
    return [transfer_entry(*flow) for flow in cost.flows.tolist()]


def is_optimal(total: Any, stderr: Any, bound: Any) -> Any:
    """For numbers or arrays."""
    return total + _OPTIMAL_ERRORS * stderr - bound <= OPTIMAL_GAP * total


def is_usual_bound(bound: Any, total: Any) -> Any:
    """Whether the check on a bound would leave it as it is, but for rounding. For exact costs."""
    return (_WEAK_BOUND * total <= bound) & (bound <= total + _ROUNDING * total)


def _plan_fields(instance: Instance, problem: Problem, found: Certified) -> dict[str, Any]:
    plan, cost, bound, prices = found[:4]
    total = cost.total
    return {
        "status": "optimal" if is_optimal(total, cost.stderr, bound) else "feasible",
        "cost": total,
        "cost_stderr": cost.stderr,
        "lower_bound": bound,
        "gap": (total - bound) / total if total else 0.0,
        "open_sites": plan.is_open.nonzero()[0].tolist(),
        "assignment": plan.assignment.tolist(),
        "transfers": transfers_of(cost) if problem.is_paper else None,
        "breakdown": breakdown_of(problem, cost),
        "names_digest": names_digest(instance),
        "prices": prices,
    }


def _shared_out(problem: Problem, bound: float) -> Floats:
    """Prices for a bound that had none: the cheapest pairs, and the rest by mean demand."""
    cheapest, mean = problem.pair_cost.min(axis=0), problem.mean_demand
    weights = mean if mean.any() else np.ones(len(mean))
    return np.asarray(cheapest + (bound - cheapest.sum()) * weights / weights.sum())


def _checked_bound(problem: Problem, answer: Answer, cost: PlanCost) -> float:
    """Only rounding and sampling may put a bound above a plan's cost. More is a bug."""
    total, bound = cost.total, answer.bound
    if not bound <= total + _ROUNDING * total + BOUND_ERRORS * cost.stderr + answer.slack:
        raise RuntimeError(f"the solver's lower bound {bound} is above its plan's cost {total}")
    if bound < _WEAK_BOUND * total:  # a search cut short may not have passed the plainest bound
        bound = max(bound, plainest_bound(problem))
    return min(bound, total)


def failure(name: str, objective: str | None, message: str, run: dict[str, Any]) -> Result:
    return Result(name=name, objective=objective, status="error", message=message, run=run)


def warn_about(result: Result) -> Result:
    for message in result.warnings or ():
        note(message)
    return result
