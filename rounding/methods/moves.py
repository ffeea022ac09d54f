"""Random moves and swaps of customers between sites, and the lists that they are drawn from.

A search's `state` has an `assignment`, each site's `members`, and each customer's `place` in them.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.model.problem import UNPLACED
from rounding.runtime.arrays import Floats, Ints, Record
from rounding.runtime.jit import allocating, inlined

NOBODY = -1


@inlined
def enter(state: Any, site: Record, customer: int, i: int) -> None:
    """`site` is the state's record for site i, which counts its `customers`."""
    state.assignment[customer], state.place[customer] = i, site.customers
    state.members[i, site.customers] = customer
    site.customers += 1


@inlined
def leave(state: Any, site: Record, customer: int) -> None:
    i, site.customers = state.assignment[customer], site.customers - 1
    last = state.members[i, site.customers]
    state.members[i, state.place[customer]], state.place[last] = last, state.place[customer]
    state.assignment[customer] = UNPLACED


class Candidates(NamedTuple):
    """The few sites that each customer tries."""

    sites: Ints  # [customer, rank]: its own site when it was listed, then others, cheapest first
    counts: Ints  # [customer]
    costs: Floats  # [rank]: of the customer that is being listed
    active: Ints  # the customers that have another site


@allocating
def new_candidates(customers: int, others: int) -> Candidates:
    sites, counts = np.empty((customers, others + 1), np.int64), np.empty(customers, np.int64)
    return Candidates(sites, counts, np.empty(others + 1), np.empty(customers, np.int64))


@inlined
def would_list(near: Candidates, customer: int, cost: float) -> bool:
    return near.counts[customer] < len(near.costs) or cost < near.costs[-1]


@inlined
def add_candidate(near: Candidates, customer: int, i: int, cost: float) -> None:
    """For a cost that it `would_list`."""
    row, at = near.sites[customer], min(near.counts[customer], len(near.costs) - 1)
    near.counts[customer] = at + 1
    while at > 1 and cost < near.costs[at - 1]:
        row[at], near.costs[at], at = row[at - 1], near.costs[at - 1], at - 1
    row[at], near.costs[at] = i, cost


@inlined
def draw_move(
    near: Candidates, active: int, assignment: Ints, fraction: float
) -> tuple[int, int, float]:
    """One of the first `active` customers and another site for it, a cheaper one more often.

    Each choice leaves a fresh fraction for the next, and the last is returned.
    """
    choice = fraction * active
    customer, choice = near.active[int(choice)], choice - int(choice)
    choice = choice * choice * (near.counts[customer] - 1)
    target = near.sites[customer, 1 + int(choice)]
    target = near.sites[customer, 0] if target == assignment[customer] else target
    return customer, target, choice - int(choice)


@inlined
def draw_partner(near: Candidates, members: Ints, source: int, fraction: float, tries: int) -> int:
    """One of these members that has `source` among its candidates, or NOBODY."""
    for _ in range(tries):
        choice = fraction * len(members)
        partner, fraction = members[int(choice)], choice - int(choice)
        is_listed = False
        for at in range(near.counts[partner]):
            is_listed |= near.sites[partner, at] == source
        if is_listed:
            return partner
    return NOBODY
