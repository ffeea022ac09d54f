"""The price relaxation on days that are known, with a price for each site's capacity on each day.

It is the dual of every day's flow problem, in which a site may send away more than its excess. So
it is tight where no way out is cheaper than the own sub-source, and valid everywhere. The
part of an amount beyond a site's capacity pays in full, as no sharing of customers can avoid that.
"""

import math

import numpy as np

from rounding.model.domain import Domain
from rounding.model.problem import Problem, could_overflow
from rounding.prices.bound.certificate import SITE_VALUE
from rounding.prices.bound.model import BoundModel
from rounding.prices.bound.relaxation import Node, Relaxation
from rounding.prices.lane import CEILING, DEAREST, RULED_OUT, START, STEP, Lane, Prices, padded_days
from rounding.prices.parameters import RELAXATION
from rounding.runtime.arrays import Flags, Floats, Record, Records, frozen
from rounding.runtime.jit import inlined, kernel
from rounding.runtime.primitives import dot

_WORK_PER_PRODUCT, _WORK_PER_ROUTE, _WORK_PER_PRICE = 0.06, 2.0, 12.0  # in each step
_WORK_PER_LUMP, _HOST_WORK_PER_PRODUCT = 4.0, 0.15


class DailyRelaxation(Relaxation):
    def __init__(self, problem: Problem, days: Floats, cost: float, open_sites: int) -> None:
        padded = padded_days(len(days))
        super().__init__(problem, cost, open_sites, padded)
        (sites, customers), records = self.size, self.model.sites
        self._days = frozen(np.ascontiguousarray(days.T) / self._amount)
        self.priority = (self._days**2).mean(axis=1)
        self._amounts = np.zeros((padded, self.shape[1]), np.float32)
        self._amounts[: len(days), :customers] = self._days.T / len(days)
        self._chance = ((np.arange(padded) < len(days)) / len(days)).astype(np.float32)
        self._lumps = _largest_lumps(self._days, records["capacity"].min(), self.shape[1])
        self._can_overflow = can_overflow = could_overflow(problem)
        self._sites["can_overflow"][:sites] = can_overflow
        routes = self.model.transfer_cost < records["outside_cost"][:, None]
        ceiling = self.split(self._limits[CEILING]).loads
        ceiling[sites:] = ceiling[:, len(days) :] = 0
        self._has_routes = bool(routes[can_overflow].any())
        if not self._has_routes:
            self._transfer_cost = np.empty((self.shape[0], 0), np.float32)
            outside = np.minimum(self._sites["outside_cost"][:sites], DEAREST)
            ceiling[:sites, : len(days)] = np.where(can_overflow, outside, DEAREST)[:, None]
        if np.array_equal(days[0], problem.covered[0]) and len(days) == 1:
            self.split(self._limits[CEILING]).limit[:] = 0  # the day's own price does its work

    def work_of(self, steps: int) -> float:
        (sites, customers), days = self.size, self._days.shape[1]
        each = _WORK_PER_PRODUCT * customers + _WORK_PER_ROUTE * sites * self._has_routes
        on_days = steps * (each + _WORK_PER_PRICE) + _HOST_WORK_PER_PRODUCT * customers
        on_lumps = steps * _WORK_PER_LUMP * len(self._lumps)
        return super().work_of(steps) + sites * (days * on_days + on_lumps)

    def _price_loads(self, root: Node, load_price: float) -> None:
        """On each site's heaviest days, as far as its ceiling lets them carry the whole price."""
        (sites, customers), days = self.size, self._days.shape[1]
        loads = np.einsum("ij,jd->id", root.assignment[:sites, :customers], self._days)
        rank = np.argsort(np.argsort(-loads, axis=1), axis=1)
        mean, highest = load_price / self.unit, self._sites["outside_cost"][:sites, None]
        highest = np.where(highest < RULED_OUT, highest, min(2 * mean, DEAREST))
        prices = np.clip(mean * days - rank * highest, 0, highest)
        self.split(root.prices).loads[:sites, :days] = prices

    def _add_days(self, lane: Lane, node: Node, sites: Records) -> tuple[Lane, None]:
        count, customers = self.size
        lane.pair_cost[:count, :customers][~node.domain.allowed] = RULED_OUT
        if self._has_routes:
            lane.transfer_cost[:, sites["may_open"] == 0] = RULED_OUT
        highest = self.split(lane.prices[START]).loads.max(axis=1, keepdims=True)
        steps = self.split(lane.prices[STEP]).loads
        growth = RELAXATION.daily_growth * highest * (len(self._chance) > 1)
        steps *= RELAXATION.daily_step * self._per_request + growth
        lumps = self._lumps.astype(np.float32)
        return lane._replace(amounts=self._amounts, lumps=lumps, chance=self._chance), None

    def _site_values(self, node: Node, days: None, prices: Prices) -> Records:
        daily = self.unit * prices.loads[: self.size[0], : self._days.shape[1]]
        return _daily_values(
            self.model, node.domain, self._days, self._lumps, prices, daily, self._can_overflow,
            self._reduced,
        )  # fmt: skip


