"""The rules of a feasible plan: as checks for kernels, as rows for models, and in words.

1. Each customer is at one open site, over an allowed pair.
2. Each open site has its `min_customers`, and each `must_open` site is open.
3. The open sites' total capacity reaches `required_capacity`.
4. A site with `hard_capacity` has room for its own customers on every covered day.
5. From `min_open_sites` to `max_open_sites` are open.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rounding.model.problem import FITS, PlanArrays, Problem, has_outside, total_capacities
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Flags, Floats, Ints, Record, Records
from rounding.runtime.jit import brief_kernel, inlined, routine


@inlined
def missing_customers(site: Record, customers: int) -> int:
    """How far an open site is from its minimum."""
    return max(site.min_customers - customers, 0)


@inlined
def misfits(site: Record, customers: int) -> int:
    """How far an open site is from its minimum or, with unit demand, over its hard capacity."""
    return missing_customers(site, customers) + max(customers - site.max_customers, 0)


@inlined
def spare_openings(rules: Records, is_open: Flags) -> tuple[int, int]:
    """How many sites could close, and how many more could open; negative for a broken rule 5."""
    count = 0
    for i in range(len(is_open)):
        count += is_open[i]
    return count - rules[0].min_open_sites, rules[0].max_open_sites - count


@inlined
def capacity_deficit(rules: Records, sites: Records, is_open: Flags) -> float:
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
    return capacity_deficit(rules, sites, is_open) <= 0 <= min(spare_openings(rules, is_open))


class SiteRow(NamedTuple):
    """The open sites' weights add up to between these."""

    weights: Any
    lower: float
    upper: float = np.inf


def site_rows(rules: Records, sites: Records) -> list[SiteRow]:
    """What `allows_open_sites` asks, `must_open` aside, as rows for every linear model."""
    required, fewest, most = rules[["required_capacity", "min_open_sites", "max_open_sites"]][0]
    rows = [SiteRow(total_capacities(sites), required)] if required else []
    return rows + [SiteRow(1, fewest, most)] * bool(fewest > 0 or most < len(sites))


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
    if not keeps_hard_capacities(problem.sites, problem.covered, plan.assignment, np.empty(sites)):
        return False
    return allows_open_sites(problem.rules, problem.sites, plan.is_open)


@routine
def keeps_hard_capacities(sites: Records, covered: Floats, assignment: Ints, loads: Floats) -> bool:
    has_any = False
    for i in range(len(sites)):
        has_any |= sites[i].hard_capacity
    for day in range(len(covered) if has_any else 0):
        for i in range(len(sites)):
            loads[i] = 0.0
        for customer in range(len(assignment)):
            loads[assignment[customer]] += covered[day, customer]
        for i in range(len(sites)):
            if sites[i].hard_capacity and loads[i] > FITS * total_capacity(sites[i]):
                return False
    return True


def overloads(problem: Problem, assignment: Ints) -> Floats:
    """[covered day, site]: the load if it is over a hard capacity, and else 0."""
    sites, loads = problem.sites, np.zeros((len(problem.covered), len(problem.sites)))
    for i in np.flatnonzero(sites["hard_capacity"]).tolist():
        loads[:, i] = problem.covered[:, assignment == i].sum(axis=1)
    return loads * (loads > FITS * total_capacities(sites))


def usable_pairs(problem: Problem) -> Flags:
    """The allowed pairs, without those where the customer alone is over a hard capacity."""
    room = np.where(problem.sites["hard_capacity"], FITS * total_capacities(problem.sites), np.inf)
    return np.isfinite(problem.pair_cost) & (problem.covered.max(axis=0) <= room[:, None])


def broken_rules(
    problem: Problem,
    plan: PlanArrays,
    sites: Sequence[str],
    customers: Sequence[str],
    *,
    capacities: bool = True,
) -> list[str]:
    """One line for each way in which the plan is infeasible. Unassigned customers are -1.

    Without `capacities`, rules 3 and 4 are left out.
    """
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
    if capacities and not has_outside(problem) and (short := shortage(problem, capacity)):
        lines.append(f"rule 3: the open sites' total capacity {capacity:.12g} is {short}")
    over, limits = overloads(problem, plan.assignment), total_capacities(records)
    for i in np.flatnonzero(over.any(axis=0) & capacities).tolist():
        days = f" on {np.count_nonzero(over[:, i]):,} of {len(over):,} days" * problem.is_history
        lines.append(
            f"rule 4: site {sites[i]!r} is over its hard capacity of {limits[i]:.12g}{days}, "
            f"with a load of up to {over[:, i].max():.12g}"
        )
    opened, rules = int(plan.is_open.sum()), problem.rules[0]
    if opened < rules.min_open_sites:
        lines.append(
            f"rule 5: {opened} sites are open, below min_open_sites of {rules.min_open_sites}"
        )
    if opened > rules.max_open_sites:
        lines.append(
            f"rule 5: {opened} sites are open, above max_open_sites of {rules.max_open_sites}"
        )
    return lines


def shortage(problem: Problem, capacity: float) -> str | None:
    """Rule 3 in words, if this total capacity breaks it."""
    required = problem.rules["required_capacity"][0]
    if capacity >= required:
        return None
    if not problem.has_sizes:
        return f"below {required:.0f} customers"
    what = "the busiest day's total" if problem.is_history else "the total demand"
    return f"below {what} of {required * FITS:.12g}"
