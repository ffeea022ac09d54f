"""What a plan does on given days: the cost and the transfers for each pattern of requests."""

import numpy as np

from rounding.costing.loads import find_loads, new_loads
from rounding.costing.transport import new_transport, set_requests, solve_transport
from rounding.model.problem import PlanArrays, Problem
from rounding.model.sinks import Routes
from rounding.runtime.arrays import Flags, Floats, Ints
from rounding.runtime.jit import kernel


@kernel
def play_days(
    problem: Problem,
    routes: Routes,
    plan: PlanArrays,
    patterns: Flags,
    costs: Floats,
    requests: Ints,
    flows: Floats,
) -> None:
    """For each row of `patterns`, write the day's service, sub-source and transfer `costs` and
    the sites' `requests`, and add its transfers to `flows[from, sink]`."""
    sites, customers = problem.pair_cost.shape
    t, service = new_transport(routes), np.empty(customers)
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
            for sink in range(len(t.spare) if t.excess[source] > 0 else 0):
                flows[source, sink] += t.flow[source, sink]


def day_flows(problem: Problem, routes: Routes, plan: PlanArrays, pattern: Flags) -> Floats:
    """The cheapest transfers, as [from, sink], for one pattern."""
    flows, requests = np.zeros(routes.cost.shape), np.empty((1, len(problem.sites)), np.int64)
    play_days(problem, routes, plan, pattern[None].copy(), np.empty((1, 3)), requests, flows)
    return flows


def request_chances(problem: Problem, plan: PlanArrays) -> list[Floats]:
    """The exact distribution of each site's number of requests."""
    chances, starts = _request_chances(problem, plan)
    return np.split(chances, starts[1:-1])


@kernel
def _request_chances(problem: Problem, plan: PlanArrays) -> tuple[Floats, Ints]:
    loads = new_loads(len(problem.sites), len(plan.assignment))
    find_loads(problem, plan, loads)
    return loads.chances, loads.starts
