"""A node of the price relaxation: from its state to a lane, and from an ascent to its bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rounding.model.domain import Domain, full_domain
from rounding.model.pair_rows import budgets_of
from rounding.model.problem import Problem, plainest_bound, total_capacities, typical_amount
from rounding.model.rules import usable_pairs
from rounding.model.site_rows import SiteRows, can_bind, sites_of_terms
from rounding.prices.bound.certificate import Certificate, certify
from rounding.prices.bound.model import FEWEST, LOAD, MOST, BoundModel, build_bound_model, limits_of
from rounding.prices.lane import (
    CEILING,
    DEAREST,
    FLOOR,
    LANE_CUSTOMER,
    LANE_SITE,
    RULED_OUT,
    START,
    STEP,
    Ascent,
    Lane,
    PriceLayout,
    Prices,
    padded_rows,
    padded_shape,
)
from rounding.prices.parameters import RELAXATION, Phase
from rounding.runtime.arrays import Floats, Ints, Records, frozen

TINY = 1e-12  # keeps a divisor above 0

_WORK_PER_PAIR_STEP, _WORK_PER_STEP = 9.5, 30_000.0
_HOST_WORK_PER_PAIR, _HOST_WORK = 95.0, 900_000.0


@dataclass
class Node:
    """The arrays that came from a device are padded."""

    domain: Domain
    prices: Any
    shares: Floats  # [site, rise]: the share of merged days on which its price has that rise
    assignment: Any
    is_open: Any
    bound: float = -math.inf
    certificate: Certificate | None = None  # the last, which may be below `bound`


class Relaxation(ABC):
    """One problem's constants, in the device's units. A subclass supplies the days."""

    priority: Floats  # [customer]: how much the bound gains if it is not shared between sites

    def __init__(self, problem: Problem, cost: float, open_sites: int, per_site: int) -> None:
        """Any plan's cost and number of open sites give the scales. A site has `per_site` prices
        for its load."""
        sites, customers = self.size = problem.pair_cost.shape
        self.shape = padded_shape(sites, customers)
        self._domain = full_domain(problem)._replace(allowed=usable_pairs(problem))
        self._offset, self._amount = problem.pair_cost.min(axis=0), typical_amount(problem)
        self._plainest_bound = plainest_bound(problem)
        self.unit, self.has_diverged = self.unit_for(cost), False
        self.model = build_bound_model(problem, self._amount, DEAREST * self.unit)
        self._mean, records = problem.mean_demand / self._amount, self.model.sites
        self._per_site = customers / open_sites
        self._per_request = 1 / max(self._mean.mean(), TINY)
        self._reduced, self._total_capacity = np.empty(self.size), total_capacities(records)
        self._pair_cost = np.full(self.shape, RULED_OUT, np.float32)
        self._pair_cost[:sites, :customers] = self._in_units(problem.pair_cost - self._offset)
        self._transfer_cost = np.full((self.shape[0],) * 2, RULED_OUT, np.float32)
        self._transfer_cost[:sites, :sites] = self._in_units(self.model.transfer_cost)
        self._sites = np.zeros(self.shape[0], LANE_SITE)
        for name in "opening_cost", "subsource_cost", "outside_cost":
            self._sites[name][:sites] = self._in_units(records[name])
        for name in "capacity", "subsource_capacity":
            self._sites[name][:sites] = records[name]
        self._customers = np.zeros(self.shape[1], LANE_CUSTOMER)
        self._customers["exists"][:customers] = 1
        self._rows = _dense_rows(problem.rows, *self.shape)
        self.limits = limits_of(problem, self.model, self._amount)
        self.budgets = budgets_of(problem.pair_rows, self._domain.allowed)
        self._room = np.where(self.limits.room < np.inf, self.limits.room, 0.0).T
        self._rules = {
            "limit_uses": _padded(self.limits.uses.T, self.shape[1]),
            "limit_room": _padded(self._room, self.shape[0]),
            "pair_uses": _padded(self.budgets.uses, *self.shape),
            "pair_budgets": _padded(self.budgets.budget),
        }
        counts = map(len, (self._rows.floors, self.budgets.budget, self._room))
        self._layout = PriceLayout(*self.shape, *counts)
        self._limits = self._price_limits(per_site)
        self._customer_steps = self.split(self._limits[STEP]).customer

    def unit_for(self, cost: float) -> float:
        """A typical cost, going by a plan's."""
        beyond = max(cost - self._plainest_bound, TINY * cost)
        return float(RELAXATION.typical_cost * beyond / self.size[1])

    def _in_units(self, costs: Floats) -> Any:
        scaled = np.minimum(costs, DEAREST * self.unit) / self.unit
        return np.where(costs < np.inf, scaled, RULED_OUT).astype(np.float32)

    def split(self, vector: Any) -> Prices:
        return self._layout.split(vector)

    def work_of(self, steps: int) -> float:
        """Of one ascent on one node."""
        pairs = math.prod(self.size)
        on_device = steps * (_WORK_PER_STEP + _WORK_PER_PAIR_STEP * pairs)
        return on_device + _HOST_WORK + _HOST_WORK_PER_PAIR * pairs

    def _price_limits(self, per_site: int) -> Any:
        sites, customers = self.size
        limits = np.zeros((CEILING + 1, self._layout.length(per_site)), np.float32)
        limits[STEP], limits[CEILING] = 1, DEAREST
        step, ceiling = self.split(limits[STEP]), self.split(limits[CEILING])
        even = RELAXATION.even_step
        step.customer[:customers] = even + (1 - even) * self._mean * self._per_request
        worth = max(self._per_site, np.median(self._sites["opening_cost"][:sites]))
        step.rows[:], ceiling.rows[len(self._rows.kept) :] = RELAXATION.row_step * worth, 0
        step.budgets[:], ceiling.limits[:, sites:] = RELAXATION.budget_step, 0
        step.limits.T[:] = RELAXATION.limit_steps[: len(step.limits)]
        step.limits[LOAD:] *= self._per_request
        ceiling.limits[:, :sites] *= np.inf > self.limits.room.T
        self.split(limits[FLOOR]).customer[:] = -DEAREST
        return limits

    def root(self, marginal_costs: Floats, load_price: float) -> Node:
        """Start from each customer's cost in some plan, and one price for every site's load."""
        (sites, customers), mean, load_price = self.size, self._mean, load_price * self._amount
        domain = Domain(self._domain.ranges.copy(), self._domain.allowed.copy())
        prices = np.zeros(self._limits.shape[1], np.float32)
        start = self.split(prices).customer[:customers]
        start[:] = np.minimum((marginal_costs - self._offset) / self.unit, DEAREST)
        reduced = self._pair_cost[:sites, :customers] - (start - load_price / self.unit * mean)
        # Each site starts with the customers that it likes best, up to a usual load.
        order = np.argsort(reduced / self._customer_steps[:customers], axis=1)
        usual = np.minimum(self._total_capacity, self._per_site / self._per_request)
        assignment = np.zeros(self.shape, np.float32)
        np.put_along_axis(assignment[:sites], order, mean[order].cumsum(axis=1) < usual[:, None], 1)
        assignment[:sites, :customers] *= domain.allowed
        is_open = np.full(self.shape[0], 0.5, np.float32)
        node = Node(domain, prices, np.zeros((sites, 2)), assignment, is_open)
        self._price_loads(node, load_price)
        return node

    def lane_of(self, node: Node, phase: Phase) -> tuple[Lane, Any]:
        """The lane, and the days that `absorb` needs back."""
        sites, customers, prices = self._sites.copy(), self._customers.copy(), self._limits.copy()
        sites["is_open"], ranges = node.is_open, node.domain.ranges
        sites["may_open"][: len(ranges)] = ranges["may_open"]
        sites["must_open"][: len(ranges)] = ~ranges["may_close"]
        customers["width"] = phase.pair_width * self._customer_steps
        prices[START] = node.prices
        prices[STEP] *= phase.rate
        sites["width"] = phase.site_width * self._per_site
        lane = Lane(
            pair_cost=self._pair_cost.copy(),
            transfer_cost=self._transfer_cost.copy(),
            amounts=None,
            oversize=np.empty(0, np.float32),
            chance=None,
            assignment=node.assignment,
            sites=_as_matrix(sites),
            customers=_as_matrix(customers),
            row_weights=self._rows.weights,
            row_floors=self._rows.floors,
            prices=prices,
            **self._rules,
        )
        return self._add_days(lane, node, sites)

    def absorb(self, node: Node, days: Any, ascent: Ascent, cutoff: float) -> None:
        """Move the node to the ascent's end, raise its bound, and narrow its domain."""
        if not math.isfinite(ascent.prices.sum() + ascent.is_open.sum()):
            self.has_diverged = True
            return
        # In float32 a price can end just outside its range, where the bound does not hold.
        node.prices = ascent.prices.clip(self._limits[FLOOR], self._limits[CEILING])
        node.assignment, node.is_open = ascent.assignment.copy(), ascent.is_open.copy()
        prices = self.prices_of(node)
        values = self._site_values(self._with_rules_priced(prices), node, days, prices)
        values = with_earnings(values, prices.limits * self._room)
        earned = float(prices.budgets @ self.budgets.budget)
        node.certificate = certify(
            self.model,
            node.domain,
            values,
            self._reduced,
            prices.customer,
            prices.rows,
            earned,
            cutoff,
        )
        node.bound = max(node.bound, node.certificate.bound)

    def _with_rules_priced(self, prices: Prices) -> BoundModel:
        """Each pair pays for what it uses of its site's limits, and of the rules on pairs."""
        if not (prices.limits.any() or prices.budgets.any()):  # as with most problems
            return self.model
        costs = np.einsum("ki,jk->ij", prices.limits, self.limits.uses, order="C")
        costs += self.model.pair_cost
        for price, uses in zip(prices.budgets, self.budgets.uses, strict=True):
            costs += price * uses
        return self.model._replace(pair_cost=frozen(costs))

    def prices_of(self, node: Node) -> Prices:
        """In the problem's own costs, but for `loads`, which stay as the device has them."""
        (sites, customers), found = self.size, self.split(node.prices.astype(float))
        rows, kept = np.zeros(len(self.model.rows.limits)), self._rows.kept
        rows[kept] = self.unit * found.rows[: len(kept)]
        # What the two prices on a site's count have in common would only lower the bound.
        limits = self.unit * found.limits[:, :sites]
        limits[FEWEST : MOST + 1] -= np.minimum(limits[FEWEST], limits[MOST])
        return found._replace(
            customer=self._offset + self.unit * found.customer[:customers],
            rows=rows,
            budgets=self.unit * found.budgets,
            limits=limits,
        )

    @abstractmethod
    def sink_prices(self, node: Node) -> Floats:
        """[site, known day or 1]: what a unit of its spare capacity is worth."""

    @abstractmethod
    def _price_loads(self, root: Node, load_price: float) -> None:
        """Set the first prices of the sites' loads, for about this mean."""

    @abstractmethod
    def _add_days(self, lane: Lane, node: Node, sites: Records) -> tuple[Lane, Any]:
        """Give the lane its days and the node's domain. `sites` is a view of its table."""

    @abstractmethod
    def _site_values(self, model: BoundModel, node: Node, days: Any, prices: Prices) -> Records:
        """A SITE_VALUE for each site; and fill `_reduced`."""


