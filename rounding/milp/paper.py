"""The exact model of the `paper` objective.

A transfer's weight depends on its site's customer count, so each site's excess, and the surcharge
over its cheapest route, are split by count. That keeps the model linear with no big-M.
"""

import math

import numpy as np

from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import cost_with
from rounding.milp.assignment import (
    Assignment,
    States,
    add_assignment,
    add_chance_rows,
    add_states,
    count_states,
)
from rounding.milp.expected import Patterns
from rounding.milp.sparse import Builder, Milp
from rounding.milp.transfers import Flows, Network, add_transfers
from rounding.model.domain import Domain
from rounding.model.problem import PlanArrays, Problem, total_capacities, with_mean_probability
from rounding.model.sinks import Routes, find_routes, sinks_by_owner
from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.budget import Deadline

MAX_SET_CUSTOMERS = 10  # with differing probabilities a state is a set, so there are 2**customers
_SURCHARGE_STEPS = 100_000
_WHOLE, _NEARLY_WHOLE = 1e-7, 1e-6  # how far from a whole number of steps rounding may leave one


def paper_milp(
    problem: Problem,
    by_count: Floats,
    domain: Domain,
    start: PlanArrays | None,
    *,
    integer: bool,
    by_sets: bool = False,
    patterns: Patterns | None = None,
) -> Milp:
    """`integer` makes every variable whole, for CP-SAT; surcharges are then rounded down.

    The `patterns` are for a `max_overflow_chance`.
    """
    builder, sites = Builder(), len(problem.sites)
    assignment = add_assignment(builder, problem, domain, start, np.zeros(sites))
    if patterns is not None:
        add_chance_rows(builder, problem, assignment, patterns.amounts, patterns.chance)
    if by_sets:
        states = _set_states(problem, domain, assignment.start)
    else:
        states = count_states(by_count, domain, assignment.start)
    x = add_states(builder, assignment, states)
    capacity = total_capacities(problem.sites)
    fewest, most = _requester_limits(problem, domain, states)
    fewest, most = fewest - capacity[states.site], most - capacity[states.site]
    if (most > 0).any():
        routes = find_routes(problem.sites, problem.transfer_cost)
        start_flows = np.zeros(routes.cost.shape)
        if start is not None:
            stated = problem if by_sets else with_mean_probability(problem)
            flows = cost_with(stated, start, Sampling(0, 0, 0), Deadline.never().budget(0)).flows
            source, owner, kind, amount = flows.T
            start_flows[source, sinks_by_owner(routes)[owner, kind]] = amount
        network, asks = Network(problem.sites, routes), problem.requests
        transfers = add_transfers(builder, network, assignment, asks, start_flows, integer=integer)
        _split_by_state(
            builder, routes, states, x, fewest, most, transfers, start_flows, integer=integer
        )
    _limit_requesters(builder, problem, domain, assignment)
    return builder.finish(has_start=start is not None)


def separable_milp(problem: Problem, by_count: Floats, domain: Domain, start: PlanArrays) -> Milp:
    """For costs that have prices in place of transfers."""
    builder = Builder()
    assignment = add_assignment(builder, problem, domain, start, np.zeros(len(problem.sites)))
    add_states(builder, assignment, count_states(by_count, domain, assignment.start))
    return builder.finish(has_start=start is not None)


def _requester_limits(problem: Problem, domain: Domain, states: States) -> tuple[Ints, Ints]:
    """The fewest and most requesters that a site can have in each state."""
    if states.members is not None:
        return states.members @ problem.requests, states.members @ problem.requests
    requesters = domain.allowed @ problem.requests
    others = domain.allowed.sum(axis=1) - requesters
    most = np.minimum(requesters, domain.ranges["max_requesters"])
    return states.size - others[states.site], np.minimum(states.size, most[states.site])


def _limit_requesters(
    builder: Builder, problem: Problem, domain: Domain, assignment: Assignment
) -> None:
    """Rows for the limits that fixing has tightened."""
    asking, sites = problem.requests[assignment.customer], np.arange(len(problem.sites))
    everyone = len(problem.requests)
    for field, sign, loose in ("min_requesters", 1, 0), ("max_requesters", -1, everyone):
        limit = domain.ranges[field]
        if (limit != loose).any():
            taken = assignment.site, assignment.z, sign * asking
            builder.rows(field, (sites,), taken, (sites, assignment.y, -sign * limit), lower=0)


