"""Greedy completion of a partial layout, so that only minimums can still be broken."""

import numpy as np

from rounding.count_model import CountModel, total_capacity
from rounding.jit import inlined, routine
from rounding.search.layout import GAIN, NOWHERE, Layout, move, total_cost, update_marginals


@routine
def complete(model: CountModel, layout: Layout, shunned: int) -> bool:
    """Open enough capacity and place every customer, without opening the shunned site."""
    sites, customers = model.pair_cost.shape
    capacity = 0
    for i in range(sites):
        layout.loads[i].is_open |= model.sites[i].must_open
        capacity += total_capacity(model.sites[i]) * layout.loads[i].is_open
    while capacity < customers:
        i = _cheapest_capacity(model, layout, customers - capacity, shunned)
        if i == NOWHERE:
            return False
        layout.loads[i].is_open = True
        capacity += total_capacity(model.sites[i])
    total_cost(model, layout)
    update_marginals(model, layout, 0, sites)
    for customer in range(customers):
        if layout.assignment[customer] == NOWHERE:
            i = _cheapest_place(model, layout, customer, shunned)
            if i == NOWHERE:
                return False
            move(model, layout, customer, i)
            update_marginals(model, layout, i, i + 1)
    return True


@routine
def empty(model: CountModel, layout: Layout, site: int) -> None:
    """Close a site and leave its customers unplaced."""
    load = layout.loads[site]
    while load.first != NOWHERE:
        move(model, layout, load.first, NOWHERE)
    load.is_open, load.pair_cost = False, 0.0


@inlined
def _cheapest_capacity(model: CountModel, layout: Layout, deficit: int, shunned: int) -> int:
    """The closed site with the least cost per unit of useful capacity."""
    best, least = NOWHERE, np.inf
    for i in range(len(model.sites)):
        site = model.sites[i]
        if layout.loads[i].is_open or i == shunned or total_capacity(site) == 0:
            continue
        allowed, nearest = 0, np.inf
        for customer in range(len(layout.assignment)):
            cost, at = model.pair_cost[i, customer], layout.assignment[customer]
            if cost < np.inf:
                allowed += 1
                if at != NOWHERE:
                    nearest = min(nearest, max(cost - model.pair_cost[at, customer], 0.0))
        if allowed >= site.min_customers:
            cost = site.opening_cost + (site.min_customers * nearest if nearest < np.inf else 0.0)
            cost /= min(total_capacity(site), deficit)
            if cost < least:
                best, least = i, cost
    return best


@inlined
def _cheapest_place(model: CountModel, layout: Layout, customer: int, shunned: int) -> int:
    costs, gain = model.customer_cost[customer], layout.marginal[GAIN, model.requests[customer]]
    best, least = NOWHERE, np.inf
    for i in range(len(costs)):
        if costs[i] + gain[i] < least:
            best, least = i, costs[i] + gain[i]
    if best == NOWHERE:  # every open site is forbidden
        for i in range(len(costs)):
            cost = costs[i] + model.sites[i].opening_cost
            if i != shunned and cost < least:
                best, least = i, cost
    return best
