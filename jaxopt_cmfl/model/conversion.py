"""From an Instance and an objective to the arrays that `rounding` takes."""

import numpy as np

from jaxopt_cmfl.model.config import OBJECTIVES
from jaxopt_cmfl.model.errors import InputError, one_of
from jaxopt_cmfl.model.instance import Instance
from rounding.model.problem import SITE, Problem, make_problem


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
    is_paper = choose_objective(instance, objective) == "paper"
    return make_problem(
        allocation_cost=instance.allocation_cost,
        service_cost=instance.service_cost,
        transfer_cost=instance.transfer_cost,
        probability=instance.probability,
        requests=instance.requests if is_paper else None,
        **{name: getattr(instance, name) for name in SITE.names or ()},
    )


def objective_of(problem: Problem) -> str:
    return "paper" if problem.is_paper else "expected"


def warnings_about(instance: Instance) -> tuple[str, ...]:
    if instance.transfer_cost is None and instance.num_sites > 1:
        most = np.isfinite(instance.allocation_cost).sum(axis=1)
        if (most > instance.capacity + instance.subsource_capacity).any():
            return (
                "transfer_cost is absent although a site could overflow, so transfers are free",
            )
    return ()
