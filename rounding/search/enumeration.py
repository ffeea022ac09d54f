"""Try every plan, for instances that have few. It proves what the count model cannot."""

import math

import numpy as np

from rounding.costing.expectation import Expectation, Sampling, expected_transfers, new_expectation
from rounding.costing.loads import LoadDistributions, find_loads, new_loads
from rounding.costing.plan_cost import paper_transfers
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import allows_open_sites, missing_customers
from rounding.model.sinks import Routes, find_routes
from rounding.runtime.budget import Budget, Deadline, exhausted, spend
from rounding.runtime.jit import inlined, kernel, pasted
from rounding.runtime.primitives import copy

_MAX_CUSTOMERS = 20  # keeps the joint states of any plan few enough to enumerate too
_MAX_SITES = 60  # a set of them fits the bits of a whole number
_EVERY_STATE = 2**62
_WORK_PER_PLAN, _MAX_PLANS = 100, 1e8
_WORK_FACTOR = 10  # a proof is worth more than the usual budget
_TIME_SHARE = 0.5


def enumerate_if_few(
    problem: Problem, work: float, deadline: Deadline
) -> tuple[PlanArrays, float] | None:
    """A feasible problem's optimum and its cost, if this much work should be enough and is."""
    if count_plans(problem) > min(work / _WORK_PER_PLAN, _MAX_PLANS):
        return None
    sites, customers = problem.pair_cost.shape
    plan = PlanArrays(np.empty(sites, bool), np.empty(customers, np.int64))
    budget = deadline.share(_TIME_SHARE).budget(_WORK_FACTOR * work)
    cost = enumerate_plans(problem, find_routes(problem.sites, problem.transfer_cost), plan, budget)
    return (plan, cost) if cost >= 0 else None


def count_plans(problem: Problem) -> float:
    """At least as many as `enumerate_plans` would try."""
    sites, customers = problem.pair_cost.shape
    if customers > _MAX_CUSTOMERS or sites > _MAX_SITES:
        return math.inf
    reserves = int((problem.sites["min_customers"] == 0).sum())
    return float(np.isfinite(problem.pair_cost).sum(axis=0).prod(dtype=float)) * 2.0**reserves


@kernel
def enumerate_plans(problem: Problem, routes: Routes, best: PlanArrays, budget: Budget) -> float:
    """Write a feasible problem's optimum into `best` and return its cost; -inf if cut short."""
    sites, customers = problem.pair_cost.shape
    loads, work = new_loads(sites, customers), new_expectation(routes, customers)
    plan = PlanArrays(np.zeros(sites, np.bool_), np.empty(customers, np.int64))
    reserves, least = np.empty(sites, np.int64), np.inf
    for customer in range(customers):
        plan.assignment[customer] = _next_site(problem, customer, -1)
    while not exhausted(budget):
        spend(budget, 3 * customers)
        cost, opening, used = 0.0, 0.0, 0
        for customer in range(customers):
            i = plan.assignment[customer]
            cost += problem.pair_cost[i, customer]
            opening += 0.0 if (used >> i) & 1 else problem.sites[i].opening_cost
            used |= 1 << i
        if cost + opening < least:
            cost, optional = cost + find_loads(problem, plan, loads), 0
            for i in range(sites):
                plan.is_open[i] = loads.filled[i] > 0 or problem.sites[i].must_open
                if not plan.is_open[i] and problem.sites[i].min_customers == 0:
                    reserves[optional] = i
                    optional += 1
            spend(budget, 10 * customers + (5 * sites << optional))
            for chosen in range(1 << optional):
                for bit in range(optional):
                    plan.is_open[reserves[bit]] = (chosen >> bit) & 1
                total = cost
                for i in range(sites):
                    if plan.is_open[i]:
                        site = problem.sites[i]
                        is_short = missing_customers(site, loads.filled[i]) > 0
                        total += np.inf if is_short else site.opening_cost
                if total < least and allows_open_sites(problem.rules, problem.sites, plan.is_open):
                    total += _transfers(problem, routes, plan, loads, work, least - total, budget)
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
    plan: PlanArrays,
    loads: LoadDistributions,
    work: Expectation,
    ceiling: float,
    budget: Budget,
) -> float:
    """Exact, unless the cost is above the ceiling even without competition."""
    spend(budget, 100 * len(problem.sites))
    if problem.is_paper:
        return paper_transfers(problem, routes, plan, loads, work.transport, work.requests)
    cost = 0.0
    for max_states in (0, _EVERY_STATE):
        sampling = Sampling(0, 0, max_states)
        cost, error = expected_transfers(
            problem.sites, routes, plan.is_open, loads, work, sampling, budget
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
