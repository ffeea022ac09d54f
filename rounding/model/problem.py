"""An instance and a plan, in the form that kernels take."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rounding.runtime.arrays import Flags, Floats, Ints, Records, frozen, record_type

SITE = record_type(
    [
        ("opening_cost", float),
        ("subsource_cost", float),
        ("min_customers", np.int64),
        ("capacity", np.int64),
        ("subsource_capacity", np.int64),
        ("must_open", bool),
    ]
)

_CAPACITIES = ("capacity", "subsource_capacity")

# What the set of open sites must meet as a whole. `rules.py` says what each field means.
RULES = record_type([("required_capacity", np.int64)])


class Problem(NamedTuple):
    """Made by `make_problem` alone. Every array is read-only."""

    sites: Records  # of SITE; neither capacity is above the number of customers
    rules: Records  # one RULES
    pair_cost: Floats  # [site, customer]: allocation plus expected service; inf if forbidden
    allocation_cost: Floats
    service_cost: Floats
    transfer_cost: Floats  # [from, to]
    probability: Floats
    requests: Ints  # the observed pattern; all ones for the `expected` objective
    is_paper: bool  # which objective
    probabilities_differ: bool


class PlanArrays(NamedTuple):
    is_open: Flags  # [site]
    assignment: Ints  # [customer]; -1 for no site


def make_problem(
    *,
    allocation_cost: Floats,
    service_cost: Floats,
    transfer_cost: Floats | None,
    probability: Floats,
    requests: Flags | None,
    **site_fields: ArrayLike,
) -> Problem:
    """With `requests` the objective is `paper`, and without it is `expected`."""
    count, customers = allocation_cost.shape
    sites = np.zeros(count, SITE)
    for name, values in site_fields.items():
        sites[name] = np.minimum(values, customers) if name in _CAPACITIES else values
    return Problem(
        frozen(sites),
        _rules(required_capacity=customers),
        frozen(allocation_cost + probability * service_cost),
        frozen(allocation_cost),
        frozen(service_cost),
        frozen(np.zeros((count, count)) if transfer_cost is None else transfer_cost),
        frozen(probability),
        frozen(np.ones(customers, np.int64) if requests is None else requests.astype(np.int64)),
        is_paper=requests is not None,
        probabilities_differ=bool(np.count_nonzero(probability != probability[0])),
    )


@lru_cache(maxsize=64)  # a batch's instances mostly share them
def _rules(*, required_capacity: int) -> Records:
    return frozen(np.array([(required_capacity,)], RULES))


def with_mean_probability(problem: Problem) -> Problem:
    if not problem.probabilities_differ:
        return problem
    mean = np.full_like(problem.probability, problem.probability.mean())
    return problem._replace(probability=frozen(mean), probabilities_differ=False)


def total_capacities(sites: Records) -> Ints:
    return np.asarray(sites["capacity"] + sites["subsource_capacity"])


def can_overflow(problem: Problem, plan: PlanArrays) -> bool:
    counts = np.bincount(plan.assignment, minlength=len(problem.sites))
    return bool((counts > total_capacities(problem.sites)).any())
