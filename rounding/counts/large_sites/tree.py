"""Best-first branch and bound on an uncapacitated problem with few sites and many customers.

Any prices give the Lagrangian bound, but a subgradient would need hundreds of steps to find good
ones. Here they follow from how open each site is: a customer's price is the cost at which its
cheapest sites' openings add up to 1. With that step smoothed, a few Newton steps on the openings
settle a node, which is stored as those openings alone.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.counts.parameters import NEWTON
from rounding.methods.node_queue import NodeQueue, free_slot, lowest_bound, new_queue, pop, push
from rounding.model.uncapacitated import Lists, Uncapacitated
from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.budget import Budget, exhausted, spend
from rounding.runtime.jit import inlined, kernel, routine, summing
from rounding.runtime.primitives import copy

_CLOSED, _OPEN = -1.0, 2.0  # in place of an opening, for a site that a branch has decided
_LARGEST_MOVE = 1e6  # before it is shortened; an infinite one would make NaN of the others
_TINY = 1e-300  # keeps a divisor above 0
_ROUNDING_ERROR = 1e-11  # relative to the size of the terms; taken off every bound


class Relaxed(NamedTuple):
    """One node's openings, and what follows from them."""

    opening: Floats  # [site]
    prices: Floats  # [customer]
    offered: Floats  # [site]: what customers would pay it beyond their costs
    curvature: Floats  # [site]: how fast that falls as it opens
    reduced: Floats  # [site]: its opening cost less what it is offered, unsmoothed


def new_relaxed(problem: Uncapacitated, opening: Floats) -> Relaxed:
    return Relaxed(opening, np.empty(len(problem.fallback)), *np.empty((3, len(opening))))


@kernel
def relax_root(problem: Uncapacitated, relaxed: Relaxed, budget: Budget) -> float:
    return _settle(problem, relaxed, NEWTON.root_steps, budget)


@kernel
def branch_on_sites(
    problem: Uncapacitated,
    relaxed: Relaxed,
    slots: int,
    cutoff: float,
    latest: Floats,
    budget: Budget,
) -> float:
    """A bound of up to `cutoff`, which `latest` follows. `by_customer` only sets the prices, so it
    may leave sites out."""
    queue, splits, parent = new_queue(slots), np.empty(slots, np.int64), relaxed.opening.copy()
    openings = np.empty((slots, len(parent)), np.float32)
    _keep(queue, openings, splits, relaxed, _settle(problem, relaxed, NEWTON.node_steps, budget))
    while lowest_bound(queue) < cutoff and free_slot(queue, 0) >= 0 and not exhausted(budget):
        bound, site = lowest_bound(queue), splits[queue.slot[0]]
        latest[0] = max(latest[0], bound)
        if site < 0:
            break
        copy(openings[pop(queue)], parent)
        for side in (_CLOSED, _OPEN):
            parent[site] = side
            copy(parent, relaxed.opening)
            child = max(_settle(problem, relaxed, NEWTON.node_steps, budget), bound)
            if child < cutoff:
                _keep(queue, openings, splits, relaxed, child)
    return min(lowest_bound(queue), cutoff)


@routine
def _settle(problem: Uncapacitated, relaxed: Relaxed, steps: int, budget: Budget) -> float:
    y, moves = relaxed.opening, relaxed.offered
    for step in range(steps):
        _set_prices(problem.fallback, problem.by_customer, relaxed, budget)
        longest = NEWTON.longest_step * NEWTON.shortening**step
        together, total = 0.0, 0.0
        for i in range(len(y)):
            curvature = max(relaxed.curvature[i], abs(problem.opening[i]), _TINY)
            curvature = max(curvature, relaxed.offered[i] / _LARGEST_MOVE)
            moves[i] = (relaxed.offered[i] - problem.opening[i]) / curvature
            if 0 < y[i] < 1:
                together, total = together + y[i] * moves[i], total + y[i]
        together /= max(total, 1)
        for i in range(len(y)):
            if 0 <= y[i] <= 1:
                move = NEWTON.damping * (moves[i] - together) + NEWTON.joint_damping * together
                y[i] = min(max(y[i] + min(max(move, -longest), longest), 0.0), 1.0)
    return _bound_at(problem, relaxed, budget)


@inlined
def _set_prices(fallback: Floats, lists: Lists, relaxed: Relaxed, budget: Budget) -> None:
    y, visited = relaxed.opening, 0
    for i in range(len(y)):
        relaxed.offered[i], relaxed.curvature[i] = 0.0, 0.0
    for customer in range(len(fallback)):
        first, stop = np.uint64(lists.starts[customer]), np.uint64(lists.starts[customer + 1])
        end, total = first, 0.0
        while end < stop and total < 1 + NEWTON.width:
            total += max(y[lists.items[end]], 0.0)
            end += np.uint64(1)
        above = lists.costs[end] if end < stop else fallback[customer]
        offered, curvature, visited = 0.0, 0.0, visited + int(end - first)
        while end > first:
            end -= np.uint64(1)
            site, rise = lists.items[end], above - lists.costs[end]
            share = 0.5 + (1 - total) * (0.5 / NEWTON.width)
            offered += rise * min(max(share, 0.0), 1.0)
            curvature += rise * (0.5 / NEWTON.width) * (0 < share < 1)
            relaxed.offered[site] += offered
            relaxed.curvature[site] += curvature
            above, total = lists.costs[end], total - max(y[site], 0.0)
        relaxed.prices[customer] = above + offered
    spend(budget, 8 * len(fallback) + 3 * visited)


@inlined
def _bound_at(problem: Uncapacitated, relaxed: Relaxed, budget: Budget) -> float:
    """Valid at any prices, whatever the smoothing did."""
    own, bound, size = problem.by_site, problem.constant, abs(problem.constant)
    for customer in range(len(relaxed.prices)):
        price = relaxed.prices[customer] = min(relaxed.prices[customer], problem.fallback[customer])
        bound, size = bound + price, size + abs(price)
    for i in range(len(relaxed.opening)):
        reduced = problem.opening[i]
        if relaxed.opening[i] != _CLOSED:
            reduced -= _offered_to(own, i, relaxed.prices)
            bound += reduced if relaxed.opening[i] == _OPEN else min(reduced, 0.0)
        relaxed.reduced[i] = reduced
    spend(budget, len(own.items) * 0.4)
    return bound - _ROUNDING_ERROR * size


@summing
def _offered_to(by_site: Lists, i: int, prices: Floats) -> float:
    first, stop, total = by_site.starts[i], by_site.starts[i + 1], 0.0
    customers, costs = by_site.items[first:stop], by_site.costs[first:stop]
    for at in range(len(costs)):
        total += max(prices[customers[at]] - costs[at], 0.0)
    return total


@routine
def _keep(queue: NodeQueue, openings: Any, splits: Ints, relaxed: Relaxed, bound: float) -> None:
    """Store the node with the site to branch on, or -1."""
    slot, highest = free_slot(queue, 0), 0.0
    splits[slot] = -1
    for i in range(len(relaxed.opening)):
        y = openings[slot, i] = relaxed.opening[i]
        score = y * (1 - y) * relaxed.curvature[i] + max(-relaxed.reduced[i], 0.0)
        if 0 <= y <= 1 and score > highest:
            splits[slot], highest = i, score
    push(queue, bound)
