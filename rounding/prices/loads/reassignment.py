"""Moves and swaps of customers between open sites, by descent and by simulated annealing.

A site's cost is linear in any one customer's probability, so its slope says what a move costs.
"""

import numpy as np

from rounding.methods.annealing import is_accepted
from rounding.methods.moves import (
    NOBODY,
    Candidates,
    add_candidate,
    draw_move,
    new_candidates,
    would_list,
)
from rounding.model.problem import UNPLACED, PlanArrays
from rounding.model.rules import missing_customers
from rounding.prices.loads.model import LoadModel
from rounding.prices.loads.state import (
    Loading,
    curvature,
    give_plan,
    new_loading,
    place,
    slope_without,
    take_plan,
    total_cost,
    unplace,
)
from rounding.prices.parameters import ON_LOADS
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Budget, exhausted, out_of_time, spend
from rounding.runtime.jit import inlined, kernel, routine
from rounding.runtime.primitives import random_fraction

_TOLERANCE = 1e-10  # relative to the costs of the two sites
_PROPOSAL_WORK = 45


@inlined
def cost_of_staying(model: LoadModel, state: Loading, customer: int) -> float:
    i, p = state.assignment[customer], model.probability[customer]
    return model.customer_cost[customer, i] + p * slope_without(model, state, i, p)


@inlined
def cost_of_joining(model: LoadModel, state: Loading, customer: int, i: int) -> float:
    return model.customer_cost[customer, i] + model.probability[customer] * state.loads[i].slope


@inlined
def can_leave(model: LoadModel, state: Loading, customer: int) -> bool:
    i = state.assignment[customer]
    return not missing_customers(model.sites[i], state.loads[i].customers - 1)


@inlined
def has_room(model: LoadModel, state: Loading, i: int) -> bool:
    return state.loads[i].customers < model.sites[i].max_customers


@inlined
def _cost_of_swap(model: LoadModel, state: Loading, customer: int, partner: int) -> float:
    i, h = state.assignment[customer], state.assignment[partner]
    p, q = model.probability[customer], model.probability[partner]
    mine, theirs = model.customer_cost[customer], model.customer_cost[partner]
    change = mine[h] - mine[i] + theirs[i] - theirs[h]
    return change + (q - p) * (
        slope_without(model, state, i, p) - slope_without(model, state, h, q)
    )


@routine
def exchange(
    model: LoadModel, state: Loading, customer: int, target: int, partner: int, budget: Budget
) -> None:
    """Move the customer, and the partner, if there is one, the other way."""
    source = state.assignment[customer]
    unplace(model, state, customer, budget)
    if partner != NOBODY:
        unplace(model, state, partner, budget)
        place(model, state, partner, source, budget)
    place(model, state, customer, target, budget)


@routine
def descend_loads(model: LoadModel, state: Loading, staying: Floats, budget: Budget) -> None:
    """Until no unsettled site gains by a move or a swap. `staying` is scratch, per customer."""
    sites, customers = model.pair_cost.shape
    for customer in range(customers):
        staying[customer] = cost_of_staying(model, state, customer)
    spend(budget, 6 * customers)
    for _ in range(ON_LOADS.most_sweeps):
        looked = 0
        for i in range(sites):
            if state.loads[i].is_unsettled and state.loads[i].is_open and not exhausted(budget):
                state.loads[i].is_unsettled, looked = False, looked + 1
                _settle(model, state, staying, i, budget)
        if looked == 0:
            return


@inlined
def _settle(model: LoadModel, state: Loading, staying: Floats, i: int, budget: Budget) -> None:
    sites, customers = model.pair_cost.shape
    load, at = state.loads[i], 0
    spend(budget, 50 + 1.5 * customers + load.customers * (15 + 2 * sites))
    while at < load.customers:
        customer, at = state.members[i, at], at + 1
        costs, p = model.customer_cost[customer], model.probability[customer]
        staying[customer] = cost_of_staying(model, state, customer)
        reach = staying[customer] + p * ON_LOADS.swap_reach * curvature(state, i)
        for h in range(sites):
            other = state.loads[h]
            if other.is_open and h != i:
                cost = costs[h] + p * (other.slope - ON_LOADS.swap_reach * curvature(state, h))
                if cost < reach and _improve(model, state, customer, h, budget):
                    staying[customer] = cost_of_staying(model, state, customer)
                    break
    costs, slope = model.pair_cost[i], load.slope
    for customer in range(customers):
        gains = costs[customer] + model.probability[customer] * slope < staying[customer]
        is_elsewhere = state.assignment[customer] != i
        if gains and is_elsewhere and _improve(model, state, customer, i, budget):
            staying[customer], slope = cost_of_staying(model, state, customer), load.slope


