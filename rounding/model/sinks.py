"""Where a site's excess can go: the table of sinks, and the routes to them."""

from typing import NamedTuple

import numpy as np

from rounding.runtime.arrays import Floats, Ints, Record, Records, record_type
from rounding.runtime.jit import allocating, brief_kernel, inlined
from rounding.runtime.primitives import new_sorter, sort_smallest

FACILITY, SUBSOURCE = range(2)
KIND_NAMES = ("facility", "subsource")
KINDS = len(KIND_NAMES)

SINK = record_type(
    [
        ("owner", np.int64),  # it lends only while this site is open
        ("kind", np.int64),
        ("capacity", np.int64),
        ("fee", float),  # per request, on top of the transfer
    ]
)


class Routes(NamedTuple):
    sinks: Records
    cost: Floats  # [site, sink], with the fee; inf for a site's own sinks
    order: Ints  # [site, rank]: other sites' sinks, cheapest first


@inlined
def sink_of(site: int, kind: int) -> int:
    return KINDS * site + kind


@inlined
def total_capacity(site: Record) -> int:
    return site.capacity + site.subsource_capacity


@inlined
def room(site: Record, requests: int) -> tuple[int, int, int]:
    """Excess, spare facility capacity and spare sub-source capacity."""
    beyond = requests - site.capacity
    return (
        max(beyond - site.subsource_capacity, 0),
        max(-beyond, 0),
        max(site.subsource_capacity - max(beyond, 0), 0),
    )


@allocating
def _list_sinks(sites: Records) -> Records:
    sinks = np.empty(KINDS * len(sites), SINK)
    for i in range(len(sites)):
        site = sites[i]
        for kind, capacity, fee in (
            (FACILITY, site.capacity, 0.0),
            (SUBSOURCE, site.subsource_capacity, site.subsource_cost),
        ):
            sink = sinks[sink_of(i, kind)]
            sink.owner, sink.kind, sink.capacity, sink.fee = i, kind, capacity, fee
    return sinks


@brief_kernel
def find_routes(sites: Records, transfer_cost: Floats) -> Routes:
    sinks = _list_sinks(sites)
    cost = np.empty((len(sites), len(sinks)))
    order = np.empty((len(sites), len(sinks) - KINDS), np.int64)
    sorter, keys = new_sorter(len(sinks)), np.empty(len(sinks))
    for source in range(len(sites)):
        count = 0
        for sink in range(len(sinks)):
            cost[source, sink], owner = np.inf, sinks[sink].owner
            if owner != source:
                cost[source, sink] = transfer_cost[source, owner] + sinks[sink].fee
                sorter.keys[count], sorter.items[count] = cost[source, sink], sink
                count += 1
        sort_smallest(sorter, count, count, keys, order[source])
    return Routes(sinks, cost, order)


def sinks_by_owner(routes: Routes) -> Ints:
    """`sink_of` as a [site, kind] array, for code that is not compiled."""
    sinks, table = routes.sinks, np.empty((len(routes.cost), KINDS), np.int64)
    table[sinks["owner"], sinks["kind"]] = np.arange(len(sinks))
    return table
