"""Which site a search should open or close next."""

from typing import NamedTuple

import numpy as np

from rounding.model.problem import PlanArrays
from rounding.model.rules import allows_open_sites, capacity_deficit, spare_openings
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Flags, Floats, Ints, Records
from rounding.runtime.jit import brief_kernel, routine
from rounding.runtime.primitives import random_fraction

NO_SITE = -1


class SiteChangeParameters(NamedTuple):
    only_close: float = 0.12  # the chance that a change only closes a site
    only_open: float = 0.12  # otherwise one site replaces another
    nearby: float = 0.7  # the chance that it replaces one whose customers it would win
    again: float = 0.25  # the chance of one more change, before the outcome is judged
    temperature: float = 0.5  # at first, in typical costs; it falls to 0 as the work is spent
    patience: int = 3  # failures in a row, for each swap of two sites that is possible


SITE_CHANGES = SiteChangeParameters()


@brief_kernel
def changed_sites(
    rules: Records, costs: Floats, plan: PlanArrays, weights: Floats, seed: int
) -> Flags:
    """The plan's open sites after one random change or a few. `costs` are [site, customer].

    `weights[0, site]` is how often to try it open, and `weights[1, site]` closed.
    """
    is_open, chances, draw = plan.is_open.copy(), np.empty(len(costs)), 0
    while draw == 0 or random_fraction(seed, draw + 4) < SITE_CHANGES.again:
        draw += 5
        choice, new = random_fraction(seed, draw), NO_SITE
        may_close, may_open = spare_openings(rules, is_open)
        choice = choice if (may_close if choice < SITE_CHANGES.only_close else may_open) else 1.0
        if choice > SITE_CHANGES.only_close:
            for i in range(len(costs)):
                chances[i] = weights[0, i] * (not is_open[i])
            new = _draw(chances, random_fraction(seed, draw + 1))
        is_nearby = new != NO_SITE and random_fraction(seed, draw + 2) < SITE_CHANGES.nearby
        for i in range(len(costs)):
            chances[i] = weights[1, i] * is_open[i] * (not is_nearby)
        for customer in range(costs.shape[1] if is_nearby else 0):
            i = plan.assignment[customer]
            chances[i] += weights[1, i] * is_open[i] * (costs[new, customer] < costs[i, customer])
        closes = not 0 < choice - SITE_CHANGES.only_close < SITE_CHANGES.only_open
        for i in new, _draw(chances, random_fraction(seed, draw + 3)) if closes else NO_SITE:
            if i != NO_SITE:
                is_open[i] = not is_open[i]
    return is_open


@routine
def _draw(chances: Floats, fraction: float) -> int:
    left, drawn = 0.0, NO_SITE
    for chance in chances:
        left += fraction * chance
    for i in range(len(chances)):
        if chances[i] > 0 and left >= 0:
            drawn, left = i, left - chances[i]
    return drawn


@brief_kernel
def allows_sites(rules: Records, sites: Records, is_open: Flags, customers: int) -> bool:
    """As far as can be told without assigning the customers."""
    for i in range(len(sites)):
        customers -= sites[i].min_customers * is_open[i]
    return customers >= 0 and allows_open_sites(rules, sites, is_open)


@routine
def least_missed(
    rules: Records, sites: Records, customer_cost: Floats, is_open: Flags, assignment: Ints
) -> int:
    """Of the open sites that the rules can spare, the one whose customers lose least."""
    spare, best, least = -capacity_deficit(rules, sites, is_open), NO_SITE, np.inf
    for i in range(len(sites)):
        if not is_open[i] or sites[i].must_open or total_capacity(sites[i]) > spare:
            continue
        loss = -sites[i].opening_cost
        for customer in range(len(assignment)):
            if assignment[customer] == i:
                costs, elsewhere = customer_cost[customer], np.inf
                for h in range(len(costs)):
                    elsewhere = min(elsewhere, costs[h] if is_open[h] and h != i else np.inf)
                loss += elsewhere - costs[i]
        if loss < least:
            best, least = i, loss
    return best
