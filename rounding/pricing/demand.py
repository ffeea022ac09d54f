"""The exact (Poisson-binomial) distribution of each site's number of requests under a plan."""

from typing import NamedTuple

import numpy as np

from rounding.arrays import Floats, Ints
from rounding.count_model import total_capacity
from rounding.jit import allocating, inlined, pasted, routine
from rounding.problem import Plan, Problem


class Demand(NamedTuple):
    chances: Floats  # every site's distribution, end to end
    starts: Ints  # [site], then the end
    filled: Ints  # [site]: its number of customers
    overflow: Floats  # [site]: the chance of more requests than facility and sub-source hold


@allocating
def new_demand(sites: int, customers: int) -> Demand:
    return Demand(
        np.empty(customers + sites),
        np.empty(sites + 1, np.int64),
        np.empty(sites, np.int64),
        np.empty(sites),
    )


@pasted
def chances_at(demand: Demand, i: int) -> Floats:
    return demand.chances[demand.starts[i] : demand.starts[i + 1]]


@inlined
def add_customer(chances: Floats, customers: int, p: float) -> None:
    """Extend the distribution for this many customers by one more."""
    chances[customers + 1] = 0.0
    for c in range(customers + 1, 0, -1):
        chance = (1 - p) * chances[c] + p * chances[c - 1]
        chances[c] = chance if chance > 1e-200 else 0.0  # subnormal numbers are slow
    chances[0] *= 1 - p


@routine
def find_demand(problem: Problem, plan: Plan, demand: Demand) -> float:
    """Fill in the distributions, and return the expected cost of the sites' own sub-sources."""
    sites = len(problem.sites)
    for i in range(sites):
        demand.filled[i] = 0
    for i in plan.assignment:
        demand.filled[i] += 1
    demand.starts[0] = 0
    for i in range(sites):
        demand.starts[i + 1] = demand.starts[i] + demand.filled[i] + 1
        demand.chances[demand.starts[i]], demand.filled[i] = 1.0, 0
    for customer in range(len(plan.assignment)):
        i = plan.assignment[customer]
        add_customer(chances_at(demand, i), demand.filled[i], problem.probability[customer])
        demand.filled[i] += 1
    cost = 0.0
    for i in range(sites):
        site, chances, used, overflow = problem.sites[i], chances_at(demand, i), 0.0, 0.0
        for c in range(site.capacity + 1, len(chances)):
            used += chances[c] * min(c - site.capacity, site.subsource_capacity)
            overflow += chances[c] if c > total_capacity(site) else 0.0
        cost += site.subsource_cost * used
        demand.overflow[i] = overflow
    return cost
