"""Split a domain in two on the site whose choices wavered most."""

import math

from rounding.arrays import Records
from rounding.bound.domain import Domain
from rounding.jit import routine

OPENING, CUSTOMERS, REQUESTERS = range(3)


@routine
def choose_split(domain: Domain, habits: Records) -> tuple[int, int, int]:
    """(site, what to split, the highest count on the lower side); site -1 if all is decided.

    With every count decided, what remains is a flow problem, for which the bound is exact.
    """
    best, highest = (-1, -1, -1), -1.0
    for i in range(len(habits)):
        limits, habit = domain.ranges[i], habits[i]
        if not limits.may_open:
            continue
        share = max(habit.is_open, 1e-9)
        if limits.may_close:
            score = 4 * share * (1 - share) * (1 + habit.customers / share) ** 2
            if score > highest:
                best, highest = (i, OPENING, 0), score
        for what in (CUSTOMERS, REQUESTERS):
            mean, square = habit.customers / share, habit.customers_squared / share
            low, high = limits.min_customers, limits.max_customers
            if what == REQUESTERS:
                mean, square = habit.requesters / share, habit.requesters_squared / share
                low, high = limits.min_requesters, limits.max_requesters
            score = share * max(square - mean * mean, 0.0)
            if low < high and score > highest:
                best, highest = (i, what, min(max(math.floor(mean), low), high - 1)), score
    return best


@routine
def take_side(domain: Domain, split: tuple[int, int, int], upper: bool) -> None:
    """Narrow the domain to one side of a split. A closed site is on the lower side."""
    site, what, count = split
    limits = domain.ranges[site]
    if upper:
        limits.may_close = False
        if what == CUSTOMERS:
            limits.min_customers = count + 1
        elif what == REQUESTERS:
            limits.min_requesters = count + 1
    elif what == OPENING:
        limits.may_open = False
    elif what == CUSTOMERS:
        limits.max_customers = count
    else:
        limits.max_requesters = count
