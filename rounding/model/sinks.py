"""Where a site's excess can go: the table of sinks, and the routes to them."""

from typing import Any, NamedTuple

import numpy as np

from rounding.runtime.arrays import Flags, Floats, Ints, Record, Records, record_type
from rounding.runtime.jit import allocating, brief_kernel, inlined
from rounding.runtime.primitives import new_sorter, sort_smallest

FACILITY, SUBSOURCE, OUTSIDE = range(3)
KIND_NAMES = ("facility", "subsource")  # the kinds that each site has
KINDS = len(KIND_NAMES)
OUTSIDE_SINK = -1  # the provider stands last in the table, whether or not there is one

SINK = record_type(
    [
        ("owner", np.int64),  # it lends only while this site is open; -1 for OUTSIDE
        ("kind", np.int64),
        ("capacity", float),
        ("fee", float),  # per request, on top of the transfer
    ]
)


class Routes(NamedTuple):
    sinks: Records
    cost: Floats  # [site, sink], with the fee; inf for its own sinks, and if forbidden
    # [site, rank]: other sites' sinks, cheapest first. A provider takes the place of all that are
    # dearer than it.
    order: Ints


@inlined
def sink_of(site: int, kind: int) -> int:
    return KINDS * site + kind


@inlined
def lends(routes: Routes, is_open: Flags, sink: int) -> bool:
    return routes.sinks[sink].kind == OUTSIDE or is_open[routes.sinks[sink].owner]


@inlined
def dearest_route(routes: Routes, i: int) -> float:
    return routes.cost[i, routes.order[i, -1]] if routes.order.shape[1] else 0.0


@inlined
def total_capacity(site: Record) -> Any:
    return site.capacity + site.subsource_capacity


@inlined
def room(site: Record, requests: Any) -> tuple[Any, Any, Any]:
    """Excess, spare facility capacity and spare sub-source capacity."""
    beyond = requests - site.capacity
    return (
        max(beyond - site.subsource_capacity, 0),
        max(-beyond, 0),
        max(site.subsource_capacity - max(beyond, 0), 0),
    )


@allocating
def _list_sinks(sites: Records) -> Records:
    sinks = np.empty(KINDS * len(sites) + 1, SINK)
    for i in range(len(sites)):
        site = sites[i]
        for kind, capacity, fee in (
            (FACILITY, site.capacity, 0.0),
            (SUBSOURCE, site.subsource_capacity, site.subsource_cost),
        ):
            sink = sinks[sink_of(i, kind)]
            sink.owner, sink.kind, sink.capacity, sink.fee = i, kind, capacity, fee
    sink = sinks[OUTSIDE_SINK]
    sink.owner, sink.kind, sink.capacity, sink.fee = -1, OUTSIDE, np.inf, 0.0
    return sinks


@brief_kernel
def find_routes(sites: Records, transfer_cost: Floats) -> Routes:
    sinks = _list_sinks(sites)
    cost = np.empty((len(sites), len(sinks)))
    outside, has_provider = len(sinks) - 1, sites[0].outside_cost < np.inf
    order = np.empty((len(sites), outside - KINDS + has_provider), np.int64)
    sorter, keys = new_sorter(len(sinks)), np.empty(len(sinks))
    for source in range(len(sites)):
        count, cost[source, outside] = 0, sites[source].outside_cost
        for sink in range(outside):
            owner = sinks[sink].owner
            route = transfer_cost[source, owner] + sinks[sink].fee
            cost[source, sink] = np.inf
            if owner != source and route <= cost[source, outside]:
                cost[source, sink] = sorter.keys[count] = route
                sorter.items[count] = sink
                count += 1
        sort_smallest(sorter, count, count, keys, order[source])
        for rank in range(count, order.shape[1]):
            order[source, rank] = outside
    return Routes(sinks, cost, order)


def sinks_by_owner(routes: Routes) -> Ints:
    """`sink_of` as a [site, kind] array, for code that is not compiled."""
    return np.arange(len(routes.sinks) - 1).reshape(-1, KINDS)
