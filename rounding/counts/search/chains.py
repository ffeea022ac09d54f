"""Chains of moves: a customer leaves one site, displaces one at the next, and so on.

Bellman-Ford runs on nodes (site, kind), meaning "this site now passes on a customer of this
kind". A path is a chain, with a single move as the shortest; a cycle is a swap or a rotation.
The marginal costs only propose a chain. It stays if the layout's real cost falls.
"""

from typing import NamedTuple

import numpy as np

from rounding.counts.model import CountModel
from rounding.counts.search.layout import (
    GAIN,
    LOSE,
    NOWHERE,
    TRADE,
    Layout,
    move,
    total_cost,
    update_marginals,
)
from rounding.runtime.arrays import Flags, Floats, Ints
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import allocating, inlined, routine

TOLERANCE = 1e-11  # relative to the plan's cost


class Chains(NamedTuple):
    """Node 2i + kind belongs to site i."""

    step_cost: Floats  # [node, site]: the cheapest move of a customer of that kind to the site
    step_customer: Ints
    distance: Floats  # [node]
    parent: Ints  # [node]
    pending: Flags  # [node]
    worth_below: Floats  # [kind, site]: an arrival any dearer improves nothing
    end_cost: Floats  # [site]: the best chain that ends there
    end_node: Ints  # [site]: that chain's last node
    undo: Ints  # [step, 0 for the customer or 1 for its former site]


@allocating
def new_chains(sites: int) -> Chains:
    nodes = 2 * sites
    return Chains(
        np.empty((nodes, sites)),
        np.empty((nodes, sites), np.int64),
        np.empty(nodes),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.bool_),
        np.empty((2, sites)),
        np.empty(sites),
        np.empty(sites, np.int64),
        np.empty((nodes, 2), np.int64),
    )


@routine
def apply_chains(
    model: CountModel, layout: Layout, chains: Chains, cost: float, budget: Budget
) -> None:
    """Apply chains until none gains. Needs the transport of `total_cost` to be current."""
    sites = len(model.sites)
    while not out_of_time(budget):
        tolerance, before = TOLERANCE * abs(cost), cost
        update_marginals(model, layout, 0, sites)
        _refresh_steps(model, layout, chains, budget)
        cycle_site, cycle_start = _search(layout, chains, tolerance, budget)
        end = cycle_site if cycle_site != NOWHERE else _best_end(chains, tolerance)
        while end != NOWHERE:
            chains.end_cost[end] = np.inf
            steps = _walk(model, layout, chains, chains.end_node[end], end, cycle_start)
            if steps > 0:
                spend(budget, 100 + 12 * sites)
                after = total_cost(model, layout)
                if after < cost - tolerance:
                    cost = after
                else:
                    for step in range(steps):
                        move(model, layout, chains.undo[step, 0], chains.undo[step, 1])
            end = NOWHERE if cycle_site != NOWHERE else _best_end(chains, tolerance)
        if cost >= before:
            return
        total_cost(model, layout)


@inlined
def _refresh_steps(model: CountModel, layout: Layout, chains: Chains, budget: Budget) -> None:
    sites = len(model.sites)
    for i in range(sites):
        tally = layout.tallies[i]
        if not tally.changed:
            continue
        tally.changed = False
        for h in range(sites):
            chains.step_cost[2 * i, h], chains.step_cost[2 * i + 1, h] = np.inf, np.inf
        customer = tally.first
        while customer != NOWHERE:
            node = 2 * i + model.requests[customer]
            costs, here = model.customer_cost[customer], model.customer_cost[customer, i]
            least, who = chains.step_cost[node], chains.step_customer[node]
            for h in range(sites):
                better = costs[h] - here < least[h]
                who[h] = customer if better else who[h]
                least[h] = costs[h] - here if better else least[h]
            customer = layout.links[customer, 1]
        chains.step_cost[2 * i, i], chains.step_cost[2 * i + 1, i] = np.inf, np.inf
        spend(budget, (tally.customers + 2) * (6 + 0.3 * sites))


