"""Greedy completion of a partial layout, so that only counts of customers can still be wrong."""

import numpy as np

from rounding.counts.model import CountModel
from rounding.counts.search.layout import GAIN, NOWHERE, Layout, move, total_cost, update_marginals
from rounding.methods.site_changes import least_missed
from rounding.model.rules import capacity_deficit, missing_customers, spare_openings
from rounding.model.sinks import total_capacity
from rounding.runtime.jit import inlined, routine


@routine
def complete(model: CountModel, layout: Layout, tabu: int) -> bool:
    """Open enough capacity and place every customer, without opening the tabu site."""
    for i in range(len(model.sites)):
        layout.tallies[i].is_open |= model.sites[i].must_open
    is_open = layout.tallies["is_open"]
    deficit = capacity_deficit(model.rules, model.sites, is_open)
    while deficit > 0:
        i = _cheapest_capacity(model, layout, deficit, tabu)
        if i == NOWHERE:
            return False
        layout.tallies[i].is_open = True
        deficit -= total_capacity(model.sites[i])
    for _ in range(-spare_openings(model.rules, is_open)[0]):
        i = _cheapest_opening(model, layout, tabu)
        if i == NOWHERE:
            return False
        layout.tallies[i].is_open = True
    while _place_everyone(model, layout, tabu):
        if spare_openings(model.rules, is_open)[1] >= 0:
            return True
        i = least_missed(model.rules, model.sites, model.customer_cost, is_open, layout.assignment)
        if i == NOWHERE:
            break
        empty(model, layout, i)
    return False


@inlined
def _place_everyone(model: CountModel, layout: Layout, tabu: int) -> bool:
    sites, customers = model.pair_cost.shape
    total_cost(model, layout)
    update_marginals(model, layout, 0, sites)
    for customer in range(customers):
        if layout.assignment[customer] == NOWHERE:
            i = _cheapest_place(model, layout, customer, tabu)
            if i == NOWHERE:
                return False
            move(model, layout, customer, i)
            update_marginals(model, layout, i, i + 1)
    return True


@routine
def fill_minimums(model: CountModel, layout: Layout) -> None:
    """Bring sites up to their minimums with the cheapest customers that others can spare."""
    for i in range(len(model.sites)):
        tally = layout.tallies[i]
        for _ in range(missing_customers(model.sites[i], tally.customers) if tally.is_open else 0):
            best, least = NOWHERE, np.inf
            for customer in range(len(layout.assignment)):
                at = layout.assignment[customer]
                cost = model.pair_cost[i, customer] - model.pair_cost[at, customer]
                can_leave = not missing_customers(model.sites[at], layout.tallies[at].customers - 1)
                if cost < least and can_leave:
                    best, least = customer, cost
            if best == NOWHERE:
                break
            move(model, layout, best, i)


@routine
def empty(model: CountModel, layout: Layout, site: int) -> None:
    """Close a site and leave its customers unplaced."""
    tally = layout.tallies[site]
    while tally.first != NOWHERE:
        move(model, layout, tally.first, NOWHERE)
    tally.is_open, tally.pair_cost = False, 0.0


@inlined
def _cheapest_capacity(model: CountModel, layout: Layout, deficit: float, tabu: int) -> int:
    """The closed site with the least cost per unit of useful capacity."""
    best, least = NOWHERE, np.inf
    for i in range(len(model.sites)):
        site = model.sites[i]
        if layout.tallies[i].is_open or i == tabu or total_capacity(site) == 0:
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
def _cheapest_opening(model: CountModel, layout: Layout, tabu: int) -> int:
    """The closed site that costs least, after what customers would save there."""
    best, least = NOWHERE, np.inf
    for i in range(len(model.sites)):
        if layout.tallies[i].is_open or i == tabu:
            continue
        cost, allowed = model.sites[i].opening_cost, 0
        for customer in range(len(layout.assignment)):
            there, at = model.pair_cost[i, customer], layout.assignment[customer]
            allowed += there < np.inf
            cost += 0.0 if at == NOWHERE else min(there - model.pair_cost[at, customer], 0.0)
        if allowed >= model.sites[i].min_customers and cost < least:
            best, least = i, cost
    return best


@inlined
def _cheapest_place(model: CountModel, layout: Layout, customer: int, tabu: int) -> int:
    costs, gain = model.customer_cost[customer], layout.marginal[GAIN, model.requests[customer]]
    best, least = NOWHERE, np.inf
    for i in range(len(costs)):
        if costs[i] + gain[i] < least:
            best, least = i, costs[i] + gain[i]
    if best == NOWHERE:  # every open site is forbidden
        for i in range(len(costs)):
            cost = costs[i] + model.sites[i].opening_cost
            if i != tabu and cost < least:
                best, least = i, cost
    return best
