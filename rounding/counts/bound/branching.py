"""Split a domain in two on the site whose choices wavered most."""

import math

from rounding.model.domain import Domain
from rounding.runtime.arrays import Records
from rounding.runtime.jit import routine

OPENING, CUSTOMERS, REQUESTERS = range(3)

_NEVER_OPEN = 1e-9  # stands for a share of 0 as a divisor


@routine
def choose_split(domain: Domain, averages: Records) -> tuple[int, int, int]:
    """(site, what to split, the highest count on the lower side); site -1 if all is decided.

    With every count decided, what remains is a flow problem, for which the bound is exact.
    """
    best, highest = (-1, -1, -1), -1.0
    for i in range(len(averages)):
        limits, average = domain.ranges[i], averages[i]
        if not limits.may_open:
            continue
        share = max(average.is_open, _NEVER_OPEN)
        if limits.may_close:
            score = 4 * share * (1 - share) * (1 + average.customers / share) ** 2
            if score > highest:
                best, highest = (i, OPENING, 0), score
        for what in (CUSTOMERS, REQUESTERS):
            mean, square = average.customers / share, average.customers_squared / share
            low, high = limits.min_customers, limits.max_customers
            if what == REQUESTERS:
                mean, square = average.requesters / share, average.requesters_squared / share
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
