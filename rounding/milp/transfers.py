"""One day in a model: each site's spare capacity, the transfers s and t, and what goes outside."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rounding.milp.assignment import Assignment
from rounding.milp.sparse import Builder, Indices
from rounding.model.sinks import FACILITY, OUTSIDE_SINK, SUBSOURCE, Routes, sinks_by_owner
from rounding.runtime.arrays import Floats, Ints, Records

_MOST_COMPARED = 300  # sites, for a check on every pair of routes


class Network(NamedTuple):
    sites: Records
    routes: Routes
    fills_in_order: bool = False  # by cost alone, so that no binary variable has to see to it


class Flows(NamedTuple):
    columns: Ints
    source: Ints
    sink: Ints
    excess: Ints  # [site]: columns


def is_convex(sites: Records, routes: Routes) -> bool:
    """Whether no site gains by sending away more than its excess, for itself or to make room."""
    can_send = ~sites["hard_capacity"]
    has_subsource = can_send & (sites["subsource_capacity"] > 0)
    if (routes.cost.min(axis=1) < sites["subsource_cost"])[has_subsource].any():
        return False
    direct = routes.cost[:, sinks_by_owner(routes)[:, FACILITY]]
    if len(sites) > _MOST_COMPARED:
        return bool(np.isinf(direct).all())
    # A sink that is dearer than the provider is not listed, and is as good as the provider.
    onward = np.minimum(routes.cost, routes.cost[:, OUTSIDE_SINK, None])
    is_other = routes.sinks["owner"] != np.arange(len(sites))[:, None]
    return not any(
        ((direct[:, h, None] + routes.cost[h] < onward) & is_other)[can_send].any()
        for h in np.flatnonzero(can_send)
    )


def add_transfers(
    builder: Builder,
    network: Network,
    assignment: Assignment,
    amounts: ArrayLike,
    start_flows: Floats,
    *,
    day: tuple[int, ...] = (),
    route_weight: float = 0.0,
    subsource_cost: ArrayLike = 0.0,
    integer: bool = False,
) -> Flows:
    """`subsource_cost` is charged on a site's own use; `route_weight` scales the routes' costs."""
    records, routes, amounts = network.sites, network.routes, np.asarray(amounts)
    y, start, sites = assignment.y, assignment.start, np.arange(len(records))
    capacity, subsource = records["capacity"], records["subsource_capacity"]
    (asking,) = np.nonzero(amounts[assignment.customer])
    site, asked = assignment.site[asking], amounts[assignment.customer[asking]]
    most_excess = np.maximum(np.bincount(site, asked, len(sites)) - capacity - subsource, 0)
    most_excess[records["hard_capacity"]] = 0
    placed = start.assignment >= 0
    each: Indices = (*day, sites)
    load = np.bincount(start.assignment[placed], amounts[placed], len(sites))

    def served(prefix: str, upper: ArrayLike, value: ArrayLike, cost: ArrayLike = 0) -> Ints:
        value = np.clip(value, 0, upper)
        return builder.variables(prefix, each, upper=upper, start=value, cost=cost, integer=integer)

    at_facility = served("f", capacity, load)
    at_subsource = served("g", subsource, load - capacity, subsource_cost)
    # Not "e": in an LP file, a name that starts with it could be read as an exponent.
    excess = served("o", most_excess, load - capacity - subsource)
    uses = [(sites, columns, -1) for columns in (at_facility, at_subsource, excess)]
    builder.rows("load", each, (site, assignment.z[asking], asked), *uses, lower=0, upper=0)
    if not network.fills_in_order:
        # A site fills its facility, then its sub-source, and only then sends requests away.
        facility_full = builder.variables("ff", each, start=load > capacity)
        both_full = builder.variables("gf", each, start=load > capacity + subsource)
        builder.each("facility_full", each, (at_facility, 1), (facility_full, -capacity), lower=0)
        builder.each(
            "facility_first", each, (at_subsource, 1), (facility_full, -subsource), upper=0
        )
        builder.each("subsource_full", each, (at_subsource, 1), (both_full, -subsource), lower=0)
        builder.each("subsource_first", each, (excess, 1), (both_full, -most_excess), upper=0)
        builder.each("fill_order", each, (both_full, 1), (facility_full, -1), upper=0)

    def sent(prefix: str, source: Ints, sink: Ints, *target: Ints) -> tuple[Ints, Ints, Ints]:
        columns = builder.variables(
            prefix,
            (*day, source, *target),
            cost=route_weight * routes.cost[source, sink],
            upper=np.minimum(most_excess[source], routes.sinks["capacity"][sink]),
            start=start_flows[source, sink],
            integer=integer,
        )
        return columns, source, sink

    parts, has_route = [], (most_excess > 0)[:, None] & np.isfinite(routes.cost)
    for kind, prefix, own_use in (FACILITY, "s", at_facility), (SUBSOURCE, "t", at_subsource):
        sinks = sinks_by_owner(routes)[:, kind]
        size = routes.sinks["capacity"][sinks]
        source, target = np.nonzero(has_route[:, sinks] & (size > 0))
        parts.append(sent(prefix, source, sinks[target], target))
        lent = target, parts[-1][0], 1
        name = "facility_capacity" if kind == FACILITY else "subsource_capacity"
        builder.rows(name, each, lent, (sites, own_use, 1), (sites, y, -size), upper=0)
    (source,) = np.nonzero(has_route[:, OUTSIDE_SINK])
    parts.append(sent("v", source, np.full(len(source), OUTSIDE_SINK)))
    columns, source, sink = (np.concatenate(part) for part in zip(*parts, strict=True))
    builder.rows("excess_sent", each, (source, columns, 1), (sites, excess, -1), lower=0, upper=0)
    return Flows(columns, source, sink, excess)
