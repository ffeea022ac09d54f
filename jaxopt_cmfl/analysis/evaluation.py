"""Cost and stress-test any plan."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.analysis.site_loads import load_of
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.history import to_patterns
from jaxopt_cmfl.model.conversion import objective_of, to_problem
from jaxopt_cmfl.model.errors import InputError, whole_number
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import MAX_SCENARIOS
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.result import Result, Row
from jaxopt_cmfl.model.version import FORMAT
from jaxopt_cmfl.pipeline.outcome import breakdown_of, transfer_entry, transfers_of
from rounding.costing.days import play_days, request_chances
from rounding.costing.plan_cost import STRESS, PlanCost, cost_plan, stream
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import broken_rules
from rounding.model.sinks import find_routes
from rounding.precompile import compile_all_once
from rounding.runtime.arrays import Flags, Floats

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_CVAR_LEVELS = (0.9, 0.95, 0.99)
_BLOCK_CELLS = 2**20
_SUMMARY_PAIRS = 50_000_000  # pairs times samples: a fraction of a second
_DAYS = 10_000


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """A plan's cost under an objective, and how its daily cost varies.

    An infeasible plan has `violations` and nothing more. With a history of requests,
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
    daily_costs: Floats | None = field(default=None, repr=False, compare=False)  # not stored

    def summary(self) -> str:
        """The evaluation for people.

        Returns:
            Lines of text.
        """
        from jaxopt_cmfl.report.text import evaluation_summary

        return evaluation_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The evaluation for a file.

        Returns:
            The fields that have a value, but for `daily_costs`, as plain lists and numbers.
        """
        stored = {
            key: value
            for key, value in vars(self).items()
            if value is not None and key != "daily_costs"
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
) -> Evaluation:
    """Check a plan against the rules, cost it, and play it through many days.

    Args:
        instance: the problem.
        plan: a Plan, a Result, or a site per customer.
        objective: by default a Result's own, and otherwise the instance's default.
        scenarios: how many days to sample, 10,000 by default; 0 only costs the plan.
        requests: real days in place of sampled ones, one row per day and one column per customer:
            an array, a DataFrame or a file.
        seed: one seed gives every plan of an instance the same days.

    Returns:
        The plan's costs and how they vary; or the rules that it breaks.

    Raises:
        InputError: the plan or the days do not fit the instance, or an option is not valid.
    """
    config = make_config(objective=objective or getattr(plan, "objective", None), seed=seed)
    if requests is not None and scenarios is not None:
        raise InputError(
            "scenarios: a history of requests takes the place of sampled days; give only one"
        )
    days = whole_number("scenarios", _DAYS if scenarios is None else scenarios, 0, MAX_SCENARIOS)
    problem, arrays = to_problem(instance, config.objective), to_arrays(instance, plan)
    history = None if requests is None else to_patterns(instance, requests)
    violations = broken_rules(problem, arrays, instance.site_names, instance.customer_names)
    checked = Evaluation(
        name=instance.name,
        objective=objective_of(problem),
        feasible=not violations,
        violations=violations,
    )
    if violations:
        return checked
    compile_all_once()
    cost_of = partial(cost_plan, plan=arrays, seed=config.seed, max_samples=config.sampling.report)
    cost = expected = cost_of(problem)
    if problem.is_paper and history is None:
        expected = cost_of(to_problem(instance, "expected"))
    fields: dict[str, Any] = {
        "cost": cost.total,
        "cost_stderr": cost.stderr,
        "breakdown": breakdown_of(cost),
        "transfers": transfers_of(cost) if problem.is_paper else None,
        "expected_cost": expected.total,
        "expected_cost_stderr": expected.stderr,
    }
    if days:
        blocks = _blocks(problem.probability, history, days, config.seed)
        fields |= _stress(
            instance,
            problem,
            arrays,
            blocks,
            cost.opening + cost.allocation,
            sampled=history is None,
        )
    return dataclasses.replace(checked, **fields)


def quick_expected_cost(instance: Instance, result: Result) -> PlanCost:
    """For a summary, so a large instance gets a small sample and a larger standard error."""
    problem, config = to_problem(instance, "expected"), make_config()
    samples = min(config.sampling.report, max(_SUMMARY_PAIRS // problem.pair_cost.size, 1))
    return cost_plan(problem, to_arrays(instance, result), seed=config.seed, max_samples=samples)


def transfers_of_plan(instance: Instance, result: Result) -> list[Row]:
    """For the observed requests under `paper`; sampled daily means under `expected`."""
    if result.transfers is not None:
        return result.transfers
    return evaluate(instance, result).mean_transfers or []


def _blocks(probability: Floats, history: Flags | None, days: int, seed: int) -> Iterator[Flags]:
    """Patterns a block at a time. One seed gives every plan of an instance the same days."""
    rng, size = (
        np.random.default_rng(stream(seed, STRESS)),
        max(_BLOCK_CELLS // len(probability), 1),
    )
    for first in range(0, days if history is None else len(history), size):
        if history is None:
            yield rng.random((min(size, days - first), len(probability))) < probability
        else:
            yield history[first : first + size].copy()


def _stress(
    instance: Instance,
    problem: Problem,
    plan: PlanArrays,
    blocks: Iterator[Flags],
    fixed: float,
    *,
    sampled: bool,
) -> dict[str, Any]:
    sites, customers = (
        instance.num_sites,
        np.bincount(plan.assignment, minlength=instance.num_sites),
    )
    routes = find_routes(problem.sites, problem.transfer_cost)
    flows, parts = np.zeros(routes.cost.shape), []
    seen = [np.zeros(count + 1) for count in customers]
    for patterns in blocks:
        costs, requests = np.empty((len(patterns), 3)), np.empty((len(patterns), sites), np.int64)
        play_days(problem, routes, plan, patterns, costs, requests, flows)
        parts.append(fixed + costs.sum(axis=1))
        for site in range(0 if sampled else sites):
            seen[site] += np.bincount(requests[:, site], minlength=len(seen[site]))
    daily = np.concatenate(parts)
    flows /= len(daily)
    chances = (
        request_chances(problem, plan) if sampled else [counts / len(daily) for counts in seen]
    )
    owner, kind = routes.sinks["owner"].tolist(), routes.sinks["kind"].tolist()
    sent, received = flows.sum(axis=1), np.bincount(owner, flows.sum(axis=0))
    worst_first = np.sort(daily)[::-1]
    fields: dict[str, Any] = {
        "scenarios": len(daily),
        "source": "sampled" if sampled else "history",
        "quantiles": {str(level): float(np.quantile(daily, level)) for level in _QUANTILES},
        "cvar": {str(level): _tail_mean(worst_first, 1 - level) for level in _CVAR_LEVELS},
        "sites": [
            _site_row(instance, site, chances[site], sent[site], received[site])
            for site in np.flatnonzero(plan.is_open).tolist()
        ],
        "mean_transfers": [
            transfer_entry(source, owner[sink], kind[sink], float(flows[source, sink]))
            for source, sink in np.argwhere(flows > 0).tolist()
        ],
        "daily_costs": daily,
    }
    if not sampled:
        error = daily.std(ddof=1) / np.sqrt(len(daily)) if len(daily) > 1 else 0.0
        fields |= {"expected_cost": float(daily.mean()), "expected_cost_stderr": float(error)}
    return fields


def _tail_mean(worst_first: Floats, share: float) -> float:
    """The mean of the worst `share` of days, of which the last may count in part."""
    weights = np.clip(share * len(worst_first) - np.arange(len(worst_first)), 0, 1)
    return float((weights * worst_first).sum() / weights.sum())


def _site_row(instance: Instance, site: int, chances: Floats, sent: float, received: float) -> Row:
    return {
        "site": site,
        "name": instance.site_names[site],
        **load_of(instance, site, chances),
        "mean_transfers_out": float(sent),
        "mean_transfers_in": float(received),
    }
