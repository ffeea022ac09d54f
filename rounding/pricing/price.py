"""The one place where a feasible plan gets the cost that is reported."""

from typing import NamedTuple

import numpy as np

from rounding.arrays import Floats, Ints
from rounding.budget import Budget, Deadline
from rounding.count_model import Routes, find_routes
from rounding.jit import allocating, brief_kernel, kernel, routine
from rounding.pricing.demand import Demand, find_demand, new_demand
from rounding.pricing.expectation import Sampling, expected_transfers, new_expectation
from rounding.pricing.transport import Transport, new_transport, set_requests, solve_transport
from rounding.problem import Plan, Problem, can_overflow

Base = tuple[float, float, float, float]  # opening, allocation, service, sub-source

_NO_FLOWS = np.empty((0, 3), np.int64)
_MAX_STATES = 5000
_PILOT_SAMPLES = 256
_WANTED_ERROR = 1e-5  # relative; three of these fit well inside the gap that counts as optimal

# Streams of random numbers under one seed. The winner of a comparison is priced on fresh ones.
COMPARE, CALIBRATE, PILOT, REPORT, STRESS = range(5)


def stream(seed: int, purpose: int) -> int:
    return 8 * seed + purpose


class Price(NamedTuple):
    opening: float
    allocation: float
    service: float
    subsource: float
    transfer: float
    stderr: float
    flows: Ints  # `paper` only; rows of (from, sink, amount)

    @property
    def cost(self) -> float:
        return self.opening + self.allocation + self.service + self.subsource + self.transfer


def price(
    problem: Problem, plan: Plan, seed: int, max_samples: int, deadline: Deadline | None = None
) -> Price:
    """Exact where that is possible; else a pilot sizes a fresh sample."""
    budget = (deadline or Deadline.never()).budget(0)
    pilot = Sampling(stream(seed, PILOT), _PILOT_SAMPLES, _MAX_STATES)
    priced = price_with(problem, plan, pilot, budget)
    if priced.stderr == 0:
        return priced
    ratio = priced.stderr / max(_WANTED_ERROR * priced.cost, 1e-9 * priced.stderr, 1e-300)
    wanted = _PILOT_SAMPLES * ratio**2
    samples = int(min(max(wanted, _PILOT_SAMPLES), max_samples))
    return price_with(problem, plan, Sampling(stream(seed, REPORT), samples, 0), budget)


def price_with(problem: Problem, plan: Plan, sampling: Sampling, budget: Budget) -> Price:
    if problem.observed or not can_overflow(problem, plan):
        base, transfer, flows = _price_observed(problem, plan)
        return Price(*base, transfer, 0.0, flows)
    base, transfer, stderr = _price_expected(problem, plan, sampling, budget)
    return Price(*base, transfer, stderr, _NO_FLOWS)


@brief_kernel
def _price_observed(problem: Problem, plan: Plan) -> tuple[Base, float, Ints]:
    sites, customers = problem.pair_cost.shape
    demand, t, routes = new_demand(sites, customers), new_transport(sites), find_routes(problem)
    base, requests = _base_costs(problem, plan, demand), np.empty(sites, np.int64)
    transfer = observed_transfers(problem, routes, plan, demand, t, requests)
    return base, transfer, _list_flows(t)


@kernel
def _price_expected(
    problem: Problem, plan: Plan, sampling: Sampling, budget: Budget
) -> tuple[Base, float, float]:
    sites, customers = problem.pair_cost.shape
    demand, work = new_demand(sites, customers), new_expectation(sites, customers)
    base, routes = _base_costs(problem, plan, demand), find_routes(problem)
    transfer, stderr = expected_transfers(
        problem.sites, routes, plan.is_open, demand, work, sampling, budget
    )
    return base, transfer, stderr


@routine
def _base_costs(problem: Problem, plan: Plan, demand: Demand) -> Base:
    opening, allocation, service = 0.0, 0.0, 0.0
    for i in range(len(problem.sites)):
        opening += problem.sites[i].opening_cost * plan.is_open[i]
    for customer in range(len(plan.assignment)):
        i = plan.assignment[customer]
        allocation += problem.allocation_cost[i, customer]
        service += problem.probability[customer] * problem.service_cost[i, customer]
    return opening, allocation, service, find_demand(problem, plan, demand)


@routine
def observed_transfers(
    problem: Problem, routes: Routes, plan: Plan, demand: Demand, t: Transport, requests: Ints
) -> float:
    """The last term of the `paper` objective."""
    for i in range(len(problem.sites)):
        requests[i] = 0
    for customer in range(len(plan.assignment)):
        requests[plan.assignment[customer]] += problem.requests[customer]
    for i in range(len(problem.sites)):
        set_requests(t, problem.sites, i, plan.is_open[i], requests[i])
        t.weight[i] = demand.overflow[i]
    return solve_transport(routes, t)


@allocating
def _list_flows(t: Transport) -> Ints:
    flows, count = np.empty((int(_total(t.excess)), 3), np.int64), 0
    for source in range(len(t.excess)):
        for sink in range(len(t.spare) if t.excess[source] > 0 else 0):
            if t.flow[source, sink] > 0:
                flows[count, 0], flows[count, 1] = source, sink
                flows[count, 2] = int(t.flow[source, sink])
                count += 1
    return flows[:count]


@routine
def _total(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
