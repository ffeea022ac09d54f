"""What every model has: open sites y, assignments z, and one state per open site."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from rounding.milp.assignment_rules import Columns, add_linear_rules, add_overflow_rows
from rounding.milp.sparse import Builder, Milp
from rounding.model.domain import Domain
from rounding.model.load_rules import CHANCE_TOLERANCE, has_chance_rule
from rounding.model.problem import CAPACITIES, FITS, PlanArrays, Problem, total_capacities
from rounding.model.site_rows import (
    BUILT_IN,
    CARDINALITY,
    CLOSED,
    KNAPSACK,
    SiteRows,
    can_bind,
    decimal_scale,
)
from rounding.runtime.arrays import Flags, Floats, Ints, Records, frozen

_ORDINARY_WEIGHTS = 0.1, 1e5  # Solvers' tolerances are absolute, so other rows are scaled.


class Assignment(NamedTuple):
    y: Ints  # [site]: columns
    z: Ints  # [pair]: columns
    site: Ints  # [pair]
    customer: Ints  # [pair]
    start: PlanArrays


class States(NamedTuple):
    """The alternatives for an open site: its customer counts, or else its sets of customers."""

    site: Ints
    label: Ints  # the count, or the set as bits
    size: Ints  # its number of customers
    cost: Floats
    weight: Floats
    in_start: Flags
    members: Flags | None = None  # [state, customer]


def add_assignment(
    builder: Builder, problem: Problem, domain: Domain, start: PlanArrays | None, opening: Floats
) -> Assignment:
    sites, customers = problem.pair_cost.shape
    start = start or PlanArrays(np.zeros(sites, bool), np.full(customers, -1))
    may_open, every_site = domain.ranges["may_open"], np.arange(sites)
    must_open = ~domain.ranges["may_close"]
    y = builder.variables(
        "y", (every_site,), cost=opening, lower=must_open, upper=may_open, start=start.is_open
    )
    site, customer = np.nonzero(domain.allowed & may_open[:, None])
    cost, chosen = problem.pair_cost[site, customer], start.assignment[customer] == site
    z = builder.variables("z", (site, customer), cost=cost, start=chosen)
    builder.rows("one_site", (np.arange(customers),), (customer, z, 1), lower=1, upper=1)
    builder.each("only_if_open", (site, customer), (z, 1), (y[site], -1), upper=0)
    add_site_rows(builder, problem.rows, y)
    add_linear_rules(builder, problem, Columns(y, z, site, customer))
    return Assignment(y, z, site, customer, start)


def add_chance_rows(
    builder: Builder, problem: Problem, assignment: Assignment, days: Floats, chances: Floats
) -> None:
    """`max_overflow_chance`, as if these were all days that can occur."""
    limits = problem.sites["max_overflow_chance"]
    if not (has_chance_rule(problem) and len(days)):
        return
    allowed, room = limits + CHANCE_TOLERANCE, total_capacities(with_slack(problem).sites)
    if (chances == chances[0]).all():  # whole numbers leave nothing to a solver's tolerance
        chances, allowed = np.ones(len(days)), np.floor(allowed * len(days))
    allowed, start = np.where(limits < 1, allowed, np.inf), assignment.start.assignment
    add_overflow_rows(builder, Columns(*assignment[:4]), days, chances, room, allowed, start)


def row_unit(typical: Floats | float) -> Floats:
    """What a row is divided by: a power of two near its typical weight, unless that is ordinary."""
    low, high = _ORDINARY_WEIGHTS
    return np.where((low <= typical) & (typical <= high), 1.0, np.exp2(np.round(np.log2(typical))))


def add_site_rows(builder: Builder, rows: SiteRows, y: Ints, site: Ints | None = None) -> None:
    """The column y[k] opens site[k], which is site k by default."""
    limits, unit = rows.limits, row_unit(rows.limits["scale"])
    weights, shape = rows.terms["weight"] / unit[rows.terms["row"]], (len(unit), len(rows.groups))
    matrix, binds = csc_array((weights, rows.terms["row"], rows.starts), shape), can_bind(rows)
    matrix, floors = (matrix if site is None else matrix[:, site]).tocsr(), limits["floor"] / unit
    prefixes, numbers = _site_row_names(rows)
    # Neighbours of one kind make a block, so the rows keep their order.
    for prefix, run in itertools.groupby(np.flatnonzero(binds).tolist(), prefixes.__getitem__):
        terms = matrix[own := list(run)].tocoo()
        indices = (numbers[own],) if numbers[own[0]] >= 0 else ()
        builder.rows(prefix, indices, (terms.row, y[terms.col], terms.data), lower=floors[own])


def _site_row_names(rows: SiteRows) -> tuple[list[str], Ints]:
    """[row]: its prefix, and its number under that prefix, or -1 if it is the only one."""
    prefixes, numbers, seen = [], rows.limits["rule"].copy(), set()
    sums = np.bincount(rows.terms["row"], rows.terms["weight"], len(numbers))
    for at, (form, rule) in enumerate(rows.limits[["form", "rule"]].tolist()):
        if form == CARDINALITY:
            prefixes.append("min_open_sites" if sums[at] > 0 else "max_open_sites")
        elif form in (KNAPSACK, CLOSED):
            prefixes.append("total_capacity" if form == KNAPSACK else "must_close")
        elif rule == BUILT_IN:
            prefixes.append("implied")
            numbers[at] = at
        else:  # A rule with two limits has two rows.
            prefixes.append("site_rule_other_limit" if rule in seen else "site_rule")
            seen.add(rule)
    return prefixes, numbers


def with_slack(problem: Problem) -> Problem:
    """Capacities as the largest loads that they hold, if a load could lie between the two."""
    if not problem.has_sizes:
        return problem
    sites = problem.sites.copy()
    steps = decimal_scale(
        np.concatenate([problem.covered.ravel(), *(sites[name] for name in CAPACITIES)])
    )
    if steps and steps * problem.covered.sum(axis=1).max() * (FITS - 1) < 1:
        return problem
    for name in CAPACITIES:
        sites[name] *= FITS
    return problem._replace(sites=frozen(sites))


def add_limits(builder: Builder, problem: Problem, assignment: Assignment) -> None:
    """Counts of customers and hard capacities, for a model that has no states to keep them."""
    y, z = assignment.y, assignment.z
    add_count_rows(builder, problem.sites, assignment.site, z, y)
    add_hard_rows(builder, problem, problem.covered, assignment.site, assignment.customer, z, y)


def add_count_rows(builder: Builder, records: Records, site: Ints, z: Ints, y: Ints) -> None:
    """The column z[k] counts customers at site[k]."""
    sites, is_limited = np.arange(len(y)), records["has_max_customers"]
    fewest = sites, y, -records["min_customers"]
    builder.rows("min_customers", (sites,), (site, z, 1), fewest, lower=0)
    if is_limited.any():
        most = sites, y, -records["max_customers"] * is_limited
        builder.rows("max_customers", (sites,), (site, z, is_limited[site]), most, upper=0)


def add_hard_rows(
    builder: Builder, problem: Problem, days: Floats, site: Ints, customer: Ints, z: Ints, y: Ints
) -> None:
    """The column z[k] counts customers like customer[k] at site[k]."""
    if not (is_hard := problem.sites["hard_capacity"]).any():
        return
    capacity = total_capacities(with_slack(problem).sites)
    for day, amounts in enumerate(days):
        (at,) = np.nonzero(is_hard[site] & (amounts[customer] > 0))
        room = np.arange(len(y)), y, -capacity * is_hard
        load = site[at], z[at], amounts[customer[at]]
        builder.rows("hard_capacity", (day, room[0]), load, room, upper=0)


def count_states(by_count: Floats, domain: Domain, start: PlanArrays) -> States:
    """`by_count[site, count]` is an open site's own cost, and the weight of its transfers."""
    ranges, counts = domain.ranges, np.arange(by_count.shape[1])
    most = np.minimum(ranges["max_customers"], domain.allowed.sum(axis=1))
    possible = (counts >= ranges["min_customers"][:, None]) & (counts <= most[:, None])
    site, count = np.nonzero(possible & ranges["may_open"][:, None])
    loads = np.bincount(start.assignment[start.assignment >= 0], minlength=len(ranges))
    in_start = start.is_open[site] & (loads[site] == count)
    cost, weight = by_count[site, count].T
    return States(site, count, count, cost, weight, in_start)


