"""From an Instance and an objective to the arrays that `rounding` takes."""

import numpy as np

from jaxopt_cmfl.errors import InputError, one_of
from jaxopt_cmfl.instance import Instance
from rounding.problem import SITE, Problem

OBJECTIVES = ("paper", "expected")


def choose_objective(instance: Instance, objective: str | None) -> str:
    if not isinstance(instance, Instance):
        raise InputError(
            f"expected an Instance, got {type(instance).__name__}; "
            "see read_instance and Instance.from_dict"
        )
    if objective is None:
        return "expected" if instance.requests is None else "paper"
    if one_of("objective", objective, OBJECTIVES) == "paper" and instance.requests is None:
        raise InputError(
            "requests: the paper objective needs an observed pattern of requests; "
            "add one, or use the expected objective"
        )
    return objective


def to_problem(instance: Instance, objective: str | None) -> Problem:
    observed = choose_objective(instance, objective) == "paper"
    count, customers = instance.allocation_cost.shape
    sites = np.empty(count, SITE)
    sites["opening_cost"], sites["subsource_cost"] = instance.opening_cost, instance.subsource_cost
    sites["min_customers"], sites["must_open"] = instance.min_customers, instance.must_open
    sites["capacity"] = np.minimum(instance.capacity, customers)
    sites["subsource_capacity"] = np.minimum(instance.subsource_capacity, customers)
    transfer_cost, p = instance.transfer_cost, instance.probability
    if transfer_cost is None:
        transfer_cost = np.zeros((count, count))
        transfer_cost.flags.writeable = False  # Numba would compile again for a writable array
    return Problem(
        sites,
        instance.allocation_cost + p * instance.service_cost,
        instance.allocation_cost,
        instance.service_cost,
        transfer_cost,
        p,
        np.array(instance.requests, np.int64) if observed else np.ones(customers, np.int64),
        observed,
        bool((p != p[0]).any()),
    )


def objective_of(problem: Problem) -> str:
    return "paper" if problem.observed else "expected"


def warnings_about(instance: Instance) -> tuple[str, ...]:
    if instance.transfer_cost is None and instance.num_sites > 1:
        most = np.isfinite(instance.allocation_cost).sum(axis=1)
        if (most > instance.capacity + instance.subsource_capacity).any():
            return (
                "transfer_cost is absent although a site could overflow, so transfers are free",
            )
    return ()
