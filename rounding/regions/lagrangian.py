"""The price relaxation on listed pairs: its value at given prices, and Adam's ascent on it.

A site has a price for each day. Its cost of load is taken as convex, with no limit on the room
that its cheapest route leads to. The smoothing is proximal, as in the dense relaxation.
"""

from typing import NamedTuple

import numpy as np

from rounding.model.uncapacitated import Lists
from rounding.regions.parameters import RELAXATION, Phase
from rounding.runtime.arrays import Floats, Record, Records, record_type
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import inlined, kernel, routine, summing

COVER, FEWEST, MOST = range(3)  # prices for rule 3, and for the bounds on open sites
MINIMUM, LIMIT = -2, -1  # a site's prices after its days': for its minimum, and for `sizes`
VALUE, FIRST, SECOND = range(3)  # a price, and the two moments of its gradient

LISTED_SITE = record_type(
    [
        *((name, float) for name in ("opening_cost", "capacity", "total_capacity")),
        ("fee", float),  # per unit at the sub-source; at most `way_out`
        ("way_out", float),  # per unit of excess
        ("min_customers", float),
        ("has_limit", bool),  # a hard capacity that the days do not see
        ("must_open", bool),
        ("typical_cost", float),  # of one of its customers
        ("is_open", float),  # the last soft value
        ("value", float),  # the least that it adds to the Lagrangian if it is open
        ("size", float),  # of the terms in that
        ("earned", float),  # by its capacities
        ("is_stale", bool),  # its daily prices have changed since that and its tolls
    ]
)
_FLAT = 1e-8  # keeps Adam's divisor above 0


class ListedModel(NamedTuple):
    """Amounts are near 1."""

    sites: Records  # of LISTED_SITE
    orders: Lists  # by customer: the days on which it asks, with the amounts as `costs`
    sizes: Floats  # [customer]: on the covered day
    typical_cost: Floats  # [customer]
    per_site: float  # customers
    per_amount: float  # typical costs for a unit of load, in a customer's
    whole: Floats  # [COVER etc.]: each rule's constant term
    whole_steps: Floats


class Prices(NamedTuple):
    """Each with a leading axis of VALUE etc."""

    customers: Floats
    sites: Floats  # [site, then the axis, day or MINIMUM or LIMIT]
    whole: Floats


class Pairs(NamedTuple):
    lists: Lists  # by site
    tolls: Floats  # what each pays for its load
    shares: Floats  # the last soft assignment, given that the site is open


@kernel
def ascend(model: ListedModel, pairs: Pairs, prices: Prices, phase: Phase, budget: Budget) -> None:
    """One ascent. The soft choices then move to where it has ended."""
    slope, whole = np.empty(len(model.sizes)), np.empty(len(model.whole))
    own, shares = np.empty(prices.sites.shape[2]), np.empty(len(model.sizes))
    for step in range(RELAXATION.steps + 1):
        if out_of_time(budget):
            return
        rate = RELAXATION.learning_rate * phase.rate
        rate *= RELAXATION.last_rate ** (step / RELAXATION.steps)
        slope[:], whole[:], is_last = 1.0, model.whole, step == RELAXATION.steps
        for i in range(len(model.sites)):
            site, first = model.sites[i], pairs.lists.starts[i]
            customers = pairs.lists.items[first : pairs.lists.starts[i + 1]]
            _charge_loads(model, pairs, prices, i, budget)
            is_open = _choose_softly(model, pairs, prices, phase, i, shares)
            if is_last:
                site.is_open = is_open
                for at in range(len(customers)):
                    pairs.shares[first + at] = shares[at]
            elif is_open:
                for at in range(len(customers)):
                    slope[customers[at]] -= is_open * shares[at]
                whole[COVER] -= is_open * site.total_capacity
                whole[FEWEST], whole[MOST] = whole[FEWEST] - is_open, whole[MOST] + is_open
                _move_own_prices(model, site, customers, shares, prices.sites[i], own, rate)
        spend(budget, 3 * len(pairs.tolls) + 8 * len(slope) + 30 * len(model.sites))
        for at in range(0 if is_last else len(slope)):
            _adam(prices.customers, at, slope[at], rate * model.typical_cost[at], np.inf)
        for at in range(0 if is_last else len(whole)):
            _adam(prices.whole, at, whole[at], rate * model.whole_steps[at], np.inf)


@inlined
def _adam(prices: Floats, at: int, slope: float, step: float, highest: float) -> None:
    first, second = RELAXATION.decays
    prices[FIRST, at] += (1 - first) * (slope - prices[FIRST, at])
    prices[SECOND, at] += (1 - second) * (slope * slope - prices[SECOND, at])
    moved = prices[VALUE, at] + step * prices[FIRST, at] / (np.sqrt(prices[SECOND, at]) + _FLAT)
    prices[VALUE, at] = min(max(moved, 0.0), highest)


@inlined
def _fixed_value(site: Record, own: Floats) -> float:
    """Of the open site with no customers, without the rules on the set of sites."""
    value = site.opening_cost - site.earned + own[MINIMUM] * site.min_customers
    return value - own[LIMIT] * site.total_capacity


