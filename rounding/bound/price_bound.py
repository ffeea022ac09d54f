"""The bound at the relaxation's prices, in float64, and reduced-cost fixing with it.

It is valid for any prices within their ranges, however they were found.
"""

import math
from typing import NamedTuple

import numpy as np

from rounding.bound.knapsack import choose_sites, cost_decisions, new_knapsack
from rounding.bound.merged_days import MergedDays
from rounding.model.domain import Domain
from rounding.model.lane import DAYS, Prices
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Floats, Ints, Record, Records, record_type
from rounding.runtime.jit import inlined, kernel, routine

_CHOICE = record_type([("value", float), ("is_open", bool)])
_ROUNDING_ERROR = 1e-13  # relative to the size of the terms; taken off every bound
_BISECTIONS = 12
_LOST_TERM = 1e-17


class BoundModel(NamedTuple):
    """A problem in which no fee or route costs more than it really does."""

    sites: Records
    rules: Records
    pair_cost: Floats
    transfer_cost: Floats  # inf where there is no sink
    probability: Floats


class Certificate(NamedTuple):
    bound: float
    if_open: Floats  # [site]: how much it rises if the site must open
    if_closed: Floats


@kernel
def certify(
    model: BoundModel,
    domain: Domain,
    days: MergedDays,
    prices: Prices,
    cutoff: float,
    reduced: Floats,
) -> Certificate:
    """A bound on every plan in the domain, which then loses what costs `cutoff` or more."""
    sites, customers = model.pair_cost.shape
    choices, knapsack = np.zeros(sites, _CHOICE), new_knapsack(model.rules, model.sites)
    daily, size = np.empty(DAYS), 0.0
    for i in range(sites):
        choices[i].value, knapsack.if_open[i], knapsack.if_closed[i] = np.inf, 0.0, 0.0
        if domain.ranges[i].may_open:
            value, terms = _site_value(model, domain, days, prices, i, daily, reduced[i])
            choices[i].value, size = value, size + terms
    bound = choose_sites(model.rules, model.sites, domain.ranges, choices, knapsack)[0]
    if bound < np.inf:
        for customer in range(customers):
            bound += prices.customer[customer]
            size += abs(prices.customer[customer])
        bound -= _ROUNDING_ERROR * size
    if bound < cutoff:
        cost_decisions(model.rules, model.sites, domain.ranges, choices, knapsack)
        for i in range(sites):
            limits, slack = domain.ranges[i], cutoff - bound - knapsack.if_open[i]
            limits.may_open &= slack > 0
            limits.may_close &= knapsack.if_closed[i] < cutoff - bound
            for customer in range(customers if limits.may_open else 0):
                domain.allowed[i, customer] &= reduced[i, customer] < slack
        if not propagate(domain, np.empty(customers, np.int64)):
            bound = cutoff
    return Certificate(bound, knapsack.if_open, knapsack.if_closed)


@kernel
def propagate(domain: Domain, options: Ints) -> bool:
    """Count each customer's sites, and open those that one depends on. False if no plan is left."""
    sites, customers = domain.allowed.shape
    for customer in range(customers):
        options[customer] = 0
    for i in range(sites):
        limits, allowed, reach = domain.ranges[i], domain.allowed[i], 0
        for customer in range(customers):
            reach += allowed[customer]
        limits.may_open &= reach >= limits.min_customers
        for customer in range(customers):
            allowed[customer] &= limits.may_open
            options[customer] += allowed[customer]
    for i in range(sites):
        limits, is_needed = domain.ranges[i], False
        for customer in range(customers):
            is_needed |= domain.allowed[i, customer] & (options[customer] == 1)
        limits.may_close &= not is_needed
        if not (limits.may_open or limits.may_close):
            return False
    fewest = sites
    for customer in range(customers):
        fewest = min(fewest, options[customer])
    return fewest > 0


