"""A plan under change, with each site's exact distribution of load, and a way back."""

from typing import NamedTuple

import numpy as np

from rounding.costing.tails import NEGLIGIBLE_CHANCE, tail_without
from rounding.methods.calibration import AT_FACILITY, AT_SUBSOURCE, IN_EXCESS
from rounding.methods.moves import enter, leave
from rounding.model.problem import UNPLACED, PlanArrays
from rounding.model.sinks import total_capacity
from rounding.prices.loads.model import LoadModel
from rounding.runtime.arrays import Floats, Ints, Record, Records, record_type
from rounding.runtime.budget import Budget, spend
from rounding.runtime.jit import allocating, inlined, routine

LOAD = record_type(
    [
        ("customers", np.int64),
        ("cost", float),  # of its pairs and its load
        ("slope", float),  # what one more request costs
        # Newton's differences of that slope, from two requests fewer on.
        ("lower_slope", float),
        ("first", float),
        ("second", float),
        ("third", float),
        ("removals", np.int64),  # since its distribution was built afresh
        ("is_rough", bool),  # its load is too narrow, or too far in the tail, for that series
        ("is_open", bool),
        ("is_touched", bool),  # since the last `copy_touched`
        ("is_unsettled", bool),  # since the descent last looked
    ]
)

_ROUGH = 0.2  # the third difference, as a share of the first
_REMOVALS = 6  # each can multiply the rounding error by the number of customers


class Loading(NamedTuple):
    assignment: Ints  # a site or UNPLACED
    place: Ints  # [customer]: where it stands among its site's members
    members: Ints  # [site, place]
    at_least: Floats  # [site, c]: the chance of c requests or more, up to its customers
    loads: Records  # [site]


@allocating
def new_loading(model: LoadModel) -> Loading:
    sites, customers = model.pair_cost.shape
    return Loading(
        np.empty(customers, np.int64),
        np.empty(customers, np.int64),
        np.empty((sites, customers), np.int64),
        np.empty((sites, customers + 2)),
        np.zeros(sites, LOAD),
    )


@routine
def take_plan(model: LoadModel, state: Loading, plan: PlanArrays, budget: Budget) -> None:
    for i in range(len(state.loads)):
        load = state.loads[i]
        load.customers, load.is_open = 0, plan.is_open[i]
    for customer in range(len(plan.assignment)):
        state.assignment[customer], i = UNPLACED, plan.assignment[customer]
        if i != UNPLACED and plan.is_open[i]:
            enter(state, state.loads[i], customer, i)
    for i in range(len(state.loads)):
        _rebuild(model, state, i, budget)


@routine
def give_plan(state: Loading, plan: PlanArrays) -> None:
    for i in range(len(state.loads)):
        plan.is_open[i] = state.loads[i].is_open
    for customer in range(len(plan.assignment)):
        plan.assignment[customer] = state.assignment[customer]


@routine
def total_cost(model: LoadModel, state: Loading) -> float:
    total = 0.0
    for i in range(len(state.loads)):
        total += model.fixed[i] + state.loads[i].cost if state.loads[i].is_open else 0.0
    return total


@inlined
def slope_without(model: LoadModel, state: Loading, i: int, p: float) -> float:
    """The site's slope without a member of probability p, by a series where that is close."""
    load, q = state.loads[i], 1 - p
    if load.is_rough:
        return _exact_slope_without(model.sites[i], model.slopes[i], state.at_least[i], load, p)
    return load.lower_slope + (1 + q) * load.first + q * q * (load.second - p * load.third)


@routine
def _exact_slope_without(
    site: Record, slopes: Floats, at_least: Floats, load: Record, p: float
) -> float:
    slope, tail = slopes[AT_FACILITY], at_least[: load.customers + 1]
    for zone, capacity in (AT_SUBSOURCE, site.capacity), (IN_EXCESS, total_capacity(site)):
        if capacity < load.customers:
            slope += (slopes[zone] - slopes[zone - 1]) * tail_without(tail, p, 1, capacity)
    return slope


@inlined
def curvature(state: Loading, i: int) -> float:
    """By how much a request raises the site's slope."""
    return abs(state.loads[i].first + state.loads[i].second)


@routine
def place(model: LoadModel, state: Loading, customer: int, i: int, budget: Budget) -> None:
    load, p = state.loads[i], model.probability[customer]
    load.cost += model.pair_cost[i, customer] + p * load.slope
    _convolve(model, state, i, load.customers, p, budget)
    enter(state, load, customer, i)
    _update_slopes(model, state, i)


@routine
def unplace(model: LoadModel, state: Loading, customer: int, budget: Budget) -> None:
    i, p = state.assignment[customer], model.probability[customer]
    load = state.loads[i]
    _leave(state, customer)
    if load.removals > _REMOVALS:
        _rebuild(model, state, i, budget)
        return
    if not _is_linear(model, i):
        _deconvolve(state.at_least[i], load.customers, p)
        spend(budget, 4 * load.customers)
    _update_slopes(model, state, i)
    load.cost -= model.pair_cost[i, customer] + p * load.slope


