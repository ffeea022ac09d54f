"""Price and stress-test any plan."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxopt_cmfl.config import make_config
from jaxopt_cmfl.errors import InputError, whole_number
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.limits import MAX_SCENARIOS
from jaxopt_cmfl.outcome import breakdown_of, transfer_entry, transfers_of
from jaxopt_cmfl.plan import to_arrays
from jaxopt_cmfl.problem import objective_of, to_problem
from jaxopt_cmfl.scenarios.history import to_patterns
from jaxopt_cmfl.tables.rows import load_of
from jaxopt_cmfl.version import FORMAT
from rounding.arrays import Flags, Floats
from rounding.budget import Deadline
from rounding.feasibility import broken_rules
from rounding.pricing.expectation import Sampling
from rounding.pricing.price import REPORT, STRESS, Price, price, price_with, stream
from rounding.pricing.scenarios import play_days, request_chances
from rounding.problem import Plan, Problem

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_CVAR_LEVELS = (0.9, 0.95, 0.99)
_BLOCK_CELLS = 2**20
_ASIDE_PAIRS = 50_000_000  # pairs times samples: a fraction of a second
_PILOT_WORTHY = 500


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
        from jaxopt_cmfl.report.text import evaluation_summary

        return evaluation_summary(self)

    def to_dict(self) -> dict[str, Any]:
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
    """Check a plan against the rules, price it, and play it through many days.

    Args:
        plan: a Plan, a Result, or a site per customer.
        objective: by default a Result's own, and otherwise the instance's default.
        scenarios: how many days to sample, 10,000 by default; 0 only prices the plan.
        requests: real days in place of sampled ones, one row per day and one column per customer:
            an array, a DataFrame or a file.
    """
    config = make_config(objective=objective or getattr(plan, "objective", None), seed=seed)
    if requests is not None and scenarios is not None:
        raise InputError(
            "scenarios: a history of requests takes the place of sampled days; give only one"
        )
    days = whole_number("scenarios", 10_000 if scenarios is None else scenarios, 0, MAX_SCENARIOS)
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
    priced = expected = price(problem, arrays, config.seed, config.sampling.report)
    if problem.observed and history is None:
        expected = expected_price(instance, plan, config.seed)
    fields: dict[str, Any] = {
        "cost": priced.cost,
        "cost_stderr": priced.stderr,
        "breakdown": breakdown_of(priced),
        "transfers": transfers_of(priced) if problem.observed else None,
        "expected_cost": expected.cost,
        "expected_cost_stderr": expected.stderr,
    }
    if days:
        blocks = _blocks(problem.probability, history, days, config.seed)
        fields |= _stress(
            instance, problem, arrays, blocks, priced.opening + priced.allocation, history is None
        )
    return dataclasses.replace(checked, **fields)


def expected_price(instance: Instance, plan: Any, seed: int = 0) -> Price:
    """A feasible plan's true expected cost, whichever objective made it.

    It comes as an aside, so a large instance gets a small sample and a larger standard error.
    """
    problem, arrays = to_problem(instance, "expected"), to_arrays(instance, plan)
    samples = min(make_config().sampling.report, _ASIDE_PAIRS // problem.pair_cost.size)
    if samples > _PILOT_WORTHY:
        return price(problem, arrays, seed, samples)
    sampling = Sampling(stream(seed, REPORT), max(samples, 1), 0)
    return price_with(problem, arrays, sampling, Deadline.never().budget(0))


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
    plan: Plan,
    blocks: Iterator[Flags],
    fixed: float,
    sampled: bool,
) -> dict[str, Any]:
    sites, customers = (
        instance.num_sites,
        np.bincount(plan.assignment, minlength=instance.num_sites),
    )
    flows, parts = np.zeros((sites, 2 * sites)), []
    seen = [np.zeros(count + 1) for count in customers]
    for patterns in blocks:
        costs, requests = np.empty((len(patterns), 3)), np.empty((len(patterns), sites), np.int64)
        play_days(problem, plan, patterns, costs, requests, flows)
        parts.append(fixed + costs.sum(axis=1))
        for site in range(0 if sampled else sites):
            seen[site] += np.bincount(requests[:, site], minlength=len(seen[site]))
    daily = np.concatenate(parts)
    flows /= len(daily)
    chances = (
        request_chances(problem, plan) if sampled else [counts / len(daily) for counts in seen]
    )
    worst_first = np.sort(daily)[::-1]
    fields: dict[str, Any] = {
        "scenarios": len(daily),
        "source": "sampled" if sampled else "history",
        "quantiles": {str(level): float(np.quantile(daily, level)) for level in _QUANTILES},
        "cvar": {str(level): _tail_mean(worst_first, 1 - level) for level in _CVAR_LEVELS},
        "sites": [
            _site_row(instance, site, chances[site], flows)
            for site in np.flatnonzero(plan.is_open).tolist()
        ],
        "mean_transfers": [
            transfer_entry(source, sink, float(flows[source, sink]))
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


def _site_row(instance: Instance, site: int, chances: Floats, flows: Floats) -> dict[str, Any]:
    return {
        "site": site,
        "name": instance.site_names[site],
        **load_of(instance, site, chances),
        "mean_transfers_out": float(flows[site].sum()),
        "mean_transfers_in": float(flows[:, 2 * site : 2 * site + 2].sum()),
    }