@routine
def _improve(model: LoadModel, state: Loading, customer: int, target: int, budget: Budget) -> bool:
    """Make the best move or swap of this customer to this site, if it gains."""
    if exhausted(budget):
        return False
    source, partner, least = state.assignment[customer], NOBODY, np.inf
    here, there = state.loads[source], state.loads[target]
    before = here.cost + there.cost
    tolerance = _TOLERANCE * before
    if can_leave(model, state, customer) and has_room(model, state, target):
        least = cost_of_joining(model, state, customer, target)
        least -= cost_of_staying(model, state, customer)
    if least >= -tolerance:
        exactly = here.is_rough * here.customers + there.is_rough * there.customers
        spend(budget, 30 + (9 + exactly) * there.customers)
        for other in state.members[target, : there.customers]:
            change = _cost_of_swap(model, state, customer, other)
            if change < least:
                partner, least = other, change
    if least >= -tolerance:
        return False
    were_unsettled = here.is_unsettled, there.is_unsettled
    exchange(model, state, customer, target, partner, budget)
    if here.cost + there.cost < before - tolerance:
        return True
    exchange(model, state, customer, source, partner, budget)  # the series misjudged it
    here.is_unsettled, there.is_unsettled = were_unsettled
    return False


@routine
def place_cheapest(model: LoadModel, state: Loading, customer: int, budget: Budget) -> bool:
    """Returns False if every open site is forbidden or full."""
    best, least = UNPLACED, np.inf
    for i in range(len(state.loads)):
        cost = cost_of_joining(model, state, customer, i)
        if state.loads[i].is_open and cost < least and has_room(model, state, i):
            best, least = i, cost
    spend(budget, 2 * len(state.loads))
    if best != UNPLACED:
        place(model, state, customer, best, budget)
    return best != UNPLACED


@kernel
def anneal(
    model: LoadModel, plan: PlanArrays, hottest: float, work: float, seed: int, budget: Budget
) -> float:
    """Improve a feasible plan's assignment in place, and return its cost in the model."""
    customers = len(plan.assignment)
    state, staying = new_loading(model), np.empty(customers)
    near = new_candidates(customers, ON_LOADS.near)
    take_plan(model, state, plan, budget)
    least, draw, count = total_cost(model, state), 0, 0
    for stage in range(ON_LOADS.stages):
        temperature = hottest * ON_LOADS.cooling ** (stage / (ON_LOADS.stages - 1))
        if stage % (ON_LOADS.stages // 3) == 0:
            count = _list_near(model, state, temperature, near, budget)
        if count == 0 or exhausted(budget):
            break
        end = budget.work_left[0] - work / ON_LOADS.stages
        while budget.work_left[0] > end and not out_of_time(budget):
            draw += 2
            spend(budget, _PROPOSAL_WORK)
            fraction = random_fraction(seed, draw)
            customer, target, fraction = draw_move(near, count, state.assignment, fraction)
            members = state.members[target, : state.loads[target].customers]
            partner, change = NOBODY, np.inf
            if fraction < ON_LOADS.swap_chance and len(members):
                partner = members[int(fraction / ON_LOADS.swap_chance * len(members))]
                change = _cost_of_swap(model, state, customer, partner)
            elif can_leave(model, state, customer) and has_room(model, state, target):
                change = cost_of_joining(model, state, customer, target)
                change -= cost_of_staying(model, state, customer)
            if is_accepted(change, temperature, seed, draw + 1):
                exchange(model, state, customer, target, partner, budget)
    descend_loads(model, state, staying, budget)
    if total_cost(model, state) < least:
        give_plan(state, plan)
    return min(least, total_cost(model, state))


@routine
def _list_near(
    model: LoadModel, state: Loading, temperature: float, near: Candidates, budget: Budget
) -> int:
    """Returns how many customers are active."""
    (sites, customers), count = model.pair_cost.shape, 0
    for customer in range(customers):
        own, p = state.assignment[customer], model.probability[customer]
        reach = cost_of_staying(model, state, customer) + ON_LOADS.reach * temperature
        reach += 2 * ON_LOADS.swap_reach * p * curvature(state, own)
        near.sites[customer, 0], near.counts[customer], near.active[count] = own, 1, customer
        for i in range(sites):
            cost = cost_of_joining(model, state, customer, i)
            is_near = i != own and state.loads[i].is_open and cost < reach
            if is_near and would_list(near, customer, cost):
                add_candidate(near, customer, i, cost)
        count += near.counts[customer] > 1
    spend(budget, customers * (20 + 3 * sites))
    return count