@routine
def move_stale(state: Loading, customer: int, i: int) -> None:
    """Move a customer, and leave both sites' costs and slopes as they were until `refresh`."""
    _leave(state, customer)
    enter(state, state.loads[i], customer, i)


@routine
def refresh(model: LoadModel, state: Loading, target: int, budget: Budget) -> None:
    for i in range(len(state.loads)):
        if i == target or state.loads[i].removals:
            _rebuild(model, state, i, budget)


@routine
def close(model: LoadModel, state: Loading, i: int, budget: Budget) -> int:
    """Leave the site's customers unplaced. Returns how many; they stay listed as its members."""
    load = state.loads[i]
    count, load.customers, load.is_open = load.customers, 0, False
    for customer in state.members[i, :count]:
        state.assignment[customer] = UNPLACED
    _rebuild(model, state, i, budget)
    return count


@routine
def copy_touched(state: Loading, source: Loading, target: Loading, budget: Budget) -> None:
    """Between a state and its saved copy, either way: the sites that the state has touched."""
    for i in range(len(state.loads)):
        if not state.loads[i].is_touched:
            continue
        state.loads[i].is_touched = False
        target.loads[i] = source.loads[i]
        count = source.loads[i].customers
        for at in range(count):
            customer = target.members[i, at] = source.members[i, at]
            target.assignment[customer], target.place[customer] = i, at
        for c in range(count + 1):
            target.at_least[i, c] = source.at_least[i, c]
        spend(budget, 20 + 3 * count)


@inlined
def _leave(state: Loading, customer: int) -> None:
    load = state.loads[state.assignment[customer]]
    load.removals += 1
    leave(state, load, customer)


@inlined
def _is_linear(model: LoadModel, i: int) -> bool:
    return model.sites[i].capacity >= len(model.probability)


@routine
def _rebuild(model: LoadModel, state: Loading, i: int, budget: Budget) -> None:
    load, site, at_least = state.loads[i], model.sites[i], state.at_least[i]
    at_least[0], cost, slopes = 1.0, 0.0, model.slopes[i]
    for at in range(load.customers):
        customer = state.members[i, at]
        p = model.probability[customer]
        _convolve(model, state, i, at, p, budget)
        cost += model.pair_cost[i, customer] + p * slopes[AT_FACILITY]
    for c in range(site.capacity + 1, load.customers + 1):
        zone = IN_EXCESS if c > total_capacity(site) else AT_SUBSOURCE
        cost += (slopes[zone] - slopes[AT_FACILITY]) * at_least[c]
    load.cost, load.removals = cost, 0
    _update_slopes(model, state, i)


@inlined
def _convolve(
    model: LoadModel, state: Loading, i: int, customers: int, p: float, budget: Budget
) -> None:
    spend(budget, 30)
    if _is_linear(model, i):
        return
    at_least, below = state.at_least[i], 1.0
    at_least[customers + 1] = 0.0
    for c in range(1, customers + 2):
        here = at_least[np.uint32(c)]
        chance = here + p * (below - here)
        at_least[np.uint32(c)], below = chance if chance > NEGLIGIBLE_CHANCE else 0.0, here
    spend(budget, customers)


@inlined
def _deconvolve(at_least: Floats, customers: int, p: float) -> None:
    """Leave this many customers, working from whichever end is stable."""
    q = 1 - p
    if p <= q:
        carried, own, passed = 1.0, 1 / q, p / q
        for c in range(1, customers + 1):
            carried = at_least[np.uint32(c)] = own * at_least[np.uint32(c)] - passed * carried
        return
    carried, own, passed, above = 0.0, 1 / p, q / p, at_least[customers + 1]
    for c in range(customers, 0, -1):
        carried, above = own * above - passed * carried, at_least[np.uint32(c)]
        at_least[np.uint32(c)] = carried


@inlined
def _slope_after(model: LoadModel, state: Loading, i: int, more: int) -> float:
    """What a request would cost the site if it had this many more for certain."""
    site, slopes, slope = model.sites[i], model.slopes[i], model.slopes[i, AT_FACILITY]
    if _is_linear(model, i):
        return slope
    for zone, capacity in (AT_SUBSOURCE, site.capacity), (IN_EXCESS, total_capacity(site)):
        if capacity - more <= state.loads[i].customers:
            slope += (slopes[zone] - slopes[zone - 1]) * state.at_least[i, max(capacity - more, 0)]
    return slope


@routine
def _update_slopes(model: LoadModel, state: Loading, i: int) -> None:
    load = state.loads[i]
    a, b = _slope_after(model, state, i, -2), _slope_after(model, state, i, -1)
    c, d = _slope_after(model, state, i, 0), _slope_after(model, state, i, 1)
    load.slope, load.lower_slope = c, a
    load.first, load.second, load.third = b - a, c - 2 * b + a, d - 3 * (c - b) - a
    load.is_rough = abs(load.third) > _ROUGH * abs(c - b)
    load.is_touched = load.is_unsettled = True
