"""The rules of a feasible plan: as checks for kernels, as rows for models, and in words.

1. Each customer is at one open site, over an allowed pair.
2. Each open site has its `min_customers`, and each `must_open` site is open.
3. The open sites' total capacity reaches `required_capacity`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rounding.model.problem import PlanArrays, Problem, total_capacities
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Flags, Ints, Record, Records
from rounding.runtime.jit import brief_kernel, inlined

# For an instance that CP-SAT proves infeasible, and `plain_obstacle` cannot explain.
JOINT_OBSTACLE = (
    "no set of open sites has enough total capacity while each gets its min_customers "
    "over the allowed pairs"
)


@inlined
def missing_customers(site: Record, customers: int) -> int:
    """How far an open site is from its minimum."""
    return max(site.min_customers - customers, 0)


@inlined
def capacity_deficit(rules: Records, sites: Records, is_open: Flags) -> int:
    """How much more capacity must open; negative if there is some to spare."""
    deficit = rules[0].required_capacity
    for i in range(len(sites)):
        deficit -= total_capacity(sites[i]) * is_open[i]
    return deficit


@inlined
def allows_open_sites(rules: Records, sites: Records, is_open: Flags) -> bool:
    """Every rule that does not depend on the assignment."""
    for i in range(len(sites)):
        if sites[i].must_open and not is_open[i]:
            return False
    return capacity_deficit(rules, sites, is_open) <= 0


class SiteRow(NamedTuple):
    """The open sites' weights add up to between these."""

    weights: Ints
    lower: float
    upper: float = np.inf


def site_rows(rules: Records, sites: Records) -> list[SiteRow]:
    """What `allows_open_sites` asks, `must_open` aside, as rows for every linear model."""
    return [SiteRow(total_capacities(sites), rules["required_capacity"][0])]


@brief_kernel
def is_feasible(problem: Problem, plan: PlanArrays) -> bool:
    """A quick check for every result; `broken_rules` puts a failure into words."""
    sites, customers = problem.pair_cost.shape
    counts = np.zeros(sites, np.int64)
    for customer in range(customers):
        i = plan.assignment[customer]
        if i < 0 or not plan.is_open[i] or problem.pair_cost[i, customer] == np.inf:
            return False
        counts[i] += 1
    for i in range(sites):
        if plan.is_open[i] and missing_customers(problem.sites[i], counts[i]):
            return False
    return allows_open_sites(problem.rules, problem.sites, plan.is_open)


def plain_obstacle(problem: Problem, sites: Sequence[str], customers: Sequence[str]) -> str | None:
    """A plain reason why no plan exists. None does not mean that one does."""
    count, records = len(customers), problem.sites
    capacity = total_capacities(records)
    if shortage := _shortage(problem, capacity.sum()):
        return f"total capacity {capacity.sum()} is {shortage}"
    allowed, minimum = np.isfinite(problem.pair_cost), records["min_customers"]
    if minimum.sum() <= count and allowed.all():
        return None
    for customer in np.flatnonzero(~allowed.any(axis=0)).tolist():
        return f"customer {customers[customer]!r} is forbidden at every site"
    reach = allowed.sum(axis=1)
    for site in np.flatnonzero(records["must_open"] & (reach < minimum)).tolist():
        return (
            f"site {sites[site]!r} must open and needs {minimum[site]} customers, "
            f"but only {reach[site]} may be assigned to it"
        )
    if (needed := minimum[records["must_open"]].sum()) > count:
        return f"the sites that must open need {needed} customers, but there are only {count}"
    can_open = reach >= minimum
    for customer in np.flatnonzero(~allowed[can_open].any(axis=0)).tolist():
        return f"no site that customer {customers[customer]!r} may use can reach its min_customers"
    if shortage := _shortage(problem, capacity[can_open].sum()):
        return (
            f"the sites that can reach their min_customers have total capacity "
            f"{capacity[can_open].sum()}, which is {shortage}"
        )
    return None


def broken_rules(
    problem: Problem, plan: PlanArrays, sites: Sequence[str], customers: Sequence[str]
) -> list[str]:
    """One line for each way in which the plan is infeasible. Unassigned customers are -1."""
    records, count, placed = problem.sites, len(customers), plan.assignment >= 0
    at = np.where(placed, plan.assignment, 0)
    counts = np.bincount(at[placed], minlength=len(sites))
    forbidden = np.isinf(problem.pair_cost[at, np.arange(count)])
    lines = [
        f"rule 1: customer {customers[j]!r} has no site" for j in np.flatnonzero(~placed).tolist()
    ]
    for wrong, why in (forbidden, "forbidden for it"), (~plan.is_open[at], "closed"):
        lines += [
            f"rule 1: customer {customers[j]!r} is at site {sites[at[j]]!r}, which is {why}"
            for j in np.flatnonzero(placed & wrong).tolist()
        ]
    lines += [
        f"rule 2: site {sites[i]!r} has {counts[i]} customers, below its min_customers of "
        f"{records['min_customers'][i]}"
        for i in np.flatnonzero(plan.is_open & (counts < records["min_customers"])).tolist()
    ]
    lines += [
        f"rule 2: site {sites[i]!r} is closed, but has must_open"
        for i in np.flatnonzero(records["must_open"] & ~plan.is_open).tolist()
    ]
    capacity = total_capacities(records)[plan.is_open].sum()
    if shortage := _shortage(problem, capacity):
        lines.append(f"rule 3: the open sites' total capacity {capacity} is {shortage}")
    return lines


def _shortage(problem: Problem, capacity: int) -> str | None:
    required = problem.rules["required_capacity"][0]
    return f"below {required} customers" if capacity < required else None
