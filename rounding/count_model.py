"""The model that search and bound work on: a site's cost depends on two counts alone.

With k customers, r of them requesters, a site costs OWN[k], must send EXCESS[r] requests away at
WEIGHT[k] times the route's cost, and lends FACILITY[r] and SUBSOURCE[r].

For `paper` with one probability this is the objective itself. For `expected` every customer counts
as a requester and the three amounts are means, which by Jensen's inequality never overstates the
cost. `bound.minorant` gives the same guarantee where probabilities differ.
"""

from typing import NamedTuple

import numpy as np

from rounding.arrays import Floats, Ints, Record, Records
from rounding.jit import allocating, brief_kernel, inlined, routine
from rounding.primitives import new_sorter, sort_smallest
from rounding.problem import Problem

OWN, WEIGHT, EXCESS, FACILITY, SUBSOURCE, OWN_FLOOR = range(6)

# Dropping a mean excess this small only lowers the model's cost, and saves a transport source.
_NEGLIGIBLE_EXCESS = 1e-12


class Routes(NamedTuple):
    """Sink 2h is site h's facility and sink 2h + 1 its sub-source."""

    cost: Floats  # [site, sink]; inf for a site's own sinks
    order: Ints  # [site, rank]: other sites' sinks, cheapest first


class CountModel(NamedTuple):
    sites: Records
    pair_cost: Floats  # [site, customer]
    customer_cost: Floats  # the same, as [customer, site]
    requests: Ints
    table: Floats  # [site, OWN etc., count]; OWN_FLOOR[k] is the least OWN at k or above
    routes: Routes


@inlined
def room(site: Record, requests: int) -> tuple[int, int, int]:
    """Excess, spare facility capacity and spare sub-source capacity."""
    beyond = requests - site.capacity
    return (
        max(beyond - site.subsource_capacity, 0),
        max(-beyond, 0),
        max(site.subsource_capacity - max(beyond, 0), 0),
    )


@inlined
def total_capacity(site: Record) -> int:
    return site.capacity + site.subsource_capacity


@allocating
def find_routes(problem: Problem) -> Routes:
    sites = len(problem.sites)
    routes = Routes(np.empty((sites, 2 * sites)), np.empty((sites, 2 * sites - 2), np.int64))
    sorter, keys = new_sorter(2 * sites), np.empty(2 * sites)
    for source in range(sites):
        count = 0
        for sink in range(2 * sites):
            cost = np.inf
            if sink // 2 != source:
                cost = problem.transfer_cost[source, sink // 2]
                cost += problem.sites[sink // 2].subsource_cost * (sink % 2)
                sorter.keys[count], sorter.items[count] = cost, sink
                count += 1
            routes.cost[source, sink] = cost
        sort_smallest(sorter, count, count, keys, routes.order[source])
    return routes


@brief_kernel
def build_count_model(problem: Problem, probability: Floats) -> CountModel:
    """The model in which a site's k customers ask with the first k of these probabilities."""
    sites, customers = problem.pair_cost.shape
    table = np.empty((sites, 6, customers + 1))
    _fill_table(problem, probability, table, np.zeros(customers + 2))
    customer_cost = np.empty((customers, sites))
    for site in range(sites):
        for customer in range(customers):
            customer_cost[customer, site] = problem.pair_cost[site, customer]
    routes = find_routes(problem)
    return CountModel(
        problem.sites, problem.pair_cost, customer_cost, problem.requests, table, routes
    )


@routine
def _fill_table(problem: Problem, probability: Floats, table: Floats, at_least: Floats) -> None:
    """Add customers one by one; `at_least[c]` is the chance of c requests or more so far."""
    sites, customers = problem.pair_cost.shape
    at_least[0], deepest = 1.0, 0
    for i in range(sites):
        site = problem.sites[i]
        for size in (site.capacity, total_capacity(site)):
            deepest = max(deepest, size + 1 if size < customers else 0)
        table[i, OWN, 0], table[i, WEIGHT, 0] = site.opening_cost, 0.0 if problem.observed else 1.0
        table[i, EXCESS, 0], table[i, FACILITY, 0], table[i, SUBSOURCE, 0] = room(site, 0)
    for k in range(1, customers + 1):
        p = probability[k - 1]
        for i in range(sites):
            site, row = problem.sites[i], table[i]
            facility_full = at_least[site.capacity]
            both_full = at_least[min(total_capacity(site), customers + 1)]
            to_subsource = p * (facility_full - both_full)
            row[OWN, k] = row[OWN, k - 1] + site.subsource_cost * to_subsource
            if problem.observed:
                overflows = at_least[min(total_capacity(site) + 1, customers + 1)]
                row[WEIGHT, k] = overflows + p * (both_full - overflows)
                row[EXCESS, k], row[FACILITY, k], row[SUBSOURCE, k] = room(site, k)
            else:
                excess = row[EXCESS, k - 1] + p * both_full
                row[WEIGHT, k] = 1.0
                row[EXCESS, k] = excess if excess > _NEGLIGIBLE_EXCESS else 0.0
                row[FACILITY, k] = max(row[FACILITY, k - 1] - p * (1 - facility_full), 0.0)
                row[SUBSOURCE, k] = max(row[SUBSOURCE, k - 1] - to_subsource, 0.0)
        for c in range(min(k, deepest), 0, -1):
            chance = (1 - p) * at_least[c] + p * at_least[c - 1]
            at_least[c] = chance if chance > 1e-200 else 0.0  # subnormal numbers are slow
    for i in range(sites):
        for k in range(customers + 1):
            table[i, OWN_FLOOR, k] = table[i, OWN, k]


def without_transfers(model: CountModel, slopes: Floats | None = None) -> CountModel:
    """A copy in which sites stand alone. `slopes[site]` prices, in place of the transport, a unit
    of spare facility capacity, one of spare sub-source capacity and an excess request."""
    own, table = model.table[:, OWN], model.table
    if slopes is not None:
        own = own - slopes[:, :1] * table[:, FACILITY] - slopes[:, 1:2] * table[:, SUBSOURCE]
        own += slopes[:, 2:] * table[:, EXCESS]
    alone = with_own_costs(model, own)
    alone.table[:, EXCESS : SUBSOURCE + 1] = 0
    return alone


def valid_slopes(model: CountModel, sink_prices: Floats) -> Floats:
    """Slopes that never overstate the expected transfers, whatever the sinks' prices."""
    route = (model.routes.cost + sink_prices).min(axis=1)
    route[np.isinf(route)] = 0  # a lone site has no excess
    return np.column_stack([sink_prices[0::2], sink_prices[1::2], route])


def with_own_costs(model: CountModel, own: Floats, pair_cost: Floats | None = None) -> CountModel:
    """A copy of the model with another OWN row, which need not rise with the count."""
    table = model.table.copy()
    table[:, OWN] = own
    table[:, OWN_FLOOR] = np.minimum.accumulate(own[:, ::-1], axis=1)[:, ::-1]
    if pair_cost is None:
        return model._replace(table=table)
    return model._replace(table=table, pair_cost=pair_cost, customer_cost=pair_cost.T.copy())
