"""A bound on a site's picks that sees the variance of independent requests.

Let the site meet its candidates one by one, and see whether each asks before it decides on the
next. That is a dynamic program over its load, and a relaxation. It would be a weak one, as the site
could stop just when it is full. So each customer has a weight, and the site must say beforehand
what its customers' weights will add up to: its *quota*. Any weights give a valid bound.
"""

import numpy as np

from rounding.methods.calibration import IN_EXCESS
from rounding.prices.parameters import ADAPTIVE
from rounding.prices.picks.model import PickModel
from rounding.prices.picks.node_bound import MINIMUM, ROOM, NodeBounds
from rounding.prices.picks.picking import HINGES, Picking
from rounding.prices.picks.table import Table, load_cost
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Budget, out_of_time
from rounding.runtime.jit import inlined, routine
from rounding.runtime.primitives import sort_smallest

_UNREACHABLE = 1e200  # infinity would be multiplied by chances of 0
_ON_EDGE = 1e-9  # of a bin
_TINY = 1e-100  # keeps a divisor above 0
_WORK_PER_CELL = 0.4


@routine
def bound_adaptively(
    model: PickModel,
    picking: Picking,
    bounds: NodeBounds,
    table: Table,
    work: float,
    budget: Budget,
) -> float:
    """It follows `bound_root`, with a good pick in `best`. -inf if the work is too little."""
    site, root, limits = picking.site[0], picking.levels[0], model.limits[picking.site[0].index]
    loads, size = int(limits.top / limits.bin_width) + 2, site.best_count - site.settled + 1
    wanted = min(ADAPTIVE.steps_per_customer * size, len(table.cells) / (2 * loads))
    affordable = work / (_WORK_PER_CELL * loads * max(root.candidates, 1))
    quotas, bound = int(min(wanted, affordable)), -np.inf
    if quotas < ADAPTIVE.fewest_steps_per_customer * size:
        return bound
    # Neither order is always the better. What is processed first is met last.
    for sign in (-1, 1):
        for at in range(root.candidates):
            customer = table.sorter.items[at] = picking.candidates[0, at]
            table.sorter.keys[at] = sign * model.sizes[customer] * (1 - model.probability[customer])
        sort_smallest(table.sorter, root.candidates, root.candidates, table.rates, table.order)
        is_by_size = _weigh(model, picking, bounds, table, quotas)
        bound = max(bound, _solve(model, picking, bounds, table, loads, quotas, is_by_size))
        if affordable < 2 * quotas or bound >= site.enough or out_of_time(budget):
            break
    return bound


@inlined
def _weigh(
    model: PickModel, picking: Picking, bounds: NodeBounds, table: Table, quotas: int
) -> bool:
    """Put the weights in `core`: mostly what a customer pays, so that the site gains little by
    changing whom it takes. True if they are sizes instead, and the last quota is beyond `room`."""
    site, root, mean, paid = picking.site[0], picking.levels[0], _TINY, _TINY
    is_by_size = 0 < root.room < np.inf and bounds.prices[0, HINGES, ROOM] > 0
    for customer in picking.best[site.settled : site.best_count]:
        mean += model.probability[customer] * model.sizes[customer]
        paid += max(-picking.cost[customer], 0.0)
    usual = max(mean, ADAPTIVE.least_fill * model.limits[site.index].top)
    for at in range(root.candidates):
        customer = table.order[at]
        weight = (1 - ADAPTIVE.paid_share) * model.probability[customer] * model.sizes[customer]
        weight += ADAPTIVE.paid_share * max(-picking.cost[customer], 0.0) * mean / paid
        steps = weight * quotas / (ADAPTIVE.span * usual) + 0.5
        steps = model.sizes[customer] * (quotas - 1.5) / root.room if is_by_size else steps
        table.core[at] = int(min(steps, quotas - 1))
    return is_by_size


@inlined
def _solve(
    model: PickModel,
    picking: Picking,
    bounds: NodeBounds,
    table: Table,
    loads: int,
    quotas: int,
    is_by_size: bool,
) -> float:
    """The cells are two layers of [load, quota]. Beyond the last load the cost is linear."""
    site, root, limits = picking.site[0], picking.levels[0], model.limits[picking.site[0].index]
    for_room = 0.0 if is_by_size else bounds.prices[0, HINGES, ROOM]
    for_minimum, cells = bounds.prices[0, HINGES, MINIMUM], table.cells
    before, after, reach = 0, loads * quotas, 1
    per_bin = picking.slopes[IN_EXCESS, 0] * limits.bin_width
    for at in range(2 * after):
        cells[at] = _UNREACHABLE
    for x in range(loads):
        cells[x * quotas] = load_cost(model, picking, x * limits.bin_width)
    for at in range(root.candidates):
        customer = table.order[at]
        size, p = model.sizes[customer], model.probability[customer]
        cost = picking.cost[customer] + for_room * size - for_minimum
        bins = np.floor(size / limits.bin_width + _ON_EDGE)
        if bins and not limits.is_exact:  # a smaller amount with the same mean varies less
            p = min(p * size / (bins * limits.bin_width), 1.0)
        for x in range(loads):
            silent, asked = before + x * quotas, before + int(min(x + bins, loads - 1)) * quotas
            result = cells[after + x * quotas : after + (x + 1) * quotas]
            own = cost + p * max(x + bins - (loads - 1), 0.0) * per_bin
            _decide(cells[silent : silent + reach], cells[asked:], result, table.core[at], p, own)
        site.work += loads * (25 + _WORK_PER_CELL * reach)
        before, after, reach = after, before, min(reach + table.core[at], quotas)
    least = np.inf
    for quota in range(min(reach, quotas - is_by_size)):
        value = 0.0
        for s in range(root.scenarios):
            x = np.floor(picking.loads[0, s] / limits.bin_width + _ON_EDGE)
            cost = cells[before + int(min(x, loads - 1)) * quotas + quota]
            value += picking.chance[0, s] * (cost + max(x - (loads - 1), 0.0) * per_bin)
        least = min(least, value)
    site.work += quotas * (loads + 3 * root.scenarios)
    return (
        root.pairs + least + for_minimum * root.needed - (for_room * root.room if for_room else 0)
    )


@inlined
def _decide(
    silent: Floats, asked: Floats, result: Floats, steps: int, p: float, cost: float
) -> None:
    """On one more customer, at one load and for each quota. The last stands for all larger ones."""
    for quota in range(min(steps, len(silent))):
        result[quota] = silent[quota]
    taken, without = result[steps:], silent[steps:]
    for quota in range(len(without)):
        value = cost + (1 - p) * silent[quota] + p * asked[quota]
        taken[quota] = min(without[quota], value)
    for quota in range(len(without), min(len(silent), len(taken))):
        taken[quota] = cost + (1 - p) * silent[quota] + p * asked[quota]
    for quota in range(len(taken), len(silent)):
        result[-1] = min(result[-1], cost + (1 - p) * silent[quota] + p * asked[quota])
