"""A node of the price relaxation: from its state to a lane, and from an ascent to its bound."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rounding.bound.lanes import fill_lane
from rounding.bound.merged_days import MergedDays
from rounding.bound.price_bound import BoundModel, Certificate, certify
from rounding.model.domain import RANGE, Domain
from rounding.model.lane import (
    CEILING,
    DAYS,
    FLOOR,
    LANE_CUSTOMER,
    LANE_SITE,
    LANE_WHOLE,
    RULED_OUT,
    START,
    STEP,
    Ascent,
    Lane,
    Prices,
    count_prices,
    padded_shape,
    split_prices,
)
from rounding.model.problem import Problem, total_capacities
from rounding.runtime.arrays import Floats, Records, frozen

_DEAREST = 1e6  # typical costs
_UNIT_SHARE = 0.25  # of what a plan costs a customer beyond its cheapest pair
_EVEN_STEP = 0.25  # the part of a customer's step that does not follow its probability
_COVER_STEP, _MINIMUM_STEP, _SINK_STEP, _DAILY_STEP = 0.3, 0.5, 0.5, 0.3
_WIDE_SUBSOURCE = 1.5  # square roots of the total capacity
_TINY = 1e-12  # keeps a divisor above 0


class Temper(NamedTuple):
    """How boldly one ascent moves."""

    rate: float
    pair_width: float
    site_width: float


@dataclass
class Node:
    """The arrays that came from a device are padded."""

    domain: Domain
    prices: Any
    shares: Floats  # [site, rise]: the share of days on which its price has that rise
    assignment: Any
    is_open: Any
    bound: float = -math.inf
    certificate: Certificate | None = None  # the last, which may be below `bound`


class Relaxation:
    """One problem's constants, in the device's units."""

    def __init__(self, problem: Problem, cost: float, open_sites: int) -> None:
        """Any plan's cost and number of open sites give the scales."""
        sites, customers = self.size = problem.pair_cost.shape
        self.shape = padded_shape(sites, customers)
        self._offset, p = problem.pair_cost.min(axis=0), problem.probability
        self.unit, self.has_diverged = self.unit_for(cost), False
        self.model = _bound_model(problem, _DEAREST * self.unit)
        self._per_site, self._per_request = customers / open_sites, 1 / max(p.mean(), _TINY)
        self._reduced = np.empty(self.size)
        self._pair_cost = np.full(self.shape, RULED_OUT, np.float32)
        self._pair_cost[:sites, :customers] = self._in_units(problem.pair_cost - self._offset)
        self._transfer_cost = np.full((self.shape[0],) * 2, RULED_OUT, np.float32)
        self._transfer_cost[:sites, :sites] = self._in_units(self.model.transfer_cost)
        self._sites, records = np.zeros(self.shape[0], LANE_SITE), self.model.sites
        for name in "opening_cost", "subsource_cost":
            self._sites[name][:sites] = self._in_units(records[name])
        for name in "min_customers", "capacity", "subsource_capacity":
            self._sites[name][:sites] = records[name]
        self._total_capacity = total_capacities(records)
        self._customers = np.zeros(self.shape[1], LANE_CUSTOMER)
        self._customers["exists"][:customers] = 1
        self._customers["variance"][:customers] = p * (1 - p)
        self._limits = self._price_limits()
        self._customer_steps = self.split(self._limits[STEP]).customer

    def unit_for(self, cost: float) -> float:
        """A typical cost, going by a plan's."""
        return float(_UNIT_SHARE * max(cost - self._offset.sum(), _TINY * cost) / self.size[1])

    def _in_units(self, costs: Floats) -> Any:
        scaled = np.minimum(costs, _DEAREST * self.unit) / self.unit
        return np.where(costs < np.inf, scaled, RULED_OUT).astype(np.float32)

    def split(self, vector: Any) -> Prices:
        return split_prices(vector, *self.shape)

    def _price_limits(self) -> Any:
        limits, p = (
            np.zeros((CEILING + 1, count_prices(*self.shape)), np.float32),
            self.model.probability,
        )
        limits[STEP], limits[CEILING] = 1, _DEAREST
        step, ceiling = self.split(limits[STEP]), self.split(limits[CEILING])
        step.customer[: len(p)] = _EVEN_STEP + (1 - _EVEN_STEP) * p * self._per_request
        per_site = max(self._per_site, np.median(self._sites["opening_cost"][: self.size[0]]))
        step.cover[:] = _COVER_STEP * per_site / max(self._total_capacity.mean(), 1)
        step.minimum[:], step.sink[:] = _MINIMUM_STEP, _SINK_STEP * self._per_request
        ceiling.subsource[:] = ceiling.overflow[:] = 1
        self.split(limits[FLOOR]).customer[:] = -_DEAREST
        return limits

    def root(self, marginal_costs: Floats, load_price: float) -> Node:
        """Start from each customer's cost in some plan, and one price for every site's load."""
        (sites, customers), p = self.size, self.model.probability
        ranges, records = np.zeros(sites, RANGE), self.model.sites
        ranges["min_customers"], ranges["may_close"] = (
            records["min_customers"],
            ~records["must_open"],
        )
        ranges["may_open"] = True
        domain = Domain(ranges, np.isfinite(self.model.pair_cost))
        prices = np.zeros(self._limits.shape[1], np.float32)
        start = self.split(prices).customer[:customers]
        start[:] = np.minimum((marginal_costs - self._offset) / self.unit, _DEAREST)
        reduced = self._pair_cost[:sites, :customers] - (start - load_price / self.unit * p)
        # Each site starts with the customers that it likes best, up to a usual load.
        order = np.argsort(reduced / self._customer_steps[:customers], axis=1)
        usual = np.minimum(self._total_capacity, self._per_site / self._per_request)
        assignment = np.zeros(self.shape, np.float32)
        np.put_along_axis(assignment[:sites], order, p[order].cumsum(axis=1) < usual[:, None], 1)
        assignment[:sites, :customers] *= domain.allowed
        fees = np.maximum(records["subsource_cost"], _TINY * self.unit)
        shares = np.column_stack([np.minimum(load_price / fees, 0.5), np.zeros(sites)])
        return Node(domain, prices, shares, assignment, np.full(self.shape[0], 0.5, np.float32))

    def lane_of(self, node: Node, temper: Temper) -> tuple[Lane, MergedDays]:
        sites, customers, prices = self._sites.copy(), self._customers.copy(), self._limits.copy()
        sites["is_open"], customers["width"] = (
            node.is_open,
            temper.pair_width * self._customer_steps,
        )
        prices[START] = node.prices
        prices[STEP] *= temper.rate
        required = self.model.rules["required_capacity"][0]
        whole = np.array([(required, temper.site_width * self._per_site)], LANE_WHOLE)
        lane = Lane(
            pair_cost=self._pair_cost.copy(),
            transfer_cost=self._transfer_cost.copy(),
            amounts=np.zeros((self.shape[0], DAYS, self.shape[1]), np.float32),
            chance=np.zeros((self.shape[0], DAYS), np.float32),
            assignment=node.assignment,
            sites=_as_matrix(sites),
            customers=_as_matrix(customers),
            whole=_as_matrix(whole)[0],
            prices=prices,
        )
        views = (self.split(prices[row]) for row in (START, STEP, CEILING))
        daily_step = _DAILY_STEP * self._per_request
        return lane, fill_lane(
            self.model, node.domain, node.shares, daily_step, lane, sites, *views
        )

    def absorb(self, node: Node, days: MergedDays, ascent: Ascent, cutoff: float) -> None:
        """Move the node to the ascent's end, raise its bound, and narrow its domain."""
        if not math.isfinite(ascent.prices.sum() + ascent.is_open.sum()):
            self.has_diverged = True
            return
        # In float32 a price can end just outside its range, where the bound does not hold.
        node.prices = np.minimum(
            np.maximum(ascent.prices, self._limits[FLOOR]), self._limits[CEILING]
        )
        node.assignment, node.is_open = ascent.assignment.copy(), ascent.is_open.copy()
        (sites, customers), found = self.size, self.split(node.prices.astype(float))
        prices = Prices(
            self._offset + self.unit * found.customer[:customers],
            found.cover,
            self.unit * found.minimum[:sites],
            self.unit * found.sink[:sites],
            found.subsource[:sites],
            found.overflow[:sites],
        )
        node.shares = np.einsum("id,rid->ir", days.chance, prices[-2:], order="C")
        node.certificate = certify(self.model, node.domain, days, prices, cutoff, self._reduced)
        node.bound = max(node.bound, node.certificate.bound)


def _bound_model(problem: Problem, dearest: float) -> BoundModel:
    """Lowering a cost keeps the bound valid."""
    sites, capacity = problem.sites.copy(), total_capacities(problem.sites)
    transfer_cost = np.where(capacity > 0, np.minimum(problem.transfer_cost, dearest), np.inf)
    np.fill_diagonal(transfer_cost, np.inf)
    fee = np.minimum(sites["subsource_cost"], dearest) * (sites["subsource_capacity"] > 0)
    # A narrow sub-source that is dearer than a route is better bounded at the route's cost.
    is_narrow = sites["subsource_capacity"] < _WIDE_SUBSOURCE * np.sqrt(capacity)
    is_narrow &= capacity < problem.pair_cost.shape[1]
    sites["subsource_cost"] = np.where(is_narrow, np.minimum(fee, transfer_cost.min(axis=1)), fee)
    return BoundModel(
        frozen(sites), problem.rules, problem.pair_cost, transfer_cost, problem.probability
    )


def _as_matrix(table: Records) -> Any:
    return table.view(np.float32).reshape(len(table), -1)
