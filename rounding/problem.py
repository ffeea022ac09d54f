"""An instance and a plan, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from rounding.arrays import Flags, Floats, Ints, Records

SITE = np.dtype(
    [
        ("opening_cost", float),
        ("subsource_cost", float),
        ("min_customers", np.int64),
        ("capacity", np.int64),
        ("subsource_capacity", np.int64),
        ("must_open", bool),
    ],
    align=True,
)


class Problem(NamedTuple):
    sites: Records  # of SITE; neither capacity is above the number of customers
    pair_cost: Floats  # [site, customer]: allocation plus expected service; inf if forbidden
    allocation_cost: Floats
    service_cost: Floats
    transfer_cost: Floats  # [from, to]
    probability: Floats
    requests: Ints  # the observed pattern; all ones for the `expected` objective
    observed: bool  # True for the `paper` objective
    varied: bool  # True if the customers' probabilities differ


def with_mean_probability(problem: Problem) -> Problem:
    if not problem.varied:
        return problem
    probability = np.full_like(problem.probability, problem.probability.mean())
    probability.flags.writeable = False  # as the original is; Numba compiles for each apart
    return problem._replace(probability=probability, varied=False)


class Plan(NamedTuple):
    is_open: Flags
    assignment: Ints


def can_overflow(problem: Problem, plan: Plan) -> bool:
    sites = problem.sites
    loads = np.bincount(plan.assignment, minlength=len(sites))
    return bool((loads > sites["capacity"] + sites["subsource_capacity"]).any())
