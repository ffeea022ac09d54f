"""Which sites to open: the cheapest set that has the required capacity and number of sites.

The capacity is met by dynamic programming, and the number by a charge on every open site.
"""

from typing import NamedTuple

import numpy as np

from rounding.runtime.arrays import Floats, Ints, Records
from rounding.runtime.jit import allocating, inlined, routine
from rounding.runtime.primitives import Sorter, new_sorter, sort_smallest


class Knapsack(NamedTuple):
    items: Ints  # sites
    cover: Floats  # [n, capacity]: the least cost of that capacity from the first n items
    suffix: Floats  # [capacity]: the same from the items after the current one
    if_open: Floats  # [site]: how much the bound rises if the site must open
    if_closed: Floats
    charge: Floats  # [1]: positive for `max_open_sites`, negative for `min_open_sites`
    ranked: Floats
    sorter: Sorter


@allocating
def new_knapsack(rules: Records, sites: Records) -> Knapsack:
    count, required = len(sites), rules[0].required_cover
    return Knapsack(
        np.empty(count + 1, np.int64),
        np.empty((count + 1, required + 1)),
        np.empty(required + 1),
        np.empty(count),
        np.empty(count),
        np.zeros(1),
        np.empty(count + 1),
        new_sorter(count),
    )


@routine
def choose_sites(
    rules: Records, sites: Records, ranges: Records, picks: Records, knapsack: Knapsack
) -> tuple[float, int]:
    """Set each pick's `is_open`. Returns a bound on their total value (inf if no set will do) and
    the work."""
    total, count, effort = _cover(rules, sites, ranges, picks, knapsack, 0.0)
    wanted = min(max(count, rules[0].min_open_sites), rules[0].max_open_sites)
    if total == np.inf or count == wanted:
        return total, effort
    cheapest, extreme = _take_cheapest(rules, sites, ranges, picks, knapsack, wanted, count)
    if extreme == 0:
        return cheapest, effort + 20 * len(picks)
    # The bound is concave in the charge. Each set is a line above it; go to where two cross.
    far_total, far_count, more = _cover(rules, sites, ranges, picks, knapsack, extreme)
    if (far_count - wanted) * extreme > 0:
        return np.inf, effort + more
    while True:
        charge, effort = (far_total - total) / (count - far_count), effort + more
        charge = charge if charge * extreme > 0 else 0.0  # by rounding alone
        new_total, new_count, more = _cover(rules, sites, ranges, picks, knapsack, charge)
        if new_count == wanted or (new_count - count) * (new_count - far_count) >= 0:
            return new_total + charge * (new_count - wanted), effort + more
        if (new_count - wanted) * extreme > 0:
            total, count = new_total, new_count
        else:
            far_total, far_count = new_total, new_count


@inlined
def _take_cheapest(
    rules: Records,
    sites: Records,
    ranges: Records,
    picks: Records,
    knapsack: Knapsack,
    wanted: int,
    count: int,
) -> tuple[float, float]:
    """Open the `wanted` best in place of `count`. Returns their value and 0 if that settles it,
    and otherwise a charge beyond every value."""
    total, deficit, optional, size = 0.0, rules[0].required_cover, 0, 0.0
    is_too_many, sorter = count > wanted, knapsack.sorter
    for i in range(len(picks)):
        picks[i].is_open = not ranges[i].may_close
        if picks[i].is_open:
            total, deficit, wanted = total + picks[i].value, deficit - sites[i].cover, wanted - 1
        elif picks[i].value < np.inf:
            sorter.keys[optional], sorter.items[optional] = picks[i].value, i
            optional, size = optional + 1, size + abs(picks[i].value)
    if not 0 <= wanted <= optional:
        return np.inf, 0.0
    sort_smallest(sorter, optional, optional, knapsack.ranked, knapsack.items)
    for i in knapsack.items[:wanted]:
        picks[i].is_open, total, deficit = True, total + picks[i].value, deficit - sites[i].cover
    knapsack.charge[0] = -knapsack.ranked[wanted if is_too_many else wanted - 1]
    sign = 1.0 if is_too_many else -1.0
    if deficit <= 0 <= sign * knapsack.charge[0]:
        return total, 0.0
    return total, sign * (2 * size if size > 0 else 1.0)


@routine
def _cover(
    rules: Records,
    sites: Records,
    ranges: Records,
    picks: Records,
    knapsack: Knapsack,
    charge: float,
) -> tuple[float, int, int]:
    """The best set at this charge: its value without the charges, its size, and the work."""
    total, deficit, items, count = 0.0, rules[0].required_cover, 0, 0
    knapsack.charge[0] = charge
    for i in range(len(picks)):
        pick = picks[i]
        pick.is_open = pick.value + charge <= 0 or not ranges[i].may_close
        if pick.is_open:
            total, deficit, count = total + pick.value, deficit - sites[i].cover, count + 1
        elif pick.value < np.inf:
            knapsack.items[items] = i
            items += 1
    if deficit <= 0 or total == np.inf:
        return total, count, 0
    _fill_cover(sites, picks, knapsack, items, deficit)
    effort = items * deficit
    if knapsack.cover[items, deficit] == np.inf:
        return np.inf, count, effort
    for n in range(items, 0, -1):
        if knapsack.cover[n, deficit] < knapsack.cover[n - 1, deficit]:
            i = knapsack.items[n - 1]
            picks[i].is_open, total, count = True, total + picks[i].value, count + 1
            deficit = max(deficit - sites[i].cover, 0)
    return total, count, effort


@routine
def cost_decisions(
    rules: Records, sites: Records, ranges: Records, picks: Records, knapsack: Knapsack
) -> None:
    """Fill `if_open` and `if_closed`, for picks that `choose_sites` found a cover for."""
    deficit, items = rules[0].required_cover, 0
    for i in range(len(picks)):
        knapsack.if_open[i], knapsack.if_closed[i] = 0.0, 0.0
        if not ranges[i].may_close:
            knapsack.if_closed[i] = np.inf
            deficit -= sites[i].cover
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
        value, size, prefix = picks[i].value + knapsack.charge[0], sites[i].cover, knapsack.cover[n]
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
        value, size = picks[i].value + knapsack.charge[0], sites[i].cover
        before, after = knapsack.cover[n], knapsack.cover[n + 1]
        for capacity in range(min(size, deficit + 1)):
            after[capacity] = min(before[capacity], before[0] + value)
        without, within = before[size : deficit + 1], after[size : deficit + 1]
        for capacity in range(len(without)):
            within[capacity] = min(without[capacity], before[capacity] + value)
