"""A count model that never overstates the cost when customers' probabilities differ.

Each site charges a customer a price, piecewise linear in its probability between three levels, and
takes it back through OWN[k]: the least expected cost minus prices of any k customers. An
expectation is linear in each probability, so that least is found with every customer on a level.
Any such prices give a valid bound, and subgradient steps on them raise it.
"""

from typing import NamedTuple

import numpy as np

from rounding.costing.loads import request_chances
from rounding.counts.model import OWN, CountModel, with_own_costs
from rounding.counts.parameters import MINORANT
from rounding.methods.calibration import price_capacity
from rounding.methods.subgradient import STATE, Stepping, Subgradient, note_bound, take_step
from rounding.model.problem import PlanArrays, Problem
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Floats, Records
from rounding.runtime.jit import inlined, kernel, routine

_TINY = 1e-9  # keeps a divisor above 0


class _Site(NamedTuple):
    capacities: tuple[int, int]  # of its facility, and with its sub-source
    slopes: Floats
    levels: Floats
    prices: Floats  # [level]
    own: Floats  # [k]
    mixes: Floats  # [k, level]


class Minorant:
    def __init__(
        self, problem: Problem, base: CountModel, slopes: Floats, plan: PlanArrays
    ) -> None:
        """`base` has the transfers that `slopes` do not price. Prices start tangent at `plan`."""
        self._problem, self._base = problem, base
        p = problem.probability
        self._levels = np.linspace(p.min(), p.max(), 3)
        self._shares = np.stack([np.interp(p, self._levels, row) for row in np.eye(3)])
        self._fixed, self._slopes = price_capacity(problem.sites, slopes)
        largest = int(np.bincount(plan.assignment).max())
        self._enumerated = min(
            len(p), 2 * largest + MINORANT.extra_enumerated, MINORANT.max_enumerated
        )
        self._level_prices = self._tangent_prices(plan)
        self._mixes = np.zeros((len(problem.sites), len(p) + 1, 3))
        state = np.array([(-np.inf, MINORANT.stepping.size, 0, 0)], STATE)
        slope, direction = np.zeros((2, self._level_prices.size))
        self._ascent = Subgradient(self._level_prices.ravel(), slope, direction, state)

    @property
    def work(self) -> float:
        """What one call of `model` costs, in a budget's units."""
        return len(self._level_prices) * (
            self._enumerated**4 / 40 + 60 * len(self._problem.probability)
        )

    def model(self) -> CountModel:
        sites, levels, prices = self._problem.sites, self._levels, self._level_prices
        own = _least_costs(sites, self._slopes, levels, prices, self._enumerated, self._mixes)
        charges = np.einsum("il,lj->ij", prices, self._shares)
        if self._problem.is_paper:
            self._raise_to_least_likely(own, charges)
        return with_own_costs(
            self._base, own + self._fixed[:, None], self._problem.pair_cost + charges
        )

    def _raise_to_least_likely(self, own: Floats, charges: Floats) -> None:
        """No k customers cost less than the k least likely, or pay more than the k that pay most.

        That is nearly exact for a site so crowded that its sub-source is always used up.
        """
        order = np.argsort(-charges, axis=1, kind="stable")
        floor = self._base.table[:, OWN, 1:] - self._fixed[:, None]
        floor -= np.take_along_axis(charges, order, axis=1).cumsum(axis=1)
        is_higher = floor > own[:, 1:]
        own[:, 1:][is_higher] = floor[is_higher]
        self._mixes[:, 1:][is_higher] = self._shares.T[order].cumsum(axis=1)[is_higher]

    def step(self, plan: PlanArrays, bound: float, shortfall: float) -> float:
        """Move the prices, given the last model's best plan and bound. Returns the step size."""
        sites = len(self._level_prices)
        counts = np.bincount(plan.assignment, minlength=sites)
        real = np.column_stack([np.bincount(plan.assignment, row, sites) for row in self._shares])
        self._ascent.slope[:] = (real - self._mixes[np.arange(sites), counts]).ravel()
        return _step(self._ascent, bound, shortfall, MINORANT.stepping)

    def _tangent_prices(self, plan: PlanArrays) -> Floats:
        """Match the cost's derivatives in the mean and in the variance of each site's requests."""
        level_prices = np.zeros((len(self._slopes), 3))
        for i, chances in enumerate(request_chances(self._problem, plan)):
            site, counts = self._problem.sites[i], np.arange(-1, len(chances))
            zone = (counts >= site["capacity"]).astype(int)
            zone += counts >= site["capacity"] + site["subsource_capacity"]
            steps = self._slopes[i, zone]
            below, above = (chances * steps[:-1]).sum(), (chances * steps[1:]).sum()
            level_prices[i] = (
                self._levels * (above + below + (above - below) * (1 - self._levels)) / 2
            )
        level_prices[~plan.is_open] = level_prices[plan.is_open].mean(axis=0)
        return level_prices


