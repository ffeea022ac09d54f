"""A compiled genetic algorithm with local search: the literature's method for larger instances.

Steady state, with tournaments, a crossover that inherits whole sites, mutations that close a site
or move customers, and a move-and-swap descent on every child. It uses our incremental costing, so
it differs from us in its search alone.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bench.common import timed
from bench.peers import Attempt
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.threads import map_in_order
from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.instance import Instance
from rounding.costing.plan_cost import cost_plan
from rounding.counts.model import CountModel, Incumbent, build_count_model, no_incumbent
from rounding.counts.search.completion import complete, empty
from rounding.counts.search.layout import (
    GAIN,
    LOSE,
    NOWHERE,
    TRADE,
    Layout,
    clear,
    move,
    new_layout,
    record,
    total_cost,
    update_marginals,
)
from rounding.model.problem import PlanArrays
from rounding.runtime.arrays import Flags, Floats, Ints
from rounding.runtime.budget import Budget, Clock, out_of_time
from rounding.runtime.jit import allocating, kernel, routine

_POPULATION = 30
_CLOSING_CHANCE = 0.2
_MUTATED_CUSTOMERS = 3


def run_genetic(instances: Sequence[Instance], seconds: float) -> list[Attempt]:
    """For the `paper` objective, one instance per core."""
    with Clock() as clock:
        _attempt(0.001, instances[0], clock)  # compiles
    return list(map_in_order(partial(_attempt, seconds), instances, count_workers(None)))


def _attempt(seconds: float, instance: Instance, clock: Clock) -> Attempt:
    problem = to_problem(instance, "paper")
    model, best = build_count_model(problem), no_incumbent(*problem.pair_cost.shape)
    taken, _ = timed(_evolve, model, best, clock.deadline(seconds).budget(0))
    if best.cost[0] == np.inf:
        return Attempt(seconds=taken)
    plan = PlanArrays(best.is_open, best.assignment)
    return Attempt(cost_plan(problem, plan, seed=0, max_samples=0).total, seconds=taken)


@kernel
def _evolve(model: CountModel, best: Incumbent, budget: Budget) -> None:
    np.random.seed(0)
    sites, customers = model.pair_cost.shape
    layout, fitness = new_layout(model), np.full(_POPULATION, np.inf)
    members = np.empty((_POPULATION, customers), np.int64)
    inherited, born = np.empty(sites, np.bool_), 0
    while born == 0 or not out_of_time(budget):
        clear(layout)
        tabu = NOWHERE
        if born < _POPULATION:
            _seed(model, layout)
        else:
            _cross(
                model,
                layout,
                members[_tournament(fitness)],
                members[_tournament(fitness)],
                inherited,
            )
            tabu = _mutate(model, layout)
        cost = np.inf
        if complete(model, layout, tabu):
            _descend(model, layout, budget)
            cost = record(model, layout, best)
        slot = born if born < _POPULATION else np.argmax(fitness)
        if born < _POPULATION or (cost < fitness[slot] and np.abs(fitness - cost).min() > 1e-9):
            fitness[slot] = cost
            for customer in range(customers):
                members[slot, customer] = layout.assignment[customer]
        born += 1


@allocating
def _tournament(fitness: Floats) -> int:
    first, second = np.random.randint(_POPULATION), np.random.randint(_POPULATION)
    return first if fitness[first] < fitness[second] else second


@allocating
def _seed(model: CountModel, layout: Layout) -> None:
    """Open a random share of the sites, and give a few customers to the nearest with noise."""
    share = 0.5 + np.random.random() * 0.7
    for tally in layout.tallies:
        tally.is_open = np.random.random() < share
    for customer in range(len(layout.assignment)):
        nearest, least = NOWHERE, np.inf
        for i in range(len(model.sites)):
            cost = model.customer_cost[customer, i] * (1 + 0.3 * np.random.random())
            if layout.tallies[i].is_open and cost < least:
                nearest, least = i, cost
        move(model, layout, customer, nearest)


@allocating
def _cross(model: CountModel, layout: Layout, mother: Ints, father: Ints, inherited: Flags) -> None:
    for i in range(len(inherited)):
        inherited[i] = np.random.random() < 0.5
    for customer in range(len(mother)):
        if mother[customer] != NOWHERE and inherited[mother[customer]]:
            move(model, layout, customer, mother[customer])
        elif father[customer] != NOWHERE and not inherited[father[customer]]:
            move(model, layout, customer, father[customer])


@allocating
def _mutate(model: CountModel, layout: Layout) -> int:
    sites, customers = model.pair_cost.shape
    for _ in range(_MUTATED_CUSTOMERS):
        customer, site = np.random.randint(customers), np.random.randint(sites)
        if model.pair_cost[site, customer] < np.inf:
            move(model, layout, customer, site)
    site = np.random.randint(sites)
    if np.random.random() > _CLOSING_CHANCE or model.sites[site].must_open:
        return NOWHERE
    empty(model, layout, site)
    return site


@routine
def _descend(model: CountModel, layout: Layout, budget: Budget) -> None:
    """Give each customer its best move, or else its best swap, until none improves."""
    sites, customers = model.pair_cost.shape
    cost, customer, unchanged = total_cost(model, layout), 0, 0
    update_marginals(model, layout, 0, sites)
    while unchanged < customers and not out_of_time(budget):
        customer, unchanged = (customer + 1) % customers, unchanged + 1
        source, kind = layout.assignment[customer], model.requests[customer]
        costs, marginal = model.customer_cost[customer], layout.marginal
        target, partner, least = NOWHERE, NOWHERE, -1e-9
        for h in range(sites):
            change = (
                costs[h] - costs[source] + marginal[GAIN, kind, h] + marginal[LOSE, kind, source]
            )
            if h != source and change < least:
                target, least = h, change
        for other in range(customers if target == NOWHERE else 0):
            h = layout.assignment[other]
            if h == source or costs[h] > costs[source]:  # one of any good pair gains by going
                continue
            change = (
                costs[h]
                - costs[source]
                + model.pair_cost[source, other]
                - model.pair_cost[h, other]
            )
            if model.requests[other] != kind:
                change += marginal[TRADE, kind, h] + marginal[TRADE, 1 - kind, source]
            if change < least:
                target, partner, least = h, other, change
        if target == NOWHERE:
            continue
        _swap(model, layout, customer, target, partner)
        after = total_cost(model, layout)
        if after < cost - 1e-9:
            cost, unchanged = after, 0
            update_marginals(model, layout, 0, sites)
        else:
            _swap(model, layout, customer, source, partner)


@routine
def _swap(model: CountModel, layout: Layout, customer: int, target: int, partner: int) -> None:
    if partner != NOWHERE:
        move(model, layout, partner, layout.assignment[customer])
    move(model, layout, customer, target)
