"""One pattern of requests in a model: each site's spare capacity, and the transfers s and t."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rounding.milp.assignment import Assignment
from rounding.milp.sparse import Builder
from rounding.model.count_model import CountModel
from rounding.model.sinks import FACILITY, SUBSOURCE, sinks_by_owner
from rounding.runtime.arrays import Floats, Ints


class Flows(NamedTuple):
    columns: Ints
    source: Ints
    sink: Ints
    excess: Ints  # [site]: columns


def add_transfers(
    builder: Builder,
    model: CountModel,
    assignment: Assignment,
    pattern: Ints,
    start_flows: Floats,
    *,
    day: tuple[int, ...] = (),
    route_weight: float = 0.0,
    subsource_cost: ArrayLike = 0.0,
    integer: bool = False,
) -> Flows:
    """`subsource_cost` is charged on a site's own use; `route_weight` scales the routes' costs."""
    y, start, sites = assignment.y, assignment.start, np.arange(len(model.sites))
    capacity, subsource = model.sites["capacity"], model.sites["subsource_capacity"]
    asking = pattern[assignment.customer]
    most = np.bincount(assignment.site, asking, len(sites))
    most_excess = np.maximum(most - capacity - subsource, 0)
    placed = start.assignment >= 0
    load = np.bincount(start.assignment[placed], pattern[placed], len(sites))

    def amounts(prefix: str, upper: ArrayLike, value: ArrayLike, cost: ArrayLike = 0) -> Ints:
        value = np.clip(value, 0, upper)
        return builder.variables(
            prefix, (*day, sites), upper=upper, start=value, cost=cost, integer=integer
        )

    at_facility = amounts("f", capacity, load)
    at_subsource = amounts("g", subsource, load - capacity, subsource_cost)
    # Not "e": in an LP file, a name that starts with it could be read as an exponent.
    excess = amounts("o", most_excess, load - capacity - subsource)
    served = [(sites, columns, -1) for columns in (at_facility, at_subsource, excess)]
    builder.rows(len(sites), (assignment.site, assignment.z, asking), *served, lower=0, upper=0)
    # A site fills its facility, then its sub-source, and only then sends requests away.
    facility_full = builder.variables("ff", (*day, sites), start=load > capacity)
    both_full = builder.variables("gf", (*day, sites), start=load > capacity + subsource)
    builder.each((at_facility, 1), (facility_full, -capacity), lower=0)
    builder.each((at_subsource, 1), (facility_full, -subsource), upper=0)
    builder.each((at_subsource, 1), (both_full, -subsource), lower=0)
    builder.each((excess, 1), (both_full, -most_excess), upper=0)
    builder.each((both_full, 1), (facility_full, -1), upper=0)

    parts = []
    for kind, prefix, own_use in (FACILITY, "s", at_facility), (SUBSOURCE, "t", at_subsource):
        sinks = sinks_by_owner(model.routes)[:, kind]
        size = model.routes.sinks["capacity"][sinks]
        source, target = np.nonzero(
            (most_excess > 0)[:, None] & (size > 0) & (sites[:, None] != sites)
        )
        sink = sinks[target]
        columns = builder.variables(
            prefix,
            (*day, source, target),
            cost=route_weight * model.routes.cost[source, sink],
            upper=np.minimum(most_excess[source], size[target]),
            start=start_flows[source, sink],
            integer=integer,
        )
        builder.rows(
            len(sites), (target, columns, 1), (sites, own_use, 1), (sites, y, -size), upper=0
        )
        parts.append((columns, source, sink))
    columns, source, sink = (np.concatenate(part) for part in zip(*parts, strict=True))
    builder.rows(len(sites), (source, columns, 1), (sites, excess, -1), lower=0, upper=0)
    return Flows(columns, source, sink, excess)
