"""Prices in place of transfers, so that a search can cost each site alone.

A site's *slopes* say what a unit of its spare facility capacity is worth, what one of its spare
sub-source is, and what a unit of its excess costs. They are mean transport prices near a plan.
"""

from typing import Any

import numpy as np

from rounding.costing.days import serve_day
from rounding.costing.loads import chances_at, find_loads, new_loads
from rounding.costing.transport import (
    Transport,
    cheapest_route,
    new_transport,
    set_requests,
    solve_transport,
)
from rounding.model.problem import PlanArrays, Problem
from rounding.model.sinks import FACILITY, SUBSOURCE, Routes, dearest_route, room, sink_of
from rounding.runtime.arrays import Flags, Floats, Records
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import inlined, kernel
from rounding.runtime.primitives import random_fraction

AT_FACILITY, AT_SUBSOURCE, IN_EXCESS = range(3)  # the zones of a load, and the slopes' columns

_OTHER_DAYS_WEIGHT = 0.02  # they fill in for a zone that the load rarely reaches


def price_capacity(sites: Records, transfer_slopes: Floats) -> tuple[Floats, Floats]:
    """Each site's cost when it is open and empty, and what a unit of load adds in each zone."""
    slopes = transfer_slopes.copy()
    lent = slopes[:, AT_FACILITY] * sites["capacity"]
    lent += slopes[:, AT_SUBSOURCE] * sites["subsource_capacity"]
    slopes[:, AT_SUBSOURCE] += sites["subsource_cost"]
    return sites["opening_cost"] - lent, slopes


def averaged(slopes: Floats, latest: Floats, earlier: int) -> Floats:
    """Later calibrations weigh more. The last alone would overshoot."""
    return slopes + (latest - slopes) * 2 / (earlier + 2)


@kernel
def sample_slopes(
    problem: Problem, routes: Routes, plan: PlanArrays, seed: int, samples: int, budget: Budget
) -> Floats:
    """From sampled days, for unit demand."""
    sites, customers = problem.pair_cost.shape
    loads, t, requests = (
        new_loads(sites, customers),
        new_transport(routes),
        np.empty(sites, np.int64),
    )
    find_loads(problem, plan, loads)
    slopes, weights = np.zeros((sites, 3)), np.zeros((sites, 3))
    for sample in range(samples):
        for i in range(sites):
            requests[i] = _invert(chances_at(loads, i), random_fraction(seed, sample * sites + i))
            set_requests(t, problem.sites, i, plan.is_open[i], requests[i])
        solve_transport(routes, t)
        for i in range(sites):
            _add_prices(problem.sites, routes, t, i, requests[i], slopes, weights)
        spend(budget, sites * (40 + sites))
        if out_of_time(budget):
            break
    _divide(slopes, weights)
    return slopes


@kernel
def slopes_on_days(sites: Records, routes: Routes, is_open: Flags, loads: Floats) -> Floats:
    """From the sites' loads on given days."""
    t, slopes, weights = new_transport(routes), np.zeros((len(sites), 3)), np.zeros((len(sites), 3))
    for day in range(len(loads)):
        serve_day(sites, routes, is_open, loads[day], t)
        for i in range(len(sites)):
            _add_prices(sites, routes, t, i, loads[day, i], slopes, weights)
    _divide(slopes, weights)
    return slopes


@inlined
def _add_prices(
    sites: Records, routes: Routes, t: Transport, i: int, load: Any, slopes: Floats, weights: Floats
) -> None:
    route = cheapest_route(routes, t, i, 1.0, dearest_route(routes, i))
    prices = t.price[sink_of(i, FACILITY)], t.price[sink_of(i, SUBSOURCE)], route
    excess, facility, _ = room(sites[i], load)
    zone = IN_EXCESS if excess > 0 else AT_FACILITY if facility > 0 else AT_SUBSOURCE
    for column in range(3):
        weight = 1.0 if column == zone else _OTHER_DAYS_WEIGHT
        slopes[i, column] += weight * prices[column]
        weights[i, column] += weight


@inlined
def _divide(slopes: Floats, weights: Floats) -> None:
    for i in range(len(slopes)):
        for column in range(3):
            slopes[i, column] /= weights[i, column]


@inlined
def _invert(chances: Floats, fraction: float) -> int:
    for c in range(len(chances) - 1, 0, -1):
        fraction -= chances[c]
        if fraction < 0:
            return c
    return 0
