"""The Lagrangian bound with a 0-1 knapsack for each site, raised by subgradient steps.

For one covered day and hard capacities it is much tighter than a price on the capacity.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.methods.site_choice import choose_sites, new_knapsack
from rounding.methods.subgradient import (
    OVERSHOOT,
    Stepping,
    new_subgradient,
    note_bound,
    restart,
    take_step,
)
from rounding.model.domain import Domain
from rounding.model.problem import FITS, PlanArrays, Problem, loads_are_free, total_capacities
from rounding.prices.bound.certificate import SITE_VALUE
from rounding.prices.packing.knapsack import SiteKnapsack, fill_site, new_site_knapsack
from rounding.prices.parameters import PACKING
from rounding.runtime.arrays import Floats, Ints, Records
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import allocating, inlined, kernel, routine


class PackingModel(NamedTuple):
    sites: Records
    rules: Records
    pair_cost: Floats
    sizes: Floats  # [customer]
    capacity: Floats  # [site]: the largest load that fits; inf if it is not hard
    is_whole: bool


class Averages(NamedTuple):
    """Running means of what the sites chose, which may be padded."""

    assignment: Any  # [site, customer], given that the site is open
    is_open: Any


class _Lists(NamedTuple):
    """A customer with one site left is settled there, and unlisted."""

    starts: Ints  # [site], then the end
    customers: Ints
    costs: Floats
    only_site: Ints  # [customer]: where it is settled, or -1
    settled: Floats  # [site, 2]: the cost, less the prices, and the size of those settled
    chosen: Ints  # like `customers`: those that each site takes, from its start on
    counts: Ints  # [site]: how many
    linear: Floats  # [site, 2]: how far the linear program is below the site's value, and its price


def is_packing(problem: Problem) -> bool:
    """Whether loads cost nothing, and only have to fit on one day."""
    if not problem.has_sizes or len(problem.covered) > 1:
        return False
    return loads_are_free(problem) and problem.sites["min_customers"].max() <= 1


def build_packing_model(problem: Problem) -> PackingModel:
    sizes, sites = problem.covered[0].copy(), problem.sites
    capacity = np.where(sites["hard_capacity"], FITS * total_capacities(sites), np.inf)
    is_whole = bool((sizes == np.floor(sizes)).all())
    capacity = np.floor(capacity) if is_whole else capacity
    return PackingModel(sites, problem.rules, problem.pair_cost, sizes, capacity, is_whole)


@kernel
def ascend_knapsacks(
    model: PackingModel,
    domain: Domain,
    best_prices: Floats,
    cutoff: float,
    stepping: Stepping,
    averages: Averages,
    reduced: Floats,
    plan: PlanArrays,
    budget: Budget,
) -> tuple[Records, bool]:
    """Improve the customers' prices in place. Returns the sites' values at them, for `certify`,
    and whether the sites' choices fit together; they are then in `plan`."""
    sites, customers = model.pair_cost.shape
    lists, work = _list_pairs(model, domain, best_prices), new_site_knapsack(customers)
    values, knapsack = np.zeros(sites, SITE_VALUE), new_knapsack(model.rules, model.sites)
    ascent, everyone, fits = new_subgradient(customers), np.arange(customers), False
    restart(ascent, best_prices, stepping)
    for step in range(stepping.steps):
        _value_sites(model, domain, lists, work, ascent.prices, values, budget)
        value, effort = choose_sites(model.rules, model.sites, domain.ranges, values, knapsack)
        spend(budget, 100 + effort / 3 + 6 * customers)
        for price in ascent.prices:
            value += price
        note_bound(ascent, value, best_prices, stepping)
        if value >= cutoff:
            break
        _find_slope(lists, values, ascent.slope, plan)
        _average(lists, values, averages, max(1 / (step + 1), PACKING.average_weight))
        fits = not take_step(ascent, everyone, 0, cutoff * (1 + OVERSHOOT) - value, stepping)
        if fits or out_of_time(budget):
            break
    _value_sites(model, domain, lists, work, best_prices, values, budget)
    _cost_pairs(model, lists, best_prices, reduced)
    spend(budget, 4 * reduced.size)
    return values, fits


