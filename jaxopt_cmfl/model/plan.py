"""A plan as users give it: by index or by name, and not necessarily feasible."""

import hashlib
import json
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import InputError, brief, located, unknown
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.model.values import as_plain, numbered
from rounding.model.problem import PlanArrays


@dataclass(frozen=True)
class Plan:
    """A site for each customer, as a list in their order or a mapping from their names.

    A site is an index or a name. Without `open_sites`, the open sites are those that have
    customers or must open. Without an `assignment`, the plan gets the best one to its open sites.
    """

    assignment: Sequence[int | str | None] | Mapping[str, int | str | None] | None = None
    open_sites: Sequence[int | str] | None = None


def lacks_assignment(plan: Any) -> bool:
    """Whether it gives its open sites alone."""
    if isinstance(plan, Mapping):  # where a customer could be called open_sites too
        is_listed = isinstance(as_plain(plan.get("open_sites")), list | tuple | set | np.ndarray)
        return is_listed and plan.get("assignment") is None and "status" not in plan
    return isinstance(plan, Plan) and plan.assignment is None and plan.open_sites is not None


def names_digest(instance: Instance) -> str | None:
    """A fingerprint of the names in their order, which a plan's indices depend on."""
    sites, customers = names = instance.site_names, instance.customer_names
    if sites == numbered(len(sites)) and customers == numbered(len(customers)):
        return None
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:12]


def to_arrays(instance: Instance, plan: Any, *, lenient: bool = False) -> PlanArrays:
    """From a Plan, a Result, the dict of either, or an assignment. Unassigned customers get -1.

    With `lenient`, so do those whose site does not exist.
    """
    if isinstance(plan, Mapping) and "status" in plan and "objective" in plan:
        plan = Result.from_dict(plan)
    if isinstance(plan, Result):
        if plan.assignment is None:
            raise InputError(f"result {brief(plan.name)} has no plan: its status is {plan.status}")
        if plan.names_digest and names_digest(instance) not in (None, plan.names_digest):
            raise InputError(
                f"result {brief(plan.name)} was made for other site or customer names, or another "
                "order of them; give the plan by name, as -o plan.csv writes it"
            )
        plan = Plan(plan.assignment, plan.open_sites)
    elif lacks_assignment(plan):
        plan = Plan({}, plan["open_sites"] if isinstance(plan, Mapping) else plan.open_sites)
    elif isinstance(plan, Mapping) and isinstance(
        as_plain(plan.get("assignment")), list | tuple | Mapping | np.ndarray
    ):
        plan = Plan(plan["assignment"], plan.get("open_sites"))
    elif hasattr(plan, "soft_assignment"):  # from solve_jax, whose open sites are flags
        plan = Plan(plan.assignment, np.flatnonzero(plan.open_sites).tolist())
    elif not isinstance(plan, Plan):
        plan = Plan(plan)
    index = {name: at for at, name in enumerate(instance.site_names)}
    assignment = np.full(instance.num_customers, -1)
    for customer, site in enumerate(_in_customer_order(instance, plan.assignment)):
        try:
            assignment[customer] = _site_index(site, index)
        except InputError as error:
            if not lenient:
                raise InputError(f"assignment[{customer}]: {error}") from None
    is_open = np.zeros(instance.num_sites, bool)
    if plan.open_sites is None:
        is_open[assignment[assignment >= 0]] = True
        is_open |= instance.must_open
    else:
        with located("open_sites"):
            listed = [_site_index(site, index) for site in _as_list(plan.open_sites)]
        is_open[[site for site in listed if site >= 0]] = True
    return PlanArrays(is_open, assignment)


def _as_list(value: Any) -> list[Any]:
    value = as_plain(value)
    if not isinstance(value, list | tuple | set | np.ndarray):
        raise InputError(f"expected a list, got {brief(value)}")
    return value.tolist() if isinstance(value, np.ndarray) else list(value)


def _in_customer_order(instance: Instance, assignment: Any) -> list[Any]:
    with located("assignment"):
        if isinstance(assignment, Mapping):
            for name in assignment.keys() - set(instance.customer_names):
                raise unknown("customer", name, instance.customer_names)
            return [assignment.get(name) for name in instance.customer_names]
        sites = _as_list(assignment)
        if len(sites) != instance.num_customers:
            raise InputError(
                f"expected {instance.num_customers} entries, one per customer, got {len(sites)}"
            )
        return sites


def _site_index(site: Any, index: Mapping[str, int]) -> int:
    if site is None:
        return -1
    if isinstance(site, str):
        if site not in index:
            raise unknown("site", site, index)
        return index[site]
    number: Any = site
    if (
        isinstance(site, bool)
        or not isinstance(site, numbers.Real)
        or number not in range(-1, len(index))
    ):
        raise InputError(
            f"expected a site's name or an index from 0 to {len(index) - 1}, got {brief(site)}"
        )
    return int(number)
