"""Make a plan feasible with CP-SAT, or prove that none is."""

import math
from typing import NamedTuple

import numpy as np

from rounding.milp.assignment import add_count_rows, add_hard_rows, add_site_rows, with_slack
from rounding.milp.assignment_rules import Columns, add_linear_rules, add_overflow_rows
from rounding.milp.cpsat import FIRST_SOLUTION, solve_with_cpsat
from rounding.milp.sparse import Builder
from rounding.model.load_rules import CHANCE_TOLERANCE, days_allowed, has_assignment_rules
from rounding.model.problem import UNPLACED, PlanArrays, Problem, total_capacities
from rounding.model.rules import (
    is_feasible,
    may_keep_chances,
    overflow_chance,
    overflowing_sites,
    overloads,
    usable_pairs,
)
from rounding.runtime.arrays import Flags, Floats, Ints
from rounding.runtime.budget import Deadline

_ENTRIES_PER_VARIABLE = 10  # so many in the rows of a history's days weigh as much as a variable
_EFFORT_PER_PAIR, _LEAST_EFFORT = 1e-5, 0.004  # what building the model again counts for


class Repaired(NamedTuple):
    plan: PlanArrays | None
    is_infeasible: bool = False  # proved; otherwise time, effort or room ran out
    effort: float = 0.0  # that CP-SAT has spent


class _Cover(NamedTuple):
    """None of these sites can have more than `most` of these customers."""

    sites: Flags
    customers: Flags
    most: int


class _Lazy(NamedTuple):
    days: list[int]
    covers: list[_Cover]


def nearest_feasible(
    problem: Problem,
    broken: PlanArrays,
    deadline: Deadline,
    effort: float,
    most_variables: float,
    *,
    takes_any: bool,
) -> Repaired:
    """A feasible plan that moves few customers, and then opens or closes few sites; or the first
    that is found, if it `takes_any`. `effort` is in CP-SAT's deterministic seconds.

    What would make the model large is added only once a plan breaks it: a history's days, and the
    sets of customers that would overflow a site too often.
    """
    lazy = _Lazy([int(problem.covered.sum(axis=1).argmax())], [])
    gap = FIRST_SOLUTION if takes_any else 0.0
    while effort > 0 and deadline.seconds_left():
        most = most_variables / max(len(lazy.days) / _ENTRIES_PER_VARIABLE, 1)
        own = effort if takes_any else effort / 2  # which it may all spend on fewer moves
        repaired = _nearest_on(problem, broken, deadline, most, lazy, own, gap)
        if not repaired.plan or is_feasible(problem, repaired.plan):
            return repaired
        if not _add_broken(problem, repaired.plan.assignment, lazy):
            if may_keep_chances(problem, repaired.plan):
                break
            raise RuntimeError("CP-SAT's rounding of amounts let a plan break a rule")
        effort -= max(repaired.effort, _EFFORT_PER_PAIR * problem.pair_cost.size, _LEAST_EFFORT)
    return Repaired(None)


def _add_broken(problem: Problem, assignment: Ints, lazy: _Lazy) -> bool:
    """False if there is nothing new to add."""
    over, before = overloads(problem, assignment), len(lazy.days) + len(lazy.covers)
    worst = set(over.argmax(axis=0)[over.any(axis=0)].tolist())
    for i in overflowing_sites(problem, assignment, surely=True):
        if problem.is_history:
            loads = problem.covered[:, assignment == i].sum(axis=1)
            worst.update(np.argsort(-loads)[: days_allowed(problem)[i] + 1].tolist())
        else:
            lazy.covers.append(_cover_at(problem, assignment, i))
    lazy.days.extend(sorted(worst - set(lazy.days)))
    return len(lazy.days) + len(lazy.covers) > before


def _cover_at(problem: Problem, assignment: Ints, i: int) -> _Cover:
    """Few of the site's customers that overflow it too often, and all who could replace any."""
    assignment, p, demand = assignment.copy(), problem.probability, problem.covered[0]
    chances, total = problem.sites["max_overflow_chance"], total_capacities(problem.sites)
    limit, members = chances[i] + CHANCE_TOLERANCE, np.flatnonzero(assignment == i)
    for customer in members[np.argsort(problem.mean_demand[members], kind="stable")].tolist():
        assignment[customer] = UNPLACED
        if overflow_chance(problem, assignment, i, limit)[0] <= limit:
            assignment[customer] = i
            break
    is_member = assignment == i
    is_larger = (p >= p[is_member].max()) & (demand >= demand[is_member].max())
    sites = (chances <= chances[i]) & (total <= total[i])
    return _Cover(sites, is_member | is_larger, int(is_member.sum()) - 1)