@allocating
def _list_pairs(model: PackingModel, domain: Domain, prices: Floats) -> _Lists:
    sites, customers = model.pair_cost.shape
    options, pairs = np.zeros(customers, np.int64), 0
    for i in range(sites):
        for customer in range(customers if domain.ranges[i].may_open else 0):
            options[customer] += domain.allowed[i, customer]
    for count in options:
        pairs += int(count)
    lists = _Lists(
        np.zeros(sites + 1, np.int64),
        np.empty(pairs, np.int64),
        np.empty(pairs),
        np.full(customers, -1),
        np.zeros((sites, 2)),
        np.empty(pairs, np.int64),
        np.zeros(sites, np.int64),
        np.zeros((sites, 2)),
    )
    at = 0
    for i in range(sites):
        for customer in range(customers if domain.ranges[i].may_open else 0):
            if domain.allowed[i, customer] and options[customer] == 1:
                lists.only_site[customer], domain.ranges[i].may_close = i, False
                lists.settled[i, 0] += model.pair_cost[i, customer] - prices[customer]
                lists.settled[i, 1] += model.sizes[customer]
            elif domain.allowed[i, customer]:
                lists.customers[at], lists.costs[at] = customer, model.pair_cost[i, customer]
                at += 1
        lists.starts[i + 1] = at
    return lists


@routine
def _value_sites(
    model: PackingModel,
    domain: Domain,
    lists: _Lists,
    work: SiteKnapsack,
    prices: Floats,
    values: Records,
    budget: Budget,
) -> None:
    for i in range(len(values)):
        first, room, count = lists.starts[i], model.capacity[i] - lists.settled[i, 1], 0
        values[i].value = np.inf
        if not domain.ranges[i].may_open or room < 0:
            continue
        for at in range(first, lists.starts[i + 1]):
            customer = lists.customers[at]
            cost = lists.costs[at] - prices[customer]
            if cost < 0 and model.sizes[customer] <= room:
                work.costs[count], work.sizes[count] = cost, model.sizes[customer]
                lists.chosen[first + count], count = customer, count + 1
        least, linear, price, effort = fill_site(work, count, room, model.is_whole)
        kept = 0
        for at in range(count):
            lists.chosen[first + kept] = lists.chosen[first + at]
            kept += work.taken[at]
        lists.counts[i], lists.linear[i, 0], lists.linear[i, 1] = kept, least - linear, price
        values[i].value = model.sites[i].opening_cost + lists.settled[i, 0] + least
        values[i].size = model.sites[i].opening_cost + abs(lists.settled[i, 0]) - linear
        spend(budget, 30 + effort + 2 * (lists.starts[i + 1] - first))


@inlined
def _find_slope(lists: _Lists, values: Records, slope: Floats, plan: PlanArrays) -> None:
    for customer in range(len(slope)):
        slope[customer] = lists.only_site[customer] < 0
        plan.assignment[customer] = lists.only_site[customer]
    for i in range(len(values)):
        first, plan.is_open[i] = lists.starts[i], values[i].is_open
        for customer in lists.chosen[first : first + lists.counts[i] * values[i].is_open]:
            slope[customer] -= 1
            plan.assignment[customer] = i


@inlined
def _average(lists: _Lists, values: Records, averages: Averages, weight: float) -> None:
    for i in range(len(values)):
        averages.is_open[i] += weight * (values[i].is_open - averages.is_open[i])
        if values[i].is_open:
            row, first, own = averages.assignment[i], lists.starts[i], weight / averages.is_open[i]
            for customer in lists.customers[first : lists.starts[i + 1]]:
                row[customer] *= 1 - own
            for customer in lists.chosen[first : first + lists.counts[i]]:
                row[customer] += own


@inlined
def _cost_pairs(model: PackingModel, lists: _Lists, prices: Floats, reduced: Floats) -> None:
    """How much each pair adds to its site's value at least."""
    for i in range(len(reduced)):
        room = model.capacity[i] - lists.settled[i, 1]
        lost, price = lists.linear[i, 0], lists.linear[i, 1]
        for customer in range(reduced.shape[1]):
            cost, size = model.pair_cost[i, customer] - prices[customer], model.sizes[customer]
            cost = max(cost, cost + price * size - lost) if size <= room else np.inf
            reduced[i, customer] = 0.0 if lists.only_site[customer] == i else cost
