"""The pairs that can matter: each customer's few cheapest sites."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rounding.model.problem import Problem, loads_are_free, total_capacities
from rounding.model.uncapacitated import Lists, lists_of
from rounding.regions.parameters import NEIGHBOURS
from rounding.runtime.arrays import Floats, Ints


class Nearest(NamedTuple):
    sites: Ints  # [customer, rank], cheapest first
    costs: Floats  # of those pairs; inf where fewer are allowed
    rest: Floats  # [site]: the sum of its other pairs' costs, with surcharges, where negative


def guess_open_sites(problem: Problem) -> int:
    """As if they were evenly spread, by the costs of a sample of customers."""
    (sites, customers), records, rules = problem.pair_cost.shape, problem.sites, problem.rules[0]
    sample = np.sort(problem.pair_cost[:, :: max(customers // NEIGHBOURS.sample, 1)], axis=0)
    counts = np.arange(1, sites + 1)
    ranks = np.rint(NEIGHBOURS.usual_rank * (sites / counts - 1)).astype(int)
    reach = np.isfinite(sample).sum(axis=0)
    sample = np.where(np.isfinite(sample), sample, 0.0)
    costs = np.median(records["opening_cost"]) * counts + customers * sample.mean(axis=1)[ranks]
    count = counts[np.where(2 * ranks < np.median(reach), costs, np.inf).argmin()]
    if not loads_are_free(problem) or records["hard_capacity"].any():
        load = max(NEIGHBOURS.room * problem.mean_demand.sum(), rules.required_capacity)
        count = max(count, min(load / max(total_capacities(records).mean(), 1e-100), sites))
    fewest = max(rules.min_open_sites, records["must_open"].sum(), 1)
    return int(max(min(count, rules.max_open_sites, customers), fewest))


def list_length(problem: Problem, open_sites: int, spacings: float) -> int:
    sites, customers = problem.pair_cost.shape
    wanted = int(spacings * sites / open_sites) + NEIGHBOURS.margin
    return min(wanted, sites, NEIGHBOURS.most_pairs // customers)


def find_nearest(
    problem: Problem, length: int, surcharge: Callable[[slice], Floats] | None = None
) -> Nearest:
    """By the pair's cost and `surcharge`, which gives [customer, site] for some customers."""
    sites, customers = problem.pair_cost.shape
    found = Nearest(
        np.empty((customers, length), np.int64), np.empty((customers, length)), np.zeros(sites)
    )
    size = max(NEIGHBOURS.block_pairs // sites, 1)
    for block in (slice(first, first + size) for first in range(0, customers, size)):
        costs = np.ascontiguousarray(problem.pair_cost[:, block].T)
        scores = costs if surcharge is None else costs + surcharge(block)
        best = np.argpartition(scores, length - 1, axis=1)[:, :length]
        order = np.lexsort((best, np.take_along_axis(scores, best, axis=1)), axis=1)
        found.sites[block] = best = np.take_along_axis(best, order, axis=1)
        found.costs[block] = np.take_along_axis(costs, best, axis=1)
        if surcharge is not None:
            np.put_along_axis(scores, best, 0.0, axis=1)
            found.rest[:] += np.minimum(scores, 0.0, out=scores).sum(axis=0)
    return found


def by_site(nearest: Nearest) -> Lists:
    """The allowed pairs. Each site's customers are in rising order."""
    customers, ranks = np.nonzero(np.isfinite(nearest.costs))
    sites = nearest.sites[customers, ranks]
    order = np.argsort(sites.astype(np.uint16 if len(nearest.rest) < 2**16 else int), kind="stable")
    costs = nearest.costs[customers, ranks]
    return lists_of(len(nearest.rest), sites[order], customers[order], costs[order])


def by_customer(nearest: Nearest) -> Lists:
    is_allowed = np.isfinite(nearest.costs)
    customers = np.nonzero(is_allowed)[0]
    return lists_of(
        len(is_allowed), customers, nearest.sites[is_allowed], nearest.costs[is_allowed]
    )
