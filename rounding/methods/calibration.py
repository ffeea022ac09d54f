"""Prices in place of transfers, so that a search can cost each site alone.

A site's *slopes* say what a unit of its spare facility capacity is worth, what one of its spare
sub-source is, and what a unit of its excess costs. They are mean transport prices near a plan.
"""

import numpy as np

from rounding.costing.amounts import stratified_requests
from rounding.costing.days import serve_day, site_loads_on
from rounding.costing.transport import cheapest_route, new_transport
from rounding.model.problem import PlanArrays, Problem, as_sized, known_days
from rounding.model.sinks import FACILITY, SUBSOURCE, Routes, dearest_route, room, sink_of
from rounding.runtime.arrays import Flags, Floats, Records
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import kernel

AT_FACILITY, AT_SUBSOURCE, IN_EXCESS = range(3)  # the zones of a load, and the slopes' columns

_OTHER_DAYS_WEIGHT = 0.02  # they fill in for a zone that the load rarely reaches
_MOST_SAMPLED = 2**22  # amounts, for the sake of memory


def price_capacity(sites: Records, transfer_slopes: Floats) -> tuple[Floats, Floats]:
    """Each site's cost when it is open and empty, and what a unit of load adds in each zone."""
    slopes = transfer_slopes.copy()
    lent = slopes[:, AT_FACILITY] * sites["capacity"]
    lent += slopes[:, AT_SUBSOURCE] * sites["subsource_capacity"]
    slopes[:, AT_SUBSOURCE] += sites["subsource_cost"]
    return sites["opening_cost"] - lent, slopes


def days_to_search_on(problem: Problem, samples: int, rng: np.random.Generator) -> Floats:
    """[day, customer]: the amounts of the known days, or else of a fresh sample."""
    if (known := known_days(problem)) is not None:
        return known
    count = max(min(samples, _MOST_SAMPLED // len(problem.probability)), 2)
    return stratified_requests(problem.probability, count, rng) * problem.covered


def averaged(slopes: Floats, latest: Floats, earlier: int) -> Floats:
    """Later calibrations weigh more. The last alone would overshoot."""
    return slopes + (latest - slopes) * 2 / (earlier + 2)


def slopes_near(
    problem: Problem, routes: Routes, plan: PlanArrays, days: Floats, budget: Budget
) -> Floats:
    """From these amounts, as [day, customer]."""
    loads, sites = site_loads_on(days, plan), as_sized(problem.sites)
    sums, weights = _add_prices(sites, routes, plan.is_open, loads, budget)
    return sums / weights


@kernel
def _add_prices(
    sites: Records, routes: Routes, is_open: Flags, loads: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    t, sums, weights = new_transport(routes), np.zeros((len(sites), 3)), np.zeros((len(sites), 3))
    for day in range(len(loads)):
        serve_day(sites, routes, is_open, loads[day], t)
        for i in range(len(sites)):
            route = cheapest_route(routes, t, i, 1.0, dearest_route(routes, i))
            prices = t.price[sink_of(i, FACILITY)], t.price[sink_of(i, SUBSOURCE)], route
            excess, facility, _ = room(sites[i], loads[day, i])
            reached = IN_EXCESS if excess > 0 else AT_FACILITY if facility > 0 else AT_SUBSOURCE
            for zone in range(3):
                weight = 1.0 if zone == reached else _OTHER_DAYS_WEIGHT
                sums[i, zone] += weight * prices[zone]
                weights[i, zone] += weight
        spend(budget, len(sites) * (40 + len(sites)))
        if out_of_time(budget):
            break
    return sums, weights
