"""What a plan does on days that it was not made for, on which some demand may go unserved."""

from typing import NamedTuple

import numpy as np

from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.instance import Instance
from rounding.costing.days import OUTSIDE_COST, play_days, site_loads_on
from rounding.model.parts import loads_only, plan_of_part
from rounding.model.problem import FITS, PlanArrays
from rounding.model.sinks import OUTSIDE_SINK, find_routes
from rounding.runtime.arrays import Floats


class Played(NamedTuple):
    costs: Floats  # [day], with nothing for what is unserved
    unserved: Floats  # [day]
    mean_outside: float
    loads: Floats  # [day, site]


def play(instance: Instance, plan: PlanArrays) -> Played:
    """On the instance's history. A customer may have no site, and is then unserved.

    So is the excess over a hard capacity, and without a provider what no open site has room for.
    """
    assert instance.history is not None
    (placed,), is_hard = np.nonzero(plan.assignment >= 0), instance.hard_capacity
    days, pairs = instance.history[:, placed], (plan.assignment[placed], placed)
    served = PlanArrays(plan.is_open, plan.assignment[placed])
    # With a provider that is dearer than any transfer, what goes to it had nowhere else to go.
    routes = 0 if instance.transfer_cost is None else instance.transfer_cost.max()
    dearest = 2 * (routes + instance.subsource_cost.max()) + 1
    problem = to_problem(with_a_way_out(instance, np.where(is_hard, 0, dearest)), "history")
    loads = site_loads_on(days, served)
    opened = np.flatnonzero(plan.is_open)  # closed sites lend nothing
    part = loads_only(problem, opened, np.arange(instance.num_customers))
    parts, flows = play_days(
        part,
        find_routes(part.sites, part.transfer_cost),
        plan_of_part(plan, opened, placed),
        loads.take(opened, axis=1),
    )
    total = (instance.capacity + instance.subsource_capacity)[is_hard]
    unserved = np.where(loads[:, is_hard] > FITS * total, loads[:, is_hard] - total, 0).sum(axis=1)
    unserved += np.delete(instance.history, placed, axis=1).sum(axis=1)
    outside = float(flows[~is_hard[opened], OUTSIDE_SINK].sum() / len(days))
    if instance.outside_cost is None:
        unserved += parts[:, OUTSIDE_COST] / dearest
        parts[:, OUTSIDE_COST] = outside = 0.0
    fixed = instance.opening_cost[plan.is_open].sum() + instance.allocation_cost[pairs].sum()
    costs = fixed + days @ instance.service_cost[pairs] + parts.sum(axis=1)
    return Played(costs, unserved, outside, loads)


def with_a_way_out(instance: Instance, price: Floats | float) -> Instance:
    """The same, but any excess that would break a rule is lost at this price."""
    is_hard, routes, outside = instance.hard_capacity, instance.transfer_cost, instance.outside_cost
    if routes is None and outside is None and not is_hard.all():
        routes = np.zeros((instance.num_sites,) * 2)
    return instance.replace(
        hard_capacity=None,
        outside_cost=price if outside is None else np.where(is_hard, price, outside),
        transfer_cost=None if routes is None else np.where(is_hard[:, None], np.inf, routes),
    )
