"""What is still possible: which sites may open, with how many customers, and which pairs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rounding.arrays import Flags, Floats, Ints, Records
from rounding.count_model import CountModel
from rounding.jit import allocating, brief_kernel, routine
from rounding.problem import Plan

RANGE = np.dtype(
    [
        ("min_customers", np.int64),  # the four counts hold if the site is open
        ("max_customers", np.int64),
        ("min_requesters", np.int64),
        ("max_requesters", np.int64),
        ("may_open", bool),
        ("may_close", bool),
    ],
    align=True,
)

SETTLED = np.dtype([("customers", np.int64), ("requesters", np.int64), ("cost", float)])


class Domain(NamedTuple):
    ranges: Records  # [site]
    allowed: Flags  # [site, customer]


@brief_kernel
def open_up(model: CountModel, domain: Domain) -> None:
    """Make the domain hold every plan."""
    sites, customers = model.pair_cost.shape
    for i in range(sites):
        site, limits = model.sites[i], domain.ranges[i]
        limits.min_customers, limits.max_customers = site.min_customers, customers
        limits.min_requesters, limits.max_requesters = 0, customers
        limits.may_open, limits.may_close = True, not site.must_open
        for customer in range(customers):
            domain.allowed[i, customer] = model.pair_cost[i, customer] < np.inf


def full_domain(model: CountModel) -> Domain:
    domain = Domain(np.zeros(len(model.sites), RANGE), np.empty(model.pair_cost.shape, bool))
    open_up(model, domain)
    return domain


def including(domain: Domain, plan: Plan, requests: Ints) -> Domain:
    """A copy of the domain, widened just enough to hold the plan."""
    ranges, allowed = domain.ranges.copy(), domain.allowed.copy()
    allowed[plan.assignment, np.arange(len(requests))] = True
    for name, weights in ("customers", None), ("requesters", requests):
        counts = np.bincount(plan.assignment, weights, len(ranges)).astype(np.int64)
        low, high = ranges[f"min_{name}"], ranges[f"max_{name}"]
        np.minimum(low, counts, out=low, where=plan.is_open)
        np.maximum(high, counts, out=high, where=plan.is_open)
    ranges["may_open"] |= plan.is_open
    ranges["may_close"] |= ~plan.is_open
    return Domain(ranges, allowed)


class Choices(NamedTuple):
    """A domain's pairs as lists. A customer with one site left is settled there, and unlisted."""

    customer: NDArray[np.uint32]  # [site, place]: non-requesters first
    cost: Floats  # [site, place]
    starts: Ints  # [site, kind]: where each kind begins, then the end
    settled: Records  # [site]
    options: Ints  # [customer]: how many sites it has left
    only_site: Ints  # [customer]: where it is settled, if it is
    unsettled: NDArray[np.uint32]
    sizes: Ints  # the number of unsettled customers, and of listed pairs


@allocating
def new_choices(sites: int, customers: int) -> Choices:
    return Choices(
        np.empty((sites, customers + 1), np.uint32),
        np.empty((sites, customers + 1)),
        np.empty((sites, 3), np.int64),
        np.zeros(sites, SETTLED),
        np.empty(customers, np.int64),
        np.empty(customers, np.int64),
        np.empty(customers + 1, np.uint32),
        np.zeros(2, np.int64),
    )


@routine
def list_choices(model: CountModel, domain: Domain, choices: Choices) -> bool:
    """List the domain's pairs. Returns False if it plainly holds no plan."""
    sites, customers = model.pair_cost.shape
    options = choices.options
    for customer in range(customers):
        options[customer] = 0
    for i in range(sites):
        allowed, may_open = domain.allowed[i], domain.ranges[i].may_open
        for customer in range(customers):
            allowed[customer] &= may_open
            options[customer] += allowed[customer]
    unsettled, pairs = 0, 0
    for customer in range(customers):
        if options[customer] == 0:
            return False
        choices.unsettled[unsettled] = customer
        unsettled += options[customer] > 1
    for i in range(sites):
        allowed, costs, settled = domain.allowed[i], model.pair_cost[i], choices.settled[i]
        settled.customers, settled.requesters, settled.cost = 0, 0, 0.0
        for customer in range(customers):
            if allowed[customer] & (options[customer] == 1):
                choices.only_site[customer] = i
                settled.customers += 1
                settled.requesters += model.requests[customer]
                settled.cost += costs[customer]
        place = 0
        for kind in range(2):
            choices.starts[i, kind] = place
            for at in range(unsettled):
                listed = choices.unsettled[at]
                choices.customer[i, place], choices.cost[i, place] = listed, costs[listed]
                place += allowed[listed] & (model.requests[listed] == kind)
        choices.starts[i, 2] = place
        pairs += place
        limits = domain.ranges[i]
        limits.may_close &= settled.customers == 0
        if not (limits.may_open or limits.may_close):
            return False
    choices.sizes[0], choices.sizes[1] = unsettled, pairs
    return True


@routine
def copy_domain(source: Domain, target: Domain) -> None:
    for i in range(len(source.ranges)):
        target.ranges[i] = source.ranges[i]
        for customer in range(source.allowed.shape[1]):
            target.allowed[i, customer] = source.allowed[i, customer]
