"""What a plan does on given days: the cost and the transfers for each pattern of requests."""

import numpy as np

from rounding.arrays import Flags, Floats, Ints
from rounding.count_model import find_routes
from rounding.jit import kernel
from rounding.pricing.demand import find_demand, new_demand
from rounding.pricing.transport import new_transport, set_requests, solve_transport
from rounding.problem import Plan, Problem


@kernel
def play_days(
    problem: Problem, plan: Plan, patterns: Flags, costs: Floats, requests: Ints, flows: Floats
) -> None:
    """For each row of `patterns`, write the day's service, sub-source and transfer `costs` and
    the sites' `requests`, and add its transfers to `flows[from, sink]`."""
    sites, customers = problem.pair_cost.shape
    routes, t, service = find_routes(problem), new_transport(sites), np.empty(customers)
    for customer in range(customers):
        service[customer] = problem.service_cost[plan.assignment[customer], customer]
    for day in range(len(patterns)):
        served, subsource = 0.0, 0.0
        for i in range(sites):
            requests[day, i] = 0
        for customer in range(customers):
            requests[day, plan.assignment[customer]] += patterns[day, customer]
            served += service[customer] * patterns[day, customer]
        for i in range(sites):
            site = problem.sites[i]
            used = min(max(requests[day, i] - site.capacity, 0), site.subsource_capacity)
            subsource += site.subsource_cost * used
            set_requests(t, problem.sites, i, plan.is_open[i], requests[day, i])
        costs[day, 0], costs[day, 1], costs[day, 2] = served, subsource, solve_transport(routes, t)
        for source in range(sites):
            for sink in range(2 * sites if t.excess[source] > 0 else 0):
                flows[source, sink] += t.flow[source, sink]


def day_flows(problem: Problem, plan: Plan, pattern: Flags) -> Floats:
    """The cheapest transfers, as [from, sink], for one pattern."""
    sites = len(problem.sites)
    flows = np.zeros((sites, 2 * sites))
    play_days(
        problem, plan, pattern[None].copy(), np.empty((1, 3)), np.empty((1, sites), np.int64), flows
    )
    return flows


def request_chances(problem: Problem, plan: Plan) -> list[Floats]:
    """The exact distribution of each site's number of requests."""
    chances, starts = _request_chances(problem, plan)
    return np.split(chances, starts[1:-1])


@kernel
def _request_chances(problem: Problem, plan: Plan) -> tuple[Floats, Ints]:
    demand = new_demand(len(problem.sites), len(plan.assignment))
    find_demand(problem, plan, demand)
    return demand.chances, demand.starts
