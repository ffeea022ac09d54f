"""Moves and swaps that see each customer's own probability.

A site's cost is linear in any one customer's probability, so three chances for the site without
that customer cost its replacement exactly.
"""

from typing import NamedTuple

import numpy as np

from rounding.costing.loads import add_customer
from rounding.costing.transport import (
    Transport,
    cheapest_route,
    new_transport,
    set_requests,
    solve_transport,
    worth_of_spare,
)
from rounding.methods.moves import NOBODY
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import missing_customers
from rounding.model.sinks import Routes, dearest_route, room, total_capacity
from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.budget import Budget, exhausted, spend
from rounding.runtime.jit import inlined, kernel, routine


class Exchange(NamedTuple):
    """Row j of `slope` and `chances` is customer j's site without j; row J + i is all of site i."""

    slope: Floats  # what one more request costs the site
    chances: Floats  # [row, 2]: of filling both capacities, and of overflowing them
    counts: Ints  # [site, 2]: customers and requesters
    transfers: Floats  # [site]: its part of the observed transfers, at the transport's prices
    scratch: Floats
    members: Ints
    transport: Transport


@kernel
def exchange_customers(
    problem: Problem,
    routes: Routes,
    plan: PlanArrays,
    slopes: Floats,
    tolerance: float,
    budget: Budget,
) -> None:
    """Improve the plan in place. `slopes` stand in for the transfers of `expected`."""
    sites, customers = problem.pair_cost.shape
    state = Exchange(
        np.empty(customers + sites),
        np.empty((customers + sites, 2)),
        np.empty((sites, 2), np.int64),
        np.zeros(sites),
        np.empty((2, customers + 2)),
        np.empty(customers, np.int64),
        new_transport(routes),
    )
    for i in range(sites):
        _refresh(problem, plan, slopes, state, i)
    transfers, customer, unchanged = _transfers(problem, routes, plan, state), 0, 0
    while unchanged < customers and not exhausted(budget):
        customer, unchanged = (customer + 1) % customers, unchanged + 1
        target, partner, change = _best_exchange(problem, routes, plan, state, customer, tolerance)
        spend(budget, (10 if problem.is_paper else 3) * (customers + sites))
        if target == NOBODY:
            continue
        source = plan.assignment[customer]
        _exchange(problem, plan, slopes, state, customer, target, partner)
        after = _transfers(problem, routes, plan, state)
        spend(budget, 4 * customers + 4 * (state.counts[source, 0] + state.counts[target, 0]) ** 2)
        if change + after - transfers < -tolerance:
            transfers, unchanged = after, 0
        else:
            _exchange(problem, plan, slopes, state, customer, source, partner)
            _transfers(problem, routes, plan, state)


@inlined
def _best_exchange(
    problem: Problem,
    routes: Routes,
    plan: PlanArrays,
    state: Exchange,
    customer: int,
    tolerance: float,
) -> tuple[int, int, float]:
    """The site to go to, who comes back in return, and the change in cost but for transfers."""
    sites, customers = problem.pair_cost.shape
    source, p = plan.assignment[customer], problem.probability[customer]
    kind = problem.requests[customer]
    may_leave = not missing_customers(problem.sites[source], state.counts[source, 0] - 1)
    best, least = (NOBODY, NOBODY, 0.0), -tolerance
    for row in range(customers + sites if may_leave else customers):
        is_swap = row < customers
        target = plan.assignment[row] if is_swap else row - customers
        if target == source or not plan.is_open[target]:
            continue
        if not is_swap and state.counts[target, 0] >= problem.sites[target].max_customers:
            continue
        q, other_kind = (problem.probability[row], problem.requests[row]) if is_swap else (0.0, 0)
        change = problem.pair_cost[target, customer] - problem.pair_cost[source, customer]
        change += (p - q) * (state.slope[row] - state.slope[customer])
        if is_swap:
            change += problem.pair_cost[source, row] - problem.pair_cost[target, row]
        estimate = change
        if problem.is_paper:
            estimate += _transfers_of_site(
                problem, routes, state, target, row, p, kind - other_kind
            )
            estimate += _transfers_of_site(
                problem, routes, state, source, customer, q, other_kind - kind
            )
            estimate -= state.transfers[source] + state.transfers[target]
        if estimate < least:
            best, least = (target, row if is_swap else NOBODY, change), estimate
    return best