@inlined
def _search(layout: Layout, chains: Chains, tolerance: float, budget: Budget) -> tuple[int, int]:
    """Label the nodes. Stops at a negative cycle, and returns its site and first node."""
    sites, marginal = len(layout.tallies), layout.marginal
    for i in range(sites):
        chains.end_cost[i] = -tolerance
        for kind in range(2):
            node = 2 * i + kind
            chains.distance[node], chains.parent[node] = marginal[LOSE, kind, i], NOWHERE
            chains.pending[node] = marginal[LOSE, kind, i] < np.inf
        _update_worth(layout, chains, i, tolerance)
    spend(budget, 100 + 60 * sites)
    for _ in range(2 * sites):
        scanned = 0
        for node in range(2 * sites):
            if not chains.pending[node]:
                continue
            chains.pending[node] = False
            scanned += 1
            kind, start = node % 2, chains.distance[node]
            steps, worth = chains.step_cost[node], chains.worth_below[kind]
            for h in range(sites):
                arrival = start + steps[h]
                if arrival >= worth[h]:
                    continue
                earlier = _visit_on_path(chains, node, h)
                if earlier == NOWHERE:
                    _arrive(layout, chains, node, h, arrival, tolerance)
                    continue
                gain = _cycle_cost(layout, chains, earlier, node, h)
                if gain < -tolerance:
                    chains.end_cost[h], chains.end_node[h] = gain, node
                    spend(budget, scanned * (15 + sites))
                    return h, earlier
        spend(budget, scanned * (15 + sites))
        if scanned == 0:
            break
    return NOWHERE, NOWHERE


@inlined
def _update_worth(layout: Layout, chains: Chains, i: int, tolerance: float) -> None:
    marginal = layout.marginal
    for kind in range(2):
        worth = -np.inf
        if layout.tallies[i].is_open:
            worth = chains.end_cost[i] - marginal[GAIN, kind, i]
            if marginal[LOSE, kind, i] < np.inf:
                worth = max(worth, chains.distance[2 * i + kind] - tolerance)
            if marginal[LOSE, 1 - kind, i] < np.inf:
                traded = chains.distance[2 * i + 1 - kind] - marginal[TRADE, kind, i]
                worth = max(worth, traded - tolerance)
        chains.worth_below[kind, i] = worth


@inlined
def _arrive(
    layout: Layout, chains: Chains, node: int, h: int, arrival: float, tolerance: float
) -> None:
    kind, marginal = node % 2, layout.marginal
    if arrival + marginal[GAIN, kind, h] < chains.end_cost[h]:
        chains.end_cost[h], chains.end_node[h] = arrival + marginal[GAIN, kind, h], node
    for passed in range(2):
        distance = arrival + (marginal[TRADE, kind, h] if passed != kind else 0.0)
        onward = 2 * h + passed
        if marginal[LOSE, passed, h] < np.inf and distance < chains.distance[onward] - tolerance:
            chains.distance[onward], chains.parent[onward] = distance, node
            chains.pending[onward] = True
    _update_worth(layout, chains, h, tolerance)


@inlined
def _visit_on_path(chains: Chains, node: int, site: int) -> int:
    while node != NOWHERE and node // 2 != site:
        node = chains.parent[node]
    return node


@inlined
def _cycle_cost(layout: Layout, chains: Chains, first: int, last: int, site: int) -> float:
    cost, node, onward = 0.0, last, first
    while True:
        cost += chains.step_cost[node, site]
        if node % 2 != onward % 2:
            cost += layout.marginal[TRADE, node % 2, site]
        if node == first:
            return cost
        node, onward, site = chains.parent[node], node, node // 2


@inlined
def _best_end(chains: Chains, tolerance: float) -> int:
    best, least = NOWHERE, -tolerance
    for i in range(len(chains.end_cost)):
        if chains.end_cost[i] < least:
            best, least = i, chains.end_cost[i]
    return best


@inlined
def _walk(
    model: CountModel, layout: Layout, chains: Chains, last: int, end: int, first: int
) -> int:
    """Make a chain's moves, unless an earlier chain touched its sites. Returns how many."""
    node, touched = last, layout.tallies[end].changed
    while True:
        touched |= layout.tallies[node // 2].changed
        if node == first or chains.parent[node] == NOWHERE:
            break
        node = chains.parent[node]
    if touched:
        return 0
    first, node, target, steps = node, last, end, 0
    while True:
        customer = chains.step_customer[node, target]
        chains.undo[steps, 0], chains.undo[steps, 1] = customer, node // 2
        move(model, layout, customer, target)
        steps += 1
        if node == first:
            return steps
        node, target = chains.parent[node], node // 2
