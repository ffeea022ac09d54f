"""What spare capacity and excess requests are worth near a plan, from sampled days."""

import numpy as np

from rounding.arrays import Floats
from rounding.budget import Budget, out_of_time, spend
from rounding.count_model import Routes, room
from rounding.jit import inlined, kernel
from rounding.pricing.demand import chances_at, find_demand, new_demand
from rounding.pricing.transport import cheapest_route, new_transport, set_requests, solve_transport
from rounding.primitives import random_fraction
from rounding.problem import Plan, Problem


@kernel
def sample_slopes(
    problem: Problem, routes: Routes, plan: Plan, seed: int, samples: int, budget: Budget
) -> Floats:
    """Mean transport prices, as the `slopes` of `count_model.without_transfers`."""
    sites, customers = problem.pair_cost.shape
    demand, t, requests = (
        new_demand(sites, customers),
        new_transport(sites),
        np.empty(sites, np.int64),
    )
    find_demand(problem, plan, demand)
    slopes, weights = np.zeros((sites, 3)), np.zeros((sites, 3))
    for sample in range(samples):
        for i in range(sites):
            requests[i] = _invert(chances_at(demand, i), random_fraction(seed, sample * sites + i))
            set_requests(t, problem.sites, i, plan.is_open[i], requests[i])
        solve_transport(routes, t)
        for i in range(sites):
            dearest = routes.cost[i, routes.order[i, -1]] if sites > 1 else 0.0
            prices = t.price[2 * i], t.price[2 * i + 1], cheapest_route(routes, t, i, 1.0, dearest)
            excess, facility, _ = room(problem.sites[i], requests[i])
            zone = 2 if excess > 0 else 0 if facility > 0 else 1
            for column in range(3):
                weight = 1.0 if column == zone else 0.02  # other days fill in for a rare zone
                slopes[i, column] += weight * prices[column]
                weights[i, column] += weight
        spend(budget, sites * (40 + sites))
        if out_of_time(budget):
            break
    for i in range(sites):
        for column in range(3):
            slopes[i, column] /= weights[i, column]
    return slopes


@inlined
def _invert(chances: Floats, fraction: float) -> int:
    for c in range(len(chances) - 1, 0, -1):
        fraction -= chances[c]
        if fraction < 0:
            return c
    return 0