@inlined
def _transfers_of_site(
    problem: Problem, routes: Routes, state: Exchange, i: int, row: int, p: float, more: int
) -> float:
    """A site's `transfers` with `more` requesters, as the set in `row` plus probability p."""
    t = state.transport
    excess, facility, subsource = room(problem.sites[i], state.counts[i, 1] + more)
    cost = -worth_of_spare(t, i, facility, subsource)
    if excess > 0:
        overflow = p * state.chances[row, 0] + (1 - p) * state.chances[row, 1]
        cost += excess * cheapest_route(routes, t, i, overflow, dearest_route(routes, i))
    return cost


@routine
def _transfers(problem: Problem, routes: Routes, plan: PlanArrays, state: Exchange) -> float:
    if not problem.is_paper:
        return 0.0
    sites, customers = problem.pair_cost.shape
    for i in range(sites):
        set_requests(state.transport, problem.sites, i, plan.is_open[i], state.counts[i, 1])
        state.transport.weight[i] = state.chances[customers + i, 1]
    cost = solve_transport(routes, state.transport)
    for i in range(sites):
        state.transfers[i] = _transfers_of_site(problem, routes, state, i, customers + i, 0.0, 0)
    return cost


@routine
def _exchange(
    problem: Problem,
    plan: PlanArrays,
    slopes: Floats,
    state: Exchange,
    customer: int,
    target: int,
    partner: int,
) -> None:
    source, plan.assignment[customer] = plan.assignment[customer], target
    if partner != NOBODY:
        plan.assignment[partner] = source
    _refresh(problem, plan, slopes, state, source)
    _refresh(problem, plan, slopes, state, target)


@routine
def _refresh(problem: Problem, plan: PlanArrays, slopes: Floats, state: Exchange, i: int) -> None:
    everyone, without, count, requesters = state.scratch[0], state.scratch[1], 0, 0
    everyone[0] = 1.0
    for customer in range(len(plan.assignment)):
        if plan.assignment[customer] == i:
            add_customer(everyone, count, problem.probability[customer])
            state.members[count] = customer
            count, requesters = count + 1, requesters + problem.requests[customer]
    state.counts[i, 0], state.counts[i, 1] = count, requesters
    _summarise(problem, slopes, state, i, len(plan.assignment) + i, everyone[: count + 1])
    for customer in state.members[:count]:
        p, carried = problem.probability[customer], 0.0
        for step in range(count):  # undo the convolution from whichever end is stable
            if p <= 0.5:
                carried = without[step] = (everyone[step] - p * carried) / (1 - p)
            else:
                carried = (everyone[count - step] - (1 - p) * carried) / p
                without[count - 1 - step] = carried
        _summarise(problem, slopes, state, i, customer, without[:count])


@inlined
def _summarise(
    problem: Problem, slopes: Floats, state: Exchange, i: int, row: int, chances: Floats
) -> None:
    site, at_subsource, full, overflow = problem.sites[i], 0.0, 0.0, 0.0
    for c in range(site.capacity, len(chances)):
        at_subsource += chances[c] if c < total_capacity(site) else 0.0
        full += chances[c] if c >= total_capacity(site) else 0.0
        overflow += chances[c] if c > total_capacity(site) else 0.0
    state.chances[row, 0], state.chances[row, 1] = max(full, 0.0), max(overflow, 0.0)
    state.slope[row] = slopes[i, 0] * (1 - at_subsource - full) + slopes[i, 2] * full
    state.slope[row] += (site.subsource_cost + slopes[i, 1]) * at_subsource