def _split_by_state(
    builder: Builder,
    routes: Routes,
    states: States,
    x: Ints,
    fewest: Ints,
    most: Ints,
    flows: Flows,
    start_flows: Floats,
    *,
    integer: bool,
) -> None:
    sites, route = np.arange(len(routes.cost)), routes.cost[flows.source, flows.sink]
    cheapest = np.full(len(sites), np.inf)
    np.minimum.at(cheapest, flows.source, route)
    cheapest[np.isinf(cheapest)] = 0  # no route, so no excess either
    surcharge = route - cheapest[flows.source]
    unit = _whole_unit(surcharge) if integer else float(surcharge.max(initial=0)) or 1.0
    steps = np.floor(surcharge / unit + _NEARLY_WHOLE) if integer else surcharge / unit
    steepest = np.zeros(len(sites))
    np.maximum.at(steepest, flows.source, steps)
    start_steps = np.bincount(
        flows.source, steps * start_flows[flows.source, flows.sink], len(sites)
    )

    (over,) = np.nonzero(most > 0)
    site, weight, chosen = states.site[over], states.weight[over], states.in_start[over]
    labels = site, states.label[over]
    excess = builder.variables(
        "ox", labels, cost=weight * cheapest[site], upper=most[over],
        start=chosen * start_flows.sum(axis=1)[site], integer=integer,
    )  # fmt: skip
    extra = builder.variables(
        "u", labels, cost=weight * unit, upper=steepest[site] * most[over],
        start=chosen * start_steps[site], integer=integer,
    )  # fmt: skip
    whole = sites, flows.excess, -1
    builder.rows("split_excess", (sites,), (site, excess, 1), whole, lower=0, upper=0)
    paid = flows.source, flows.columns, -steps
    builder.rows("split_surcharge", (sites,), (site, extra, 1), paid, lower=0)
    builder.each("most_excess", labels, (excess, 1), (x[over], -most[over]), upper=0)
    builder.each("most_surcharge", labels, (extra, 1), (excess, -steepest[site]), upper=0)
    certain = fewest[over] > 0
    least = (excess[certain], 1), (x[over][certain], -fewest[over][certain])
    builder.each("least_excess", (site[certain], labels[1][certain]), *least, lower=0)


def _whole_unit(surcharge: Floats) -> float:
    """The largest power of ten that divides every surcharge, if it is not too fine."""
    largest = float(surcharge.max(initial=0))
    if largest == 0:
        return 1.0
    unit = 10.0 ** math.floor(math.log10(largest))
    while unit * _SURCHARGE_STEPS >= largest:
        if np.abs(surcharge / unit - np.round(surcharge / unit)).max() < _WHOLE:
            return unit
        unit /= 10
    return largest / _SURCHARGE_STEPS


def _set_states(problem: Problem, domain: Domain, start: PlanArrays) -> States:
    """Every set of customers that a site may have, with its exact Poisson-binomial costs."""
    customers, sites = len(problem.probability), problem.sites
    sets = (np.arange(2**customers)[:, None] >> np.arange(customers)) & 1 > 0
    chances = np.zeros((len(sets), customers + 1))
    chances[:, 0] = 1
    for p in (sets * problem.probability).T[:, :, None]:
        chances = (1 - p) * chances + p * np.roll(chances, 1, axis=1)
    possible = ~(~domain.allowed @ sets.T) & (sets.sum(axis=1) >= sites["min_customers"][:, None])
    site, label = np.nonzero(possible & (sets.sum(axis=1) <= sites["max_customers"][:, None]))
    beyond = np.arange(customers + 1) - sites["capacity"][site, None]
    subsource = sites["subsource_capacity"][site, None]
    used = (chances[label] * np.clip(beyond, 0, subsource)).sum(axis=1)
    cost = sites["opening_cost"][site] + sites["subsource_cost"][site] * used
    weight = (chances[label] * (beyond > subsource)).sum(axis=1)
    is_same = (sets[label] == (start.assignment == site[:, None])).all(axis=1)
    in_start = start.is_open[site] & is_same
    return States(site, label, sets[label].sum(axis=1), cost, weight, in_start, sets[label])
