"""An uncapacitated location problem, where each customer has a fallback and few cheaper sites."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rounding.runtime.arrays import Flags, Floats, Ints


class Lists(NamedTuple):
    """Rows of differing lengths, end to end."""

    starts: Ints  # [row], then the end
    items: NDArray[np.uint32]
    costs: Floats


class Uncapacitated(NamedTuple):
    constant: float
    opening: Floats  # [site]; it may be negative
    fallback: Floats  # [customer]: what it pays if no cheaper site is open
    by_site: Lists  # of customers
    by_customer: Lists  # of sites, cheapest first


def make_uncapacitated(
    constant: float, opening: Floats, fallback: Floats, costs: Floats
) -> Uncapacitated:
    """`costs` are [site, customer]."""
    sites, customers = np.nonzero(costs < fallback)
    listed = costs[sites, customers]
    order = np.lexsort((listed, customers))
    return Uncapacitated(
        constant,
        opening,
        fallback,
        lists_of(len(opening), sites, customers, listed),
        lists_of(len(fallback), customers[order], sites[order], listed[order]),
    )


def cost_of(problem: Uncapacitated, is_open: Flags) -> float:
    lists, paid = problem.by_site, problem.fallback.copy()
    is_used = np.repeat(is_open, np.diff(lists.starts))
    np.minimum.at(paid, lists.items[is_used], lists.costs[is_used])
    return float(problem.constant + problem.opening[is_open].sum() + paid.sum())


def keeping_sites(by_customer: Lists, kept: Flags) -> Lists:
    count, is_kept = len(by_customer.starts) - 1, kept[by_customer.items]
    rows = np.repeat(np.arange(count), np.diff(by_customer.starts))
    return lists_of(count, rows[is_kept], by_customer.items[is_kept], by_customer.costs[is_kept])


def lists_of(count: int, rows: Ints, items: NDArray[Any], costs: Floats) -> Lists:
    return Lists(np.searchsorted(rows, np.arange(count + 1)), items.astype(np.uint32), costs)