@inlined
def _choose_softly(
    model: ListedModel, pairs: Pairs, prices: Prices, phase: Phase, i: int, shares: Floats
) -> float:
    """Fill in the site's shares of its customers, and return how open it is."""
    site, own, first = model.sites[i], prices.sites[i, VALUE], pairs.lists.starts[i]
    customers, paid = pairs.lists.items[first : pairs.lists.starts[i + 1]], prices.customers[VALUE]
    costs, tolls, lasts = pairs.lists.costs[first:], pairs.tolls[first:], pairs.shares[first:]
    whole, for_minimum, for_limit = prices.whole[VALUE], own[MINIMUM], own[LIMIT]
    value = _fixed_value(site, own) + whole[MOST] - whole[FEWEST]
    value -= whole[COVER] * site.total_capacity
    for at in range(len(customers)):
        customer, last = customers[at], lasts[at]
        cost = costs[at] + tolls[at] + for_limit * model.sizes[customer] - paid[customer]
        cost, width = cost - for_minimum, phase.pair_width * model.typical_cost[customer]
        shares[at] = share = min(max(last - cost / width, 0.0), 1.0)
        value += cost * share + width / 2 * (share - last) ** 2
    width = phase.site_width * model.per_site * site.typical_cost
    return min(max(site.is_open - value / width, 1.0 * site.must_open), 1.0)


@summing
def _toll(site: Record, daily: Floats, days: np.ndarray, amounts: Floats) -> float:
    """What lies beyond a capacity pays the rise in slope there, in any plan."""
    total, first, both = 0.0, site.capacity, site.total_capacity
    for at in range(len(days)):
        price, within, held = daily[days[at]], min(amounts[at], first), min(amounts[at], both)
        total += price * within + max(price, site.fee) * (held - within)
        total += site.way_out * (amounts[at] - held)
    return total


@routine
def _charge_loads(model: ListedModel, pairs: Pairs, prices: Prices, i: int, budget: Budget) -> None:
    site, daily, orders = model.sites[i], prices.sites[i, VALUE, :MINIMUM], model.orders
    if not site.is_stale or len(daily) == 0:
        return
    site.is_stale, site.earned, work = False, 0.0, 10 * len(daily)
    for price in daily:
        lent = (site.total_capacity - site.capacity) * max(price - site.fee, 0.0)
        site.earned += (site.capacity * price + lent) / len(daily)
    for at in range(pairs.lists.starts[i], pairs.lists.starts[i + 1]):
        first, end = orders.starts[pairs.lists.items[at]], orders.starts[pairs.lists.items[at] + 1]
        toll = _toll(site, daily, orders.items[first:end], orders.costs[first:end])
        pairs.tolls[at], work = toll / len(daily), work + 6 + end - first
    spend(budget, 1.3 * work)


@routine
def _move_own_prices(
    model: ListedModel,
    site: Record,
    customers: np.ndarray,
    shares: Floats,
    prices: Floats,
    slope: Floats,
    rate: float,
) -> None:
    daily, orders, highest = prices[VALUE, :MINIMUM], model.orders, 0.0
    for day in range(len(daily)):
        slope[day] = -(site.total_capacity if daily[day] > site.fee else site.capacity)
        highest = max(highest, daily[day])
    slope[MINIMUM], slope[LIMIT] = site.min_customers, -site.total_capacity
    for at in range(len(customers)):
        customer, share = customers[at], shares[at]
        slope[MINIMUM] -= share
        slope[LIMIT] += share * model.sizes[customer]
        for order in range(orders.starts[customer], orders.starts[customer + 1] if share else 0):
            day = orders.items[order]
            room = site.total_capacity if daily[day] > site.fee else site.capacity
            slope[day] += share * min(orders.costs[order], room)
    step = rate * RELAXATION.load_step * model.per_amount * site.typical_cost
    daily_step = step + rate * RELAXATION.load_growth * highest * (len(daily) > 1)
    for day in range(len(daily)):
        before = daily[day]
        _adam(prices, day, slope[day], daily_step, site.way_out)
        site.is_stale |= daily[day] != before
    _adam(prices, LIMIT, slope[LIMIT], step * site.has_limit, np.inf)
    _adam(
        prices, MINIMUM, slope[MINIMUM], rate * RELAXATION.minimum_step * site.typical_cost, np.inf
    )


@kernel
def value_sites(model: ListedModel, pairs: Pairs, prices: Prices, budget: Budget) -> None:
    """Set each site's `value` and `size`, by its listed pairs and with no smoothing."""
    for i in range(len(model.sites)):
        _charge_loads(model, pairs, prices, i, budget)
        site, own, taken = model.sites[i], prices.sites[i, VALUE], 0.0
        for at in range(pairs.lists.starts[i], pairs.lists.starts[i + 1]):
            customer = pairs.lists.items[at]
            cost = pairs.lists.costs[at] + pairs.tolls[at] + own[LIMIT] * model.sizes[customer]
            taken += min(cost - prices.customers[VALUE, customer] - own[MINIMUM], 0.0)
        site.value = _fixed_value(site, own) + taken
        site.size = site.opening_cost + site.earned + abs(site.value) - taken
