"""Cost and stress-test any plan."""

import dataclasses
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.analysis.service import service_of
from jaxopt_cmfl.analysis.stress import stress
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.history import read_history
from jaxopt_cmfl.io.plans import as_plan
from jaxopt_cmfl.io.tables.logs.days import History
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import choose_objective, objective_of, to_problem
from jaxopt_cmfl.model.errors import InputError, collecting_notes, note, whole_number
from jaxopt_cmfl.model.growth import checked_growth, grown
from jaxopt_cmfl.model.instance import Instance, with_history
from jaxopt_cmfl.model.limits import MAX_SCENARIOS
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.planning_rules import ShareWithin
from jaxopt_cmfl.model.result import Result, Row
from jaxopt_cmfl.model.version import FORMAT
from jaxopt_cmfl.pipeline.given_plans import whole_plan
from jaxopt_cmfl.pipeline.outcome import breakdown_of, transfers_of
from jaxopt_cmfl.pipeline.violations import broken_pair_rules, violations_of
from rounding.costing.plan_cost import PlanCost, cost_plan
from rounding.model.problem import PlanArrays, Problem
from rounding.runtime.arrays import Floats

_SUMMARY_PAIRS = 50_000_000  # pairs times samples: a fraction of a second
_DAYS = 10_000


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """A plan's cost under an objective, and how its daily cost varies.

    An infeasible plan has `violations` and nothing more. With a history,
    `expected_cost` and all that follows describe those days.
    """

    name: str
    objective: str
    feasible: bool
    violations: list[str]
    cost: float | None = None
    cost_stderr: float | None = None
    breakdown: dict[str, float] | None = None
    transfers: list[dict[str, Any]] | None = None
    expected_cost: float | None = None
    expected_cost_stderr: float | None = None
    scenarios: int = 0
    source: str | None = None  # "sampled" or "history"
    quantiles: dict[str, float] | None = None
    cvar: dict[str, float] | None = None  # the mean cost of the worst days beyond each level
    sites: list[dict[str, Any]] | None = None  # the open ones
    mean_transfers: list[dict[str, Any]] | None = None
    # On real days that the plan was not made for, and only if it happens:
    unserved_days: int | None = None  # with more in all than the open sites hold
    mean_unserved: float | None = None  # that amount, per day; it is in no cost
    overloaded_days: int | None = None  # on which a hard capacity is exceeded, and transfers
    daily_costs: Floats | None = field(default=None, repr=False, compare=False)  # not stored
    service: dict[str, Any] | None = None  # the distances, if the instance has any
    # For a page: the plan with its costs on the days that were played. It has no bound.
    result: Result | None = field(default=None, repr=False, compare=False)

    def summary(self) -> str:
        """The evaluation for people.

        Returns:
            Lines of text.
        """
        from jaxopt_cmfl.report.text import evaluation_summary

        return evaluation_summary(self)

    def _repr_html_(self) -> str:
        from jaxopt_cmfl.report.notebook import evaluation_html

        return evaluation_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The evaluation for a file.

        Returns:
            The fields that have a value, as plain lists and numbers; not `daily_costs` or `result`.
        """
        stored = {
            key: value
            for key, value in vars(self).items()
            if value is not None and key not in ("daily_costs", "result")
        }
        return {"format": FORMAT, **stored}


def evaluate(
    instance: Instance,
    plan: Any,
    *,
    objective: str | None = None,
    scenarios: int | None = None,
    requests: Any = None,
    seed: int | None = None,
    growth: float | None = None,
) -> Evaluation:
    """Check a plan against the rules, cost it, and play it through many days.

    Args:
        instance: the problem.
        plan: a Plan, a Result, a site per customer, a DataFrame, or a file with any of those.
            Open sites alone get their best assignment.
        objective: by default a Result's own, and otherwise the instance's default.
        scenarios: how many days to sample, from the history under that objective. By default
            the instance's own history is played, unless another objective is asked for, and
            else 10,000. 0 only costs the plan.
        requests: real days in place of sampled ones or the instance's own, in any form that
            `read_history` takes.
        seed: one seed gives every plan of an instance the same days.
        growth: a factor on every amount, such as 1.2 for 20% more demand.

    Returns:
        The plan's costs and how they vary; or the rules that it breaks.

    Raises:
        InputError: the plan or the days do not fit the instance, or an option is not valid.
    """
    choose_objective(instance, None)  # which refuses anything but an Instance
    plan, growth = as_plan(instance, plan), checked_growth(growth)
    if requests is not None and scenarios is not None:
        raise InputError(
            "scenarios: a history of requests takes the place of sampled days; give only one"
        )
    own = getattr(plan, "objective", None)
    own = "expected" if own == "paper" and growth != 1 else own
    config = make_config(objective=objective or own, seed=seed)
    days = whole_number("scenarios", _DAYS if scenarios is None else scenarios, 0, MAX_SCENARIOS)
    with collecting_notes() as notes:
        played = _on_real_days(instance, requests)
        instance, played = grown(instance, growth), played and grown(played, growth)
        is_default = played is None and scenarios is None and objective is None
        if is_default and own in ("paper", "expected") and instance.history is not None:
            played = instance  # Its history is played, although the plan was made without it.
        # A plan may have been made for other days than these, which the instance does not hold.
        is_new = played is not None and config.objective == "history" and instance.history is None
        costed = played if played and is_new else instance
        arrays, problem = whole_plan(costed, plan, config), to_problem(costed, config.objective)
        if is_new or (growth != 1 and problem.is_history):
            violations = _broken_on_any_days(costed, problem, arrays)
        else:
            violations = violations_of(costed, problem, arrays)
    checked = Evaluation(
        name=instance.name,
        objective=objective_of(problem),
        feasible=not violations,
        violations=violations,
    )
    if violations:
        return checked
    shown = to_problem(played, "history") if played else problem
    fields = _costs(played or instance, problem, shown, arrays, config)
    fields["result"] = dataclasses.replace(fields["result"], warnings=notes or None)
    fields["service"] = service_of(played or instance, arrays.assignment, objective_of(shown))
    if days:
        samples = None if shown.is_history and scenarios is None else days
        fields |= stress(instance, shown, arrays, samples, config.seed)
    return dataclasses.replace(checked, **fields)


def _broken_on_any_days(instance: Instance, problem: Problem, plan: PlanArrays) -> list[str]:
    """Days that a plan was not made for may be too much for it, or shift its shares of the demand.

    That breaks no rule.
    """
    shares = [at for at, rule in enumerate(instance.pair_rules) if isinstance(rule, ShareWithin)]
    for number, said in broken_pair_rules(instance, problem, plan).items():
        if number in shares:
            note(f"on these days, {said}")
    return violations_of(instance, problem, plan, loads=False, excused=shares)


def _on_real_days(instance: Instance, requests: Any) -> Instance | None:
    if requests is None:
        return None
    days = (
        requests
        if isinstance(requests, History)
        else History(read_history(instance, requests), None)
    )
    if instance.demand is not None and instance.demand.max() > 1 >= np.max(days.amounts):
        note("the history holds only amounts up to 1; they are not multiplied by demand")
    return with_history(instance, days.amounts, days.dates)


def _costs(
    instance: Instance, problem: Problem, shown: Problem, plan: PlanArrays, config: Config
) -> dict[str, Any]:
    """`shown` is the problem on the days that are played, which the instance holds."""
    cost_of = partial(cost_plan, plan=plan, seed=config.seed, max_samples=config.sampling.report)
    cost = expected = cost_of(problem)
    if shown.is_paper:
        expected = cost_of(to_problem(instance, "expected"))
    on_show = cost if shown is problem else cost_of(shown)
    result = Result(
        name=instance.name,
        objective=objective_of(shown),
        status="feasible",
        cost=on_show.total,
        cost_stderr=on_show.stderr,
        open_sites=np.flatnonzero(plan.is_open).tolist(),
        assignment=plan.assignment.tolist(),
        transfers=transfers_of(on_show) if shown.is_paper else None,
        breakdown=breakdown_of(shown, on_show),
        instance=instance,
    )
    return {
        "cost": cost.total,
        "cost_stderr": cost.stderr,
        "breakdown": breakdown_of(problem, cost),
        "transfers": transfers_of(cost) if problem.is_paper else None,
        "expected_cost": expected.total,
        "expected_cost_stderr": expected.stderr,
        "result": result,
    }


def quick_expected_cost(instance: Instance, result: Result) -> PlanCost:
    """For a summary, so a large instance gets a small sample and a larger standard error."""
    problem, config = to_problem(instance, "expected"), make_config()
    samples = min(config.sampling.report, max(_SUMMARY_PAIRS // problem.pair_cost.size, 1))
    return cost_plan(problem, to_arrays(instance, result), seed=config.seed, max_samples=samples)


def transfers_of_plan(instance: Instance, result: Result) -> list[Row]:
    """For the observed requests under `paper`; otherwise daily means."""
    if result.transfers is not None:
        return result.transfers
    return evaluate(instance, result, objective=result.objective).mean_transfers or []
