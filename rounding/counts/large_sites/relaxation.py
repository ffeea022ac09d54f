"""The count model relaxed to one question: which sites grow large.

Under `paper`, a site whose sub-source is sure to be used up takes further non-requesters for
nothing. The Lagrangian bound lets many sites be half large, and so each non-requester half at its
two cheapest. That gap is the one of an uncapacitated problem, which this module cuts out:
requesters and small sites keep their prices, and only non-requesters choose among large sites.
"""

from typing import NamedTuple

import numpy as np

from rounding.counts.model import EXCESS, OWN, OWN_FLOOR, WEIGHT, CountModel
from rounding.counts.parameters import LARGE_SITES
from rounding.model.problem import PlanArrays
from rounding.model.uncapacitated import Uncapacitated, make_uncapacitated
from rounding.runtime.arrays import Flags, Floats, Ints


class LargeSites(NamedTuple):
    problem: Uncapacitated  # its customers are the non-requesters
    prices: Floats  # [customer]; for a non-requester, its fallback
    requesters: Ints  # [site]: how many it takes if it is large


def _smallest_large_counts(model: CountModel) -> Ints:
    """[site]: from where on its own cost is nearly flat."""
    own = model.table[:, OWN]
    return np.argmax(own >= own[:, -1:] - LARGE_SITES.flat * (own[:, -1:] - own[:, :1]), axis=1)


def find_large(model: CountModel, plan: PlanArrays) -> Flags:
    counts = np.bincount(plan.assignment, minlength=len(model.sites))
    smallest = _smallest_large_counts(model)
    return (counts >= smallest) & (smallest > 0)


def relax_to_large_sites(model: CountModel, site_prices: Floats) -> LargeSites:
    """No plan costs less than the uncapacitated problem's optimum. Any finite prices will do."""
    asks, smallest = model.requests == 1, _smallest_large_counts(model)
    prices = (model.pair_cost + site_prices[:, None]).min(axis=0)
    if_small, if_large = np.empty((2, len(model.sites)))
    requesters, route = np.empty(len(model.sites), np.int64), model.routes.cost.min(axis=1)
    for i, (row, flat) in enumerate(zip(model.table, smallest, strict=True)):
        reduced = model.pair_cost[i] - prices
        small = _until_second_dip(row[OWN, :flat] + _sums_of_smallest(reduced, flat))
        first = len(small)  # any count could part small from large
        if_small[i] = small[model.sites["min_customers"][i] :].min(
            initial=np.inf if model.sites["must_open"][i] else 0.0
        )
        large = _sums_of_smallest(reduced[asks], 1 + int((reduced[asks] < 0).sum()))
        # A site has at least as many customers as requesters, and its weight rises with them.
        at = np.maximum(np.arange(len(large)), first)
        sent = row[WEIGHT, at] * row[EXCESS, : len(large)]
        large += row[OWN_FLOOR, at] + sent * np.where(sent > 0, route[i], 0.0)
        requesters[i], if_large[i] = large.argmin(), large.min()
    # A site that cannot be small costs at least what it would if large, whichever it is taken for.
    if_small = np.where(if_small < np.inf, if_small, if_large)
    constant = float(prices[asks].sum() + if_small.sum())
    problem = make_uncapacitated(
        constant, if_large - if_small, prices[~asks], model.pair_cost[:, ~asks]
    )
    return LargeSites(problem, prices, requesters)


def _until_second_dip(values: Floats) -> Floats:
    """They fall, rise, and fall again on the way to large. Cut them before they hit a new low."""
    has_risen = np.logical_or.accumulate(values > (lowest := np.minimum.accumulate(values)))
    (again,) = np.nonzero(has_risen[:-1] & (values[1:] < lowest[:-1]))
    return values[: again[0] + 1] if len(again) else values


def _sums_of_smallest(values: Floats, count: int) -> Floats:
    """Of the 0, 1, 2... smallest values; `count` sums in all."""
    smallest = np.partition(values, count - 2)[: count - 1] if count > 1 else values[:0]
    return np.concatenate([[0.0], np.sort(smallest).cumsum()])[:count]


def site_prices(model: CountModel, plan: PlanArrays) -> Floats:
    """What one more requester would cost each site, if it may pass one on. Large sites must, so
    the plan needs an open site that is not large."""
    sites, (asking,) = np.arange(len(model.sites)), np.nonzero(model.requests)
    counts, own = np.bincount(plan.assignment, minlength=len(sites)), model.table[:, OWN]
    more = own[sites, np.minimum(counts + 1, own.shape[1] - 1)] - own[sites, counts]
    prices = np.where(plan.is_open & ~find_large(model, plan), more, np.inf)
    steps = np.empty((len(sites),) * 2)
    for i in sites:
        costs = model.customer_cost[asking[plan.assignment[asking] == i]]
        steps[i] = np.maximum((costs - costs[:, i, None]).min(axis=0, initial=np.inf), 0)
    while ((onward := (steps + prices).min(axis=1)) < prices).any():
        prices = np.minimum(prices, onward)
    return np.where(prices < np.inf, prices, prices[prices < np.inf].max())