@routine
def _site_value(
    model: BoundModel,
    domain: Domain,
    days: MergedDays,
    prices: Prices,
    i: int,
    daily: Floats,
    reduced: Floats,
) -> tuple[float, float]:
    """The least that the open site adds to the Lagrangian, and the size of the terms in that.

    `reduced` gets how much each pair adds to it at least.
    """
    site, allowed, p = model.sites[i], domain.allowed[i], model.probability
    sink_price, reach = prices.sink[i], 0
    middle, route = max(site.subsource_cost, sink_price), np.inf
    for h in range(len(model.sites)):
        if domain.ranges[h].may_open:
            route = min(route, model.transfer_cost[i, h] + prices.sink[h])
    for customer in range(len(p)):
        reach += allowed[customer]
    if route == np.inf or reach <= total_capacity(site):  # rule 3 leaves a lone site no excess
        route = middle

    lent = (middle - site.subsource_cost) * site.subsource_capacity
    earned, mean_price, spread = sink_price * site.capacity + lent, 0.0, 0.0
    for day in range(DAYS):
        to_subsource = prices.subsource[i, day] * (middle - sink_price)
        to_overflow = prices.overflow[i, day] * max(route - middle, 0.0)
        daily[day], chance = sink_price + to_subsource + to_overflow, days.chance[i, day]
        earned += chance * (to_subsource * site.capacity + to_overflow * total_capacity(site))
        mean_price, spread = mean_price + chance * daily[day], spread + daily[day]

    flat_price, flat_value = min(mean_price, route), 0.0
    for customer in range(len(p)):
        cost = model.pair_cost[i, customer] - prices.customer[customer] - prices.minimum[i]
        reduced[customer] = cost + p[customer] * mean_price if allowed[customer] else np.inf
        flat_value += min(cost + p[customer] * flat_price, 0.0) if allowed[customer] else 0.0
    for at in range(days.starts[i], days.starts[i + 1]):
        toll = -p[days.members[at]] * mean_price
        for day in range(DAYS):
            toll += daily[day] * days.amounts[at, day]
        reduced[days.members[at]] += toll
    taken = 0.0
    for customer in range(len(p)):
        taken += min(reduced[customer], 0.0)

    fixed = site.opening_cost + prices.minimum[i] * site.min_customers
    value = taken - earned
    if route < middle:
        heavy = flat_value - middle * site.capacity - lent
        value = _allow_for_cheap_route(site, value, heavy, middle - route, route - flat_price)
        for customer in range(len(p)):
            cost = model.pair_cost[i, customer] - prices.customer[customer] - prices.minimum[i]
            reduced[customer] = min(reduced[customer], cost + p[customer] * flat_price)
    members = days.starts[i + 1] - days.starts[i]
    return fixed + value, fixed + earned - taken - flat_value + spread * (members + 1)


@inlined
def _allow_for_cheap_route(
    site: Record, light: float, heavy: float, saving: float, markup: float
) -> float:
    """Where a route is cheaper than the site's own sub-source, each excess request saves money.

    Split the site's choices at a mean load. Below it, the saving is at most a Poisson load's, and
    comes off the `light` value. Above it, the site pays for its sub-source, which the `heavy`
    value builds on. Any split is valid, and the best is where the two meet.
    """
    capacity = total_capacity(site)
    low, high, best = 0.0, float(capacity), -np.inf
    for _ in range(_BISECTIONS):
        split = (low + high) / 2
        excess = _poisson_excess(split, capacity)
        below = light - saving * excess
        above = heavy + markup * split + saving * (split - excess)
        best = max(best, min(below, above))
        low, high = (split, high) if above < below else (low, split)
    return best


@inlined
def _poisson_excess(mean: float, capacity: int) -> float:
    """For a mean of at most the capacity. No sum of Bernoulli requests with that mean has more."""
    if mean <= 0:
        return 0.0
    chance = math.exp(capacity * math.log(mean) - mean - math.lgamma(capacity + 1.0))
    excess, beyond = 0.0, 0
    while beyond == 0 or chance * beyond > _LOST_TERM * excess:
        beyond += 1
        chance *= mean / (capacity + beyond)
        excess += chance * beyond
    return excess * (1 + 1e-9)  # for the error of lgamma, and the terms left out
