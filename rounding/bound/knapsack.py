"""Which sites to open: the cheapest set that has the required capacity."""

from typing import NamedTuple

import numpy as np

from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Floats, Ints, Records
from rounding.runtime.jit import allocating, inlined, routine


class Knapsack(NamedTuple):
    items: Ints  # sites
    cover: Floats  # [n, capacity]: the least cost of that capacity from the first n items
    suffix: Floats  # [capacity]: the same from the items after the current one
    if_open: Floats  # [site]: how much the bound rises if the site must open
    if_closed: Floats


@allocating
def new_knapsack(rules: Records, sites: Records) -> Knapsack:
    count, required = len(sites), rules[0].required_capacity
    return Knapsack(
        np.empty(count, np.int64),
        np.empty((count + 1, required + 1)),
        np.empty(required + 1),
        np.empty(count),
        np.empty(count),
    )


@routine
def choose_sites(
    rules: Records, sites: Records, ranges: Records, picks: Records, knapsack: Knapsack
) -> tuple[float, int]:
    """Set each pick's `is_open`. Returns their total value (inf if none will do) and the work."""
    total, deficit, items = 0.0, rules[0].required_capacity, 0
    for i in range(len(picks)):
        pick = picks[i]
        pick.is_open = pick.value <= 0 or not ranges[i].may_close
        if pick.is_open:
            total += pick.value
            deficit -= total_capacity(sites[i])
        elif pick.value < np.inf:
            knapsack.items[items] = i
            items += 1
    if deficit <= 0 or total == np.inf:
        return total, 0
    _fill_cover(sites, picks, knapsack, items, deficit)
    total, effort = total + knapsack.cover[items, deficit], items * deficit
    for n in range(items, 0, -1):
        if knapsack.cover[n, deficit] < knapsack.cover[n - 1, deficit]:
            i = knapsack.items[n - 1]
            picks[i].is_open = True
            deficit = max(deficit - total_capacity(sites[i]), 0)
    return total, effort


@routine
def cost_decisions(
    rules: Records, sites: Records, ranges: Records, picks: Records, knapsack: Knapsack
) -> None:
    """Fill `if_open` and `if_closed`, for picks that `choose_sites` found a cover for."""
    deficit, items = rules[0].required_capacity, 0
    for i in range(len(picks)):
        knapsack.if_open[i], knapsack.if_closed[i] = 0.0, 0.0
        if not ranges[i].may_close:
            knapsack.if_closed[i] = np.inf
            deficit -= total_capacity(sites[i])
        elif picks[i].value == np.inf:
            knapsack.if_open[i] = np.inf
        else:
            knapsack.items[items] = i
            items += 1
    deficit = max(deficit, 0)
    _fill_cover(sites, picks, knapsack, items, deficit)
    best, suffix = knapsack.cover[items, deficit], knapsack.suffix
    for capacity in range(deficit + 1):
        suffix[capacity] = np.inf if capacity else 0.0
    for n in range(items - 1, -1, -1):
        i = knapsack.items[n]
        value, size, prefix = picks[i].value, total_capacity(sites[i]), knapsack.cover[n]
        with_site, without = np.inf, np.inf
        for capacity in range(deficit + 1):
            without = min(without, prefix[capacity] + suffix[deficit - capacity])
            with_site = min(with_site, prefix[capacity] + suffix[max(deficit - size - capacity, 0)])
        knapsack.if_open[i] = max(with_site + value - best, 0.0)
        knapsack.if_closed[i] = max(without - best, 0.0)
        for capacity in range(deficit, -1, -1):
            suffix[capacity] = min(suffix[capacity], suffix[max(capacity - size, 0)] + value)


@inlined
def _fill_cover(
    sites: Records, picks: Records, knapsack: Knapsack, items: int, deficit: int
) -> None:
    for capacity in range(deficit + 1):
        knapsack.cover[0, capacity] = np.inf if capacity else 0.0
    for n in range(items):
        i = knapsack.items[n]
        value, size = picks[i].value, total_capacity(sites[i])
        before, after = knapsack.cover[n], knapsack.cover[n + 1]
        for capacity in range(deficit + 1):
            after[capacity] = min(before[capacity], before[max(capacity - size, 0)] + value)
