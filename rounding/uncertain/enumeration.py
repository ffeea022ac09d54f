"""Try every plan, for instances that have few. It proves what the count model cannot."""

import math

import numpy as np

from rounding.budget import Budget, exhausted, spend
from rounding.count_model import Routes, total_capacity
from rounding.jit import inlined, kernel, pasted
from rounding.pricing.demand import Demand, find_demand, new_demand
from rounding.pricing.expectation import Expectation, Sampling, expected_transfers, new_expectation
from rounding.pricing.price import observed_transfers
from rounding.primitives import copy
from rounding.problem import Plan, Problem

_MAX_CUSTOMERS = 20  # keeps the joint states of any plan few enough to enumerate too


def count_plans(problem: Problem) -> float:
    """At least as many as `enumerate_plans` would try."""
    sites, customers = problem.pair_cost.shape
    if customers > _MAX_CUSTOMERS or sites > 60:
        return math.inf
    reserves = int((problem.sites["min_customers"] == 0).sum())
    return float(np.isfinite(problem.pair_cost).sum(axis=0).prod(dtype=float)) * 2.0**reserves


@kernel
def enumerate_plans(problem: Problem, routes: Routes, best: Plan, budget: Budget) -> float:
    """Write a feasible problem's optimum into `best` and return its cost; -inf if cut short."""
    sites, customers = problem.pair_cost.shape
    demand, work = new_demand(sites, customers), new_expectation(sites, customers)
    plan = Plan(np.zeros(sites, np.bool_), np.empty(customers, np.int64))
    reserves, least = np.empty(sites, np.int64), np.inf
    for customer in range(customers):
        plan.assignment[customer] = _next_site(problem, customer, -1)
    while not exhausted(budget):
        spend(budget, 3 * customers)
        cost = 0.0
        for customer in range(customers):
            cost += problem.pair_cost[plan.assignment[customer], customer]
        if cost < least:
            cost, optional = cost + find_demand(problem, plan, demand), 0
            for i in range(sites):
                plan.is_open[i] = demand.filled[i] > 0 or problem.sites[i].must_open
                if not plan.is_open[i] and problem.sites[i].min_customers == 0:
                    reserves[optional] = i
                    optional += 1
            spend(budget, 10 * customers + (5 * sites << optional))
            for chosen in range(1 << optional):
                for bit in range(optional):
                    plan.is_open[reserves[bit]] = (chosen >> bit) & 1
                total, capacity = cost, 0
                for i in range(sites):
                    if plan.is_open[i]:
                        site = problem.sites[i]
                        total += (
                            site.opening_cost if demand.filled[i] >= site.min_customers else np.inf
                        )
                        capacity += total_capacity(site)
                if total < least and capacity >= customers:
                    total += _transfers(problem, routes, plan, demand, work, least - total, budget)
                    if total < least:
                        least = total
                        copy(plan.is_open, best.is_open)
                        copy(plan.assignment, best.assignment)
        for customer in range(customers):
            plan.assignment[customer] = _next_site(problem, customer, plan.assignment[customer])
            if plan.assignment[customer] >= 0:
                break
            plan.assignment[customer] = _next_site(problem, customer, -1)
        else:
            return least
    return -np.inf


@pasted
def _transfers(
    problem: Problem,
    routes: Routes,
    plan: Plan,
    demand: Demand,
    work: Expectation,
    ceiling: float,
    budget: Budget,
) -> float:
    """Exact, unless the cost is above the ceiling even without competition."""
    spend(budget, 100 * len(problem.sites))
    if problem.observed:
        return observed_transfers(problem, routes, plan, demand, work.transport, work.requests)
    cost = 0.0
    for max_states in (0, 2**62):
        sampling = Sampling(0, 0, max_states)
        cost, error = expected_transfers(
            problem.sites, routes, plan.is_open, demand, work, sampling, budget
        )
        if error == 0 or cost >= ceiling:
            break
    return cost


@inlined
def _next_site(problem: Problem, customer: int, after: int) -> int:
    for i in range(after + 1, len(problem.sites)):
        if problem.pair_cost[i, customer] < np.inf:
            return i
    return -1
