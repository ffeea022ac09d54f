"""One hard site's best set of customers at given prices: a 0-1 knapsack.

The linear program's reduced costs decide most customers, and dynamic programming the rest.
Amounts that are not whole are rounded down, so the value is never too high.
"""

from typing import NamedTuple

import numpy as np

from rounding.prices.parameters import PACKING
from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.jit import allocating, inlined, routine
from rounding.runtime.primitives import Sorter, new_sorter, sort_smallest

_TINY = 1e-200  # keeps a divisor above 0


class SiteKnapsack(NamedTuple):
    """Fill `costs` and `sizes` for the candidates, then call `fill_site`."""

    costs: Floats  # [candidate]: all negative
    sizes: Floats
    taken: np.ndarray  # [candidate]: the answer
    rates: Floats
    order: Ints
    core: Ints
    table: Floats  # [n, size]: the least cost of the first n of the core within that size
    sorter: Sorter


@allocating
def new_site_knapsack(customers: int) -> SiteKnapsack:
    return SiteKnapsack(
        np.empty(customers + 1),
        np.empty(customers + 1),
        np.empty(customers + 1, np.bool_),
        np.empty(customers + 1),
        np.empty(customers + 1, np.int64),
        np.empty(customers + 1, np.int64),
        np.empty((min(customers, PACKING.largest_core) + 1, PACKING.most_steps + 1)),
        new_sorter(customers),
    )


@routine
def fill_site(
    work: SiteKnapsack, count: int, capacity: float, is_whole: bool
) -> tuple[float, float, float, float]:
    """A bound on the least cost; the linear program's, with its price for size; and the work."""
    costs, sizes, taken = work.costs, work.sizes, work.taken
    total, size = 0.0, 0.0
    for at in range(count):
        total, size, taken[at] = total + costs[at], size + sizes[at], True
    if size <= capacity:
        return total, total, 0.0, count
    for at in range(count):
        work.sorter.keys[at] = max(costs[at] / max(sizes[at], _TINY), -1 / _TINY)
        work.sorter.items[at] = at
    sort_smallest(work.sorter, count, count, work.rates, work.order)
    greedy, left, linear, price = 0.0, capacity, 0.0, -1.0
    for at in work.order[:count]:
        taken[at] = sizes[at] <= left
        if taken[at]:
            greedy, left = greedy + costs[at], left - sizes[at]
        elif price < 0:
            price = -costs[at] / sizes[at]
            linear = greedy - price * left
    if price < 0:  # they fit after all, when added in this order
        return total, total, 0.0, count
    fixed, left, core = 0.0, capacity, 0
    for at in range(count):
        reduced = costs[at] + price * sizes[at]
        if abs(reduced) < greedy - linear:
            work.core[core], core = at, core + 1
        elif reduced < 0:
            fixed, left = fixed + costs[at], left - sizes[at]
    if core > PACKING.largest_core:
        return linear, linear, price, 30 * count
    if core == 0 or left < 0:
        return greedy, linear, price, 30 * count
    steps = PACKING.most_steps
    scale = 1.0 if is_whole and left <= steps else steps / max(left, _TINY)
    room = min(int(left * scale + 1e-9), PACKING.most_steps)
    least = fixed + _fill_table(work, core, room, scale)
    if least < greedy:
        for at in range(count):
            taken[at] = costs[at] + price * sizes[at] < 0
        for n in range(core, 0, -1):
            at = work.core[n - 1]
            taken[at] = work.table[n, room] < work.table[n - 1, room]
            room -= int(sizes[at] * scale) if taken[at] else 0
    effort = 30 * count + core * (20 + left * scale / 4)
    return max(min(least, greedy), linear), linear, price, effort


@inlined
def _fill_table(work: SiteKnapsack, core: int, room: int, scale: float) -> float:
    for size in range(room + 1):
        work.table[0, size] = 0.0
    for n in range(core):
        cost, size = work.costs[work.core[n]], int(min(work.sizes[work.core[n]] * scale, room + 1))
        before, after = work.table[n], work.table[n + 1]
        for at in range(size):
            after[at] = before[at]
        without, within = before[size : room + 1], after[size : room + 1]
        for at in range(len(without)):
            within[at] = min(without[at], before[at] + cost)
    return work.table[core, room]
