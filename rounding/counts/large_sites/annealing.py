"""Which sites to open in an uncapacitated problem, by annealing."""

import numpy as np

from rounding.counts.parameters import LARGE_SITES
from rounding.methods.annealing import is_accepted
from rounding.model.uncapacitated import Lists, Uncapacitated
from rounding.runtime.arrays import Flags, Floats, Ints
from rounding.runtime.budget import Budget, exhausted, spend
from rounding.runtime.jit import inlined, kernel, routine
from rounding.runtime.primitives import copy, random_fraction


@kernel
def anneal_openings(
    problem: Uncapacitated,
    candidates: Ints,
    best: Flags,
    hottest: float,
    flips: int,
    seed: int,
    budget: Budget,
) -> None:
    """Improve `best` in place, by opening and closing the candidates."""
    is_open = np.empty(len(best), np.bool_)
    copy(best, is_open)
    change, least = 0.0, 0.0
    for flip in range(flips):
        if exhausted(budget):
            return
        site = candidates[int(random_fraction(seed, 2 * flip) * len(candidates))]
        was_open, is_open[site] = is_open[site], False
        rise = _cost_of_opening(problem, is_open, site, budget) * (-1 if was_open else 1)
        temperature = hottest * LARGE_SITES.cooling ** (flip / flips)
        is_taken = is_accepted(rise, temperature, seed, 2 * flip + 1)
        is_open[site], change = was_open != is_taken, change + rise * is_taken
        if change < least:
            least = change
            copy(is_open, best)


@routine
def _cost_of_opening(problem: Uncapacitated, is_open: Flags, site: int, budget: Budget) -> float:
    own, cost = problem.by_site, problem.opening[site]
    for at in range(own.starts[site], own.starts[site + 1]):
        paid = _paid(problem.by_customer, problem.fallback, is_open, own.items[at])
        cost -= max(paid - own.costs[at], 0.0)
    spend(budget, 30 + 15 * (own.starts[site + 1] - own.starts[site]))
    return cost


@inlined
def _paid(lists: Lists, fallback: Floats, is_open: Flags, customer: int) -> float:
    for at in range(lists.starts[customer], lists.starts[customer + 1]):
        if is_open[lists.items[at]]:
            return lists.costs[at]
    return fallback[customer]
