"""Which site a search should open or close next."""

from typing import NamedTuple

import numpy as np

from rounding.model.problem import PlanArrays, Problem, total_capacities
from rounding.model.rules import capacity_deficit
from rounding.model.sinks import total_capacity
from rounding.runtime.arrays import Flags, Floats, Ints, Records
from rounding.runtime.jit import routine

NO_SITE = -1


class SiteChangeParameters(NamedTuple):
    only_close: float = 0.12  # the chance that a change only closes a site
    only_open: float = 0.12  # otherwise one site replaces another
    nearby: float = 0.7  # the chance that it replaces one whose customers it would win
    again: float = 0.25  # the chance of one more change, before the outcome is judged
    temperature: float = 0.5  # at first, in typical costs; it falls to 0 as the work is spent
    patience: int = 3  # failures in a row, for each swap of two sites that is possible


SITE_CHANGES = SiteChangeParameters()


def changed_sites(
    problem: Problem, costs: Floats, plan: PlanArrays, weights: Floats, rng: np.random.Generator
) -> Flags:
    """The plan's open sites after one random change or a few. `costs` are [site, customer].

    `weights[0, site]` is how often to try it open, and `weights[1, site]` closed.
    """
    is_open, rules, chances = plan.is_open.copy(), problem.rules[0], SITE_CHANGES
    while True:
        choice, to_open, to_close = rng.random(), weights[0] * ~is_open, weights[1] * is_open
        limit = rules.min_open_sites if choice < chances.only_close else rules.max_open_sites
        choice = 1.0 if np.count_nonzero(is_open) == limit else choice
        if choice > chances.only_close and (new := _draw(to_open, rng)) is not None:
            is_open[new] = True
            if rng.random() < chances.nearby:
                now = costs[plan.assignment, np.arange(len(plan.assignment))]
                to_close *= np.bincount(plan.assignment, costs[new] < now, len(is_open))
        closes = not 0 < choice - chances.only_close < chances.only_open
        if closes and (old := _draw(to_close, rng)) is not None:
            is_open[old] = False
        if rng.random() >= chances.again:
            return is_open


def allows_sites(problem: Problem, is_open: Flags) -> bool:
    sites, rules = problem.sites, problem.rules[0]
    return bool(
        rules.min_open_sites <= is_open.sum() <= rules.max_open_sites
        and total_capacities(sites) @ is_open >= rules.required_capacity
        and sites["min_customers"] @ is_open <= problem.pair_cost.shape[1]
        and is_open[sites["must_open"]].all()
    )


def _draw(weights: Floats, rng: np.random.Generator) -> int | None:
    sums = weights.cumsum()
    return int(sums.searchsorted(rng.random() * sums[-1], "right")) if sums[-1] else None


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