def _largest_lumps(days: Floats, capacity: float, customers: int) -> Floats:
    """Rows with the columns of LANE_LUMP, in one of a few numbers so that few shapes compile."""
    places = np.flatnonzero(days > capacity)
    sizes = [0, *(each * customers for each in RELAXATION.lumps)]
    lumps = np.zeros((next((size for size in sizes if size >= len(places)), sizes[-1]), 4))
    places = np.sort(places[np.argsort(-days.ravel()[places], kind="stable")[: len(lumps)]])
    customer, day = np.divmod(places, days.shape[1])
    weight = np.full(len(places), 1 / days.shape[1])
    lumps[: len(places)] = np.column_stack([day, customer, days[customer, day], weight])
    return lumps


@kernel
def _daily_values(
    model: BoundModel,
    domain: Domain,
    days: Floats,
    lumps: Floats,
    prices: Prices,
    daily: Floats,
    can_overflow: Flags,
    reduced: Floats,
) -> Records:
    """`days` are [customer, day], and `daily` prices [site, day]."""
    values, tolls = np.zeros(len(model.sites), SITE_VALUE), np.empty(len(days))
    paid, way_out = np.empty(days.shape[1]), np.empty(days.shape[1])
    for i in range(len(values)):
        site, values[i].value = model.sites[i], np.inf
        if not domain.ranges[i].may_open:
            continue
        for day in range(len(paid)):
            way_out[day] = site.outside_cost if can_overflow[i] else np.inf
        if can_overflow[i]:
            _take_routes(model, domain, daily, i, way_out)
        for day in range(len(paid)):
            paid[day] = min(daily[i, day], way_out[day])
        _charge_lumps(site, lumps, paid, way_out, tolls)
        earned, taken, size = 0.0, 0.0, 0.0
        for price in daily[i]:
            lent = max(price - site.subsource_cost, 0.0)
            earned += (site.capacity * price + site.subsource_capacity * lent) / len(paid)
        earned += prices.limit[i] * (site.capacity + site.subsource_capacity)
        for customer in range(len(days)):
            reduced[i, customer] = np.inf
            if domain.allowed[i, customer]:
                cost = model.pair_cost[i, customer] + prices.limit[i] * model.demand[customer]
                cost -= prices.customer[customer] + prices.minimum[i]
                toll = tolls[customer] + dot(paid, days[customer]) / len(paid)
                reduced[i, customer] = cost + toll
                taken, size = taken + min(cost + toll, 0.0), size - min(cost, 0.0)
        fixed = site.opening_cost + prices.minimum[i] * site.min_customers
        values[i].value = fixed - earned + taken
        values[i].size = (fixed + earned + size) * math.sqrt(len(paid))
    return values


@inlined
def _take_routes(model: BoundModel, domain: Domain, daily: Floats, i: int, way_out: Floats) -> None:
    """Lower what the site's excess pays on each day to its cheapest route."""
    for h in range(len(daily)):
        route, there = model.transfer_cost[i, h], daily[h]
        for day in range(len(way_out) if domain.ranges[h].may_open and route < np.inf else 0):
            way_out[day] = min(way_out[day], route + there[day])


@inlined
def _charge_lumps(
    site: Record, lumps: Floats, paid: Floats, way_out: Floats, tolls: Floats
) -> None:
    """What each customer's amounts beyond the site's capacities pay on top of `paid`."""
    for customer in range(len(tolls)):
        tolls[customer] = 0.0
    for lump in lumps:
        day, customer, beyond, weight = int(lump[0]), int(lump[1]), lump[2] - site.capacity, lump[3]
        middle = min(max(paid[day], site.subsource_cost), way_out[day])
        tolls[customer] += weight * (middle - paid[day]) * max(beyond, 0.0)
        if beyond > site.subsource_capacity and way_out[day] < np.inf:
            tolls[customer] += weight * (way_out[day] - middle) * (beyond - site.subsource_capacity)