@kernel
def _step(ascent: Subgradient, bound: float, shortfall: float, stepping: Stepping) -> float:
    note_bound(ascent, bound, np.empty(len(ascent.prices)), stepping)
    take_step(ascent, np.arange(len(ascent.prices)), 0, shortfall, stepping)
    return ascent.state[0].step_size


@kernel
def _least_costs(
    sites: Records,
    slopes: Floats,
    levels: Floats,
    level_prices: Floats,
    enumerated: int,
    mixes: Floats,
) -> Floats:
    """OWN without its fixed part; `mixes[site, k]` gets the customers per level that attain it."""
    own, scratch = np.empty(mixes.shape[:2]), np.empty((3, enumerated + 1))
    for i in range(len(sites)):
        capacities = sites[i].capacity, total_capacity(sites[i])
        site = _Site(capacities, slopes[i], levels, level_prices[i], own[i], mixes[i])
        _enumerate_mixes(site, scratch)
        _bound_large_counts(site, enumerated + 1)
    return own


@inlined
def _cost(site: _Site, requests: int) -> float:
    within, total = min(requests, site.capacities[0]), min(requests, site.capacities[1])
    slopes = site.slopes
    return slopes[0] * within + slopes[1] * (total - within) + slopes[2] * (requests - total)


@inlined
def _smooth(costs: Floats, size: int, p: float) -> None:
    """From the cost given c requests to its expectation with one more customer."""
    for c in range(size):
        costs[c] += p * (costs[c + 1] - costs[c])


@routine
def _enumerate_mixes(site: _Site, scratch: Floats) -> None:
    levels, prices, own, mixes = site.levels, site.prices, site.own, site.mixes
    most = scratch.shape[1] - 1
    for c in range(most + 1):
        scratch[0, c], own[c] = _cost(site, c), np.inf
    for low in range(most + 1):
        for c in range(most - low + 1):
            scratch[1, c] = scratch[0, c]
        for middle in range(most - low + 1):
            for c in range(most - low - middle + 1):
                scratch[2, c] = scratch[1, c]
            for high in range(most - low - middle + 1):
                k = low + middle + high
                cost = scratch[2, 0] - low * prices[0] - middle * prices[1] - high * prices[2]
                if cost < own[k]:
                    own[k], mixes[k, 0], mixes[k, 1], mixes[k, 2] = cost, low, middle, high
                _smooth(scratch[2], most - k, levels[2])
            _smooth(scratch[1], most - low - middle, levels[1])
        _smooth(scratch[0], most - low, levels[0])


@routine
def _bound_large_counts(site: _Site, first: int) -> None:
    """Jensen's inequality: the cost lies above a line in the number of requests, for any slope."""
    levels, prices, own, mixes = site.levels, site.prices, site.own, site.mixes
    for k in range(first, len(own)):
        own[k] = -np.inf
    lower = (prices[1] - prices[0]) / max(levels[1] - levels[0], _TINY)
    upper = (prices[2] - prices[1]) / max(levels[2] - levels[1], _TINY)
    for tangent in range(MINORANT.tangents + 3):
        slope = lower + (upper - lower) * tangent / (MINORANT.tangents - 1)
        slope = slope if tangent < MINORANT.tangents else site.slopes[tangent - MINORANT.tangents]
        level = 0
        for other in (1, 2):
            if prices[other] - slope * levels[other] > prices[level] - slope * levels[level]:
                level = other
        for k in range(first, len(own)):
            least, at = 0.0, 0
            for c in (min(site.capacities[0], k), min(site.capacities[1], k), k):
                if _cost(site, c) - slope * c < least:
                    least, at = _cost(site, c) - slope * c, c
            cost = least - k * (prices[level] - slope * levels[level])
            if cost > own[k]:
                own[k] = cost
                for other in range(3):  # the mix whose mean is the count where the line touches
                    distance = abs(min(max(at / k, levels[0]), levels[2]) - levels[other])
                    mixes[k, other] = k * max(1 - distance / max(levels[1] - levels[0], _TINY), 0.0)
