"""What goes into the pipeline and comes out of it, and how that becomes a Result."""

from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.config import Config
from jaxopt_cmfl.instance import Instance, names_digest
from jaxopt_cmfl.problem import objective_of, warnings_about
from jaxopt_cmfl.result import COST_PARTS, OPTIMAL_GAP, Result
from rounding.arrays import Floats
from rounding.budget import Deadline
from rounding.feasibility import broken_rules, is_feasible, plain_obstacle
from rounding.pricing.price import Price, price
from rounding.problem import Plan, Problem


class Answer(NamedTuple):
    plan: Plan
    bound: float
    prices: Floats | None = None  # the bound's, for fixing variables
    caveats: tuple[str, ...] = ()


class NoPlan(NamedTuple):
    status: str
    message: str

    @classmethod
    def from_repair(cls, is_infeasible: bool) -> "NoPlan":
        if not is_infeasible:
            return cls("unknown", "time ran out before a feasible plan was found")
        return cls(
            "infeasible",
            "no set of open sites has enough total capacity while each gets its min_customers "
            "over the allowed pairs",
        )


def plain_infeasibility(instance: Instance, problem: Problem) -> NoPlan | None:
    reason = plain_obstacle(problem, instance.site_names, instance.customer_names)
    return NoPlan("infeasible", reason) if reason else None


def breakdown_of(priced: Price) -> dict[str, float]:
    return dict(zip(COST_PARTS, priced[:5], strict=True))


def transfer_entry(source: int, sink: int, amount: float) -> dict[str, Any]:
    via = "subsource" if sink % 2 else "facility"
    return {"from": source, "to": sink // 2, "via": via, "amount": amount}


def transfers_of(priced: Price) -> list[dict[str, Any]]:
    return [transfer_entry(*flow) for flow in priced.flows.tolist()]


def result_fields(
    instance: Instance,
    problem: Problem,
    outcome: Answer | NoPlan,
    config: Config,
    deadline: Deadline,
) -> dict[str, Any]:
    """Check and price the outcome. With `seconds` and `run`, the fields make a Result."""
    fields = {
        "name": instance.name,
        "objective": objective_of(problem),
        "warnings": [*warnings_about(instance), *getattr(outcome, "caveats", ())] or None,
        "instance": instance,
    }
    if isinstance(outcome, NoPlan):
        return fields | outcome._asdict()
    plan = outcome.plan
    if not is_feasible(problem, plan):
        broken = broken_rules(problem, plan, instance.site_names, instance.customer_names)
        raise RuntimeError(f"the solver returned a plan that breaks {broken[0]}")
    priced = price(problem, plan, config.seed, config.sampling.report, deadline)
    cost, bound = priced.cost, outcome.bound
    if bound < 0.99 * cost:  # a search cut short may not have passed even the plainest bound
        bound = max(bound, float(problem.pair_cost.min(axis=0).sum()))
    bound = min(bound, cost)
    return fields | {
        "status": "optimal"
        if cost + 3 * priced.stderr - bound <= OPTIMAL_GAP * cost
        else "feasible",
        "cost": cost,
        "cost_stderr": priced.stderr,
        "lower_bound": bound,
        "gap": (cost - bound) / cost if cost else 0.0,
        "open_sites": np.flatnonzero(plan.is_open).tolist(),
        "assignment": plan.assignment.tolist(),
        "transfers": transfers_of(priced) if problem.observed else None,
        "breakdown": breakdown_of(priced),
        "names_digest": names_digest(instance),
    }


def failure(name: str, objective: str | None, message: str, run: dict[str, Any]) -> Result:
    return Result(name=name, objective=objective, status="error", message=message, run=run)