def with_earnings(values: Records, earnings: Floats) -> Records:
    """Take what each site earns, as [term, site], off its SITE_VALUE."""
    values["value"] -= earnings.sum(axis=0)
    values["size"] += np.abs(earnings).sum(axis=0)
    return values


def _padded(array: Floats, *shape: int) -> Any:
    """For a device, with zeros up to this shape in all but its first axis."""
    padded = np.zeros((len(array), *shape), np.float32)
    padded[tuple(map(slice, array.shape))] = array.clip(-DEAREST, DEAREST)
    return padded


class _DenseRows(NamedTuple):
    kept: Ints  # their numbers among the problem's
    weights: Any  # padded, like the floors
    floors: Any


def _dense_rows(rows: SiteRows, sites: int, customers: int) -> _DenseRows:
    """Those that can bind. With more rows than customers, the shortest ones get no price."""
    (kept,), numbers = np.nonzero(can_bind(rows)), rows.terms["row"]
    lengths = np.bincount(numbers, minlength=len(rows.limits))[kept]
    kept = np.sort(kept[np.argsort(-lengths, kind="stable")[:customers]])
    places, scales = np.full(len(rows.limits), -1), rows.limits["scale"]
    places[kept] = np.arange(len(kept))
    dense = np.zeros((padded_rows(len(kept)) + 1, sites + 1))  # the last row takes the others
    dense[places[numbers], sites_of_terms(rows)] = rows.terms["weight"] / scales[numbers]
    dense[places, -1] = rows.limits["floor"] / scales
    dense = dense[:-1].clip(-DEAREST, DEAREST).astype(np.float32)
    return _DenseRows(kept, dense[:, :-1].copy(), dense[:, -1].copy())


def _as_matrix(table: Records) -> Any:
    return table.view(np.float32).reshape(len(table), -1)