def _nearest_on(
    problem: Problem,
    broken: PlanArrays,
    deadline: Deadline,
    most_variables: float,
    lazy: _Lazy,
    effort: float,
    gap: float,
) -> Repaired:
    """Customers with the same site, allowed sites and amounts are interchangeable here, so the
    model counts them in groups. With unit demand it stays small at any size."""
    sites, allowed, records = np.arange(len(problem.sites)), usable_pairs(problem), problem.sites
    days, customers = problem.covered[lazy.days], len(broken.assignment)
    amounts = days.T if records["hard_capacity"].any() else np.empty((customers, 0))
    if has_assignment_rules(problem):  # which tell all customers apart
        amounts = np.arange(customers, dtype=float)
    traits = np.column_stack([broken.assignment, np.packbits(allowed.T, axis=1), amounts])
    _, first, group_of, sizes = np.unique(
        traits, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if np.count_nonzero(allowed[:, first]) > most_variables:
        return Repaired(None)
    (site, group), builder = np.nonzero(allowed[:, first]), Builder()
    # Rule 3, or a provider, finds room for any excess, so transfers need no variables.
    y = builder.variables(
        "y", (sites,), cost=1 - 2 * broken.is_open, lower=records["must_open"], start=0
    )
    moved = (site != broken.assignment[first[group]]) * (len(sites) + 1)
    z = builder.variables("z", (site, group), cost=moved, upper=sizes[group], start=0)
    builder.rows("one_site", (first,), (group, z, 1), lower=sizes, upper=sizes)
    builder.each("only_if_open", (site, group), (z, 1), (y[site], -sizes[group]), upper=0)
    add_count_rows(builder, records, site, z, y)
    add_site_rows(builder, problem.rows, y)
    add_hard_rows(builder, problem, days, site, first[group], z, y)
    add_linear_rules(builder, problem, columns := Columns(y, z, site, first[group]))
    _add_chances(builder, problem, columns, lazy)
    milp = builder.finish(has_start=False)
    outcome = solve_with_cpsat(milp, typical_cost=0.0, gap=gap, deadline=deadline, effort=effort)
    if outcome.solution is None:
        return Repaired(None, is_infeasible=outcome.bound == math.inf)
    quota = np.zeros((len(sizes), len(sites)), np.int64)
    quota[group, site] = np.rint(outcome.solution[z])
    assignment = _fill_quotas(problem.pair_cost, broken.assignment, group_of.ravel(), quota)
    return Repaired(PlanArrays(outcome.solution[y] > 0.5, assignment), effort=outcome.effort)


def _add_chances(builder: Builder, problem: Problem, columns: Columns, lazy: _Lazy) -> None:
    if problem.is_history:
        is_ruled, days = problem.sites["max_overflow_chance"] < 1, problem.covered[lazy.days]
        room, allowed = total_capacities(with_slack(problem).sites), days_allowed(problem)
        allowed = np.where(is_ruled & (allowed < len(days)), allowed, np.inf)
        add_overflow_rows(builder, columns, days, np.ones(len(days)), room, allowed)
    for cut, (sites, customers, most) in enumerate(lazy.covers):
        at = sites[columns.site] & customers[columns.customer]
        taken = columns.site[at], columns.z[at], 1
        builder.rows("cover", (cut, np.arange(len(sites))), taken, upper=most)


def _fill_quotas(pair_cost: Floats, before: Ints, group_of: Ints, quota: Ints) -> Ints:
    """Give each group's places to the customers for whom they cost least."""
    assignment = np.full(len(group_of), -1)
    for group, places in enumerate(quota):
        waiting = np.flatnonzero(group_of == group)
        home = before[waiting[0]]
        for site in sorted(np.flatnonzero(places), key=lambda site: site == home):
            extra = pair_cost[site, waiting]
            if home >= 0 and places[home]:
                extra = extra - pair_cost[home, waiting]
            waiting = waiting[np.argsort(extra, kind="stable")]
            assignment[waiting[: places[site]]] = site
            waiting = waiting[places[site] :]
    return assignment
