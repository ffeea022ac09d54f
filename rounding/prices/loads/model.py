"""The model that the search on loads works on: a site's cost is a function of its own load.

It is linear between the site's two capacities, with three slopes. Transfers enter as prices.
"""

from typing import NamedTuple

import numpy as np

from rounding.model.problem import Problem
from rounding.runtime.arrays import Floats, Records, frozen

AT_FACILITY, AT_SUBSOURCE, IN_EXCESS = range(3)


class LoadModel(NamedTuple):
    sites: Records
    rules: Records
    pair_cost: Floats  # [site, customer]
    customer_cost: Floats  # the same, as [customer, site]
    probability: Floats
    fixed: Floats  # [site]: its cost when it is open and empty
    slopes: Floats  # [site, AT_FACILITY etc.]: what one more request costs there


def build_load_model(problem: Problem, transfer_slopes: Floats) -> LoadModel:
    by_customer, nothing = frozen(problem.pair_cost.T.copy()), np.empty(0)
    model = LoadModel(
        problem.sites, problem.rules, problem.pair_cost, by_customer, problem.probability,
        nothing, nothing,
    )  # fmt: skip
    return with_transfer_slopes(model, transfer_slopes)


def with_transfer_slopes(model: LoadModel, transfer_slopes: Floats) -> LoadModel:
    """`transfer_slopes` are the `slopes` of `count_model.without_transfers`."""
    fixed, slopes = price_capacity(model.sites, transfer_slopes)
    return model._replace(fixed=fixed, slopes=slopes)


def price_capacity(sites: Records, transfer_slopes: Floats) -> tuple[Floats, Floats]:
    """Each site's cost when it is open and empty, and its slopes."""
    slopes = transfer_slopes.copy()
    lent = slopes[:, AT_FACILITY] * sites["capacity"]
    lent += slopes[:, AT_SUBSOURCE] * sites["subsource_capacity"]
    slopes[:, AT_SUBSOURCE] += sites["subsource_cost"]
    return sites["opening_cost"] - lent, slopes
