"""Why an instance has no plan, and which rule a plan breaks, in words."""

from collections.abc import Sequence

import numpy as np

from rounding.count_model import total_capacity
from rounding.jit import brief_kernel
from rounding.problem import Plan, Problem


@brief_kernel
def is_feasible(problem: Problem, plan: Plan) -> bool:
    """A quick check for every result; `broken_rules` puts a failure into words."""
    sites, customers = problem.pair_cost.shape
    loads, capacity = np.zeros(sites, np.int64), 0
    for customer in range(customers):
        i = plan.assignment[customer]
        if i < 0 or not plan.is_open[i] or problem.pair_cost[i, customer] == np.inf:
            return False
        loads[i] += 1
    for i in range(sites):
        site = problem.sites[i]
        if loads[i] < site.min_customers if plan.is_open[i] else site.must_open:
            return False
        capacity += total_capacity(site) * plan.is_open[i]
    return capacity >= customers


def plain_obstacle(problem: Problem, sites: Sequence[str], customers: Sequence[str]) -> str | None:
    """A plain reason why no plan exists. None does not mean that one does."""
    count, records = len(customers), problem.sites
    capacity = records["capacity"] + records["subsource_capacity"]
    if capacity.sum() < count:
        return f"total capacity {capacity.sum()} is below {count} customers"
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
    if capacity[can_open].sum() < count:
        return (
            f"the sites that can reach their min_customers have total capacity "
            f"{capacity[can_open].sum()}, which is below {count} customers"
        )
    return None


def broken_rules(
    problem: Problem, plan: Plan, sites: Sequence[str], customers: Sequence[str]
) -> list[str]:
    """One line for each way in which the plan is infeasible. Unassigned customers are -1."""
    records, count, placed = problem.sites, len(customers), plan.assignment >= 0
    at = np.where(placed, plan.assignment, 0)
    loads = np.bincount(at[placed], minlength=len(sites))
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
        f"rule 2: site {sites[i]!r} has {loads[i]} customers, below its min_customers of "
        f"{records['min_customers'][i]}"
        for i in np.flatnonzero(plan.is_open & (loads < records["min_customers"])).tolist()
    ]
    lines += [
        f"rule 2: site {sites[i]!r} is closed, but has must_open"
        for i in np.flatnonzero(records["must_open"] & ~plan.is_open).tolist()
    ]
    capacity = (records["capacity"] + records["subsource_capacity"])[plan.is_open].sum()
    if capacity < count:
        lines.append(
            f"rule 3: the open sites' total capacity {capacity} is below {count} customers"
        )
    return lines