def add_states(builder: Builder, assignment: Assignment, states: States) -> Ints:
    """One-hot variables x for the states, tied to y and z. Returns their columns."""
    x = builder.variables("x", (states.site, states.label), cost=states.cost, start=states.in_start)
    sites, z = np.arange(len(assignment.y)), assignment.z
    opened = sites, assignment.y, -1
    builder.rows("one_count", (sites,), (states.site, x, 1), opened, lower=0, upper=0)
    if states.members is None:
        counted = states.site, x, states.size
        builder.rows("count", (sites,), counted, (assignment.site, z, -1), lower=0, upper=0)
    else:
        pairs = assignment.site, assignment.customer
        pair = np.full((len(sites), states.members.shape[1]), -1)
        pair[pairs] = np.arange(len(z))
        state, customer = np.nonzero(states.members)
        in_state = pair[states.site[state], customer], x[state], 1
        builder.rows("member", pairs, in_state, (np.arange(len(z)), z, -1), lower=0, upper=0)
    return x


def plan_from(milp: Milp, solution: Floats, customers: int) -> PlanArrays:
    pairs, z = milp.values_of("z", solution)
    assignment = np.full(customers, -1)
    assignment[pairs[z > 0.5, 1]] = pairs[z > 0.5, 0]
    return PlanArrays(milp.values_of("y", solution)[1] > 0.5, assignment)
