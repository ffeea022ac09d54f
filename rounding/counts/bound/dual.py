"""The Lagrangian bound at given prices, and subgradient steps that raise it."""

from typing import NamedTuple

import numpy as np

from rounding.counts.bound.choices import Choices, new_choices
from rounding.counts.bound.picks import SiteWork, new_site_work, pick_for_sites
from rounding.counts.model import EXCESS, SPARE, CountModel
from rounding.methods.site_choice import Knapsack, choose_sites, new_knapsack
from rounding.model.domain import Domain
from rounding.model.sinks import KINDS, sink_of
from rounding.runtime.arrays import Floats, Records, record_type
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import allocating, inlined, routine
from rounding.runtime.primitives import copy

# Running means of what the sites chose; their spread says where to branch.
AVERAGE = record_type(
    [
        ("is_open", float),
        ("customers", float),
        ("customers_squared", float),
        ("requesters", float),
        ("requesters_squared", float),
    ]
)

ASCENT = record_type(
    [
        ("best", float),  # the bound at the best prices
        ("before_fixing", float),  # the same, while the domain was as it came
        ("step_size", float),
        ("stalled", np.int64),
        ("steps", np.int64),
    ]
)

_LARGEST_STEP_SIZE = 2.0
_AVERAGE_WEIGHT = 0.25  # of the latest choices, divided by the patience
_FLAT = 1e-18  # a squared slope
_SINK_SCALE = 0.15  # a sink's slope counts requests, so it is far larger than a customer's
_ROUNDING_ERROR = 2e-14  # relative to the size of the terms; taken off every bound


class Stepping(NamedTuple):
    steps: int  # per round
    size: float  # at first
    patience: int  # steps without progress before the size shrinks
    shrink: float = 0.8
    grow: float = 1.02
    deflection: float = 0.5


class Dual(NamedTuple):
    choices: Choices
    work: SiteWork
    knapsack: Knapsack
    prices: Floats  # where the ascent stands, which is not always its best point
    slope: Floats
    direction: Floats
    averages: Records
    state: Records  # one ASCENT


@allocating
def new_dual(model: CountModel) -> Dual:
    sites, customers = model.pair_cost.shape
    size = customers + len(model.routes.sinks)
    return Dual(
        new_choices(sites, customers),
        new_site_work(model),
        new_knapsack(model.rules, model.sites),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(sites, AVERAGE),
        np.zeros(1, ASCENT),
    )


@routine
def restart(dual: Dual, prices: Floats, stepping: Stepping) -> None:
    state = dual.state[0]
    state.best, state.step_size = -np.inf, stepping.size
    state.stalled, state.steps = 0, 0
    for at in range(len(prices)):
        dual.prices[at], dual.direction[at] = prices[at], 0.0


@routine
def bound_at(
    model: CountModel, domain: Domain, dual: Dual, prices: Floats, budget: Budget
) -> float:
    """A lower bound on every plan in the domain; inf if there is none."""
    effort = pick_for_sites(model, domain, dual.choices, dual.work, prices)
    value, cells = choose_sites(
        model.rules, model.sites, domain.ranges, dual.work.picks, dual.knapsack
    )
    spend(budget, 50 + effort + cells + 3 * dual.choices.sizes[0])
    if value == np.inf:
        return value
    size = abs(value)
    for customer in dual.choices.unsettled[: dual.choices.sizes[0]]:
        value += prices[customer]
        size += abs(prices[customer])
    return value - _ROUNDING_ERROR * size


@routine
def ascend(
    model: CountModel,
    domain: Domain,
    dual: Dual,
    best_prices: Floats,
    target: float,
    cutoff: float,
    stepping: Stepping,
    budget: Budget,
) -> None:
    """Take deflected subgradient steps, sized by Polyak's rule for a target value."""
    state, customers = dual.state[0], len(model.requests)
    for _ in range(stepping.steps):
        value = bound_at(model, domain, dual, dual.prices, budget)
        if value > state.best:
            state.best, state.stalled = value, 0
            state.step_size = min(state.step_size * stepping.grow, _LARGEST_STEP_SIZE)
            copy(dual.prices, best_prices)
        else:
            state.stalled += 1
            if state.stalled >= stepping.patience:
                state.step_size, state.stalled = state.step_size * stepping.shrink, 0
        if value == np.inf:
            return
        state.steps += 1
        _find_slope(model, dual, max(1 / state.steps, _AVERAGE_WEIGHT / stepping.patience))
        if state.best >= cutoff or out_of_time(budget):
            return
        length, steepness = 0.0, 0.0
        for customer in dual.choices.unsettled[: dual.choices.sizes[0]]:
            heading = dual.slope[customer] + stepping.deflection * dual.direction[customer]
            dual.direction[customer] = heading
            length += heading * heading
            steepness += dual.slope[customer] ** 2
        for at in range(customers, len(dual.prices)):
            heading = dual.slope[at] + stepping.deflection * dual.direction[at]
            if dual.prices[at] > 0 or dual.slope[at] > 0:
                steepness += _SINK_SCALE * dual.slope[at] ** 2
            dual.direction[at] = heading if dual.prices[at] > 0 else max(heading, 0.0)
            length += _SINK_SCALE * dual.direction[at] ** 2
        if steepness < _FLAT:  # the sites' choices fit together, so no price can do better
            state.step_size = 0.0
            return
        step = state.step_size * max(target - value, 0.0) / max(length, steepness)
        for customer in dual.choices.unsettled[: dual.choices.sizes[0]]:
            dual.prices[customer] += step * dual.direction[customer]
        for at in range(customers, len(dual.prices)):
            change = step * _SINK_SCALE * dual.direction[at]
            dual.prices[at] = max(dual.prices[at] + change, 0.0)


@inlined
def _find_slope(model: CountModel, dual: Dual, weight: float) -> None:
    """How far the sites' choices are from fitting together. Updates the averages too."""
    customers, slope, work = len(model.requests), dual.slope, dual.work
    for at in range(len(slope)):
        slope[at] = 1.0 if at < customers else 0.0
    for i in range(len(model.sites)):
        pick, settled, average = work.picks[i], dual.choices.settled[i], dual.averages[i]
        k, r = 0, 0
        if pick.is_open:
            k = settled.customers + pick.requesters + pick.others
            r = settled.requesters + pick.requesters
            for customer in work.ranked[i, 0, : pick.others]:
                slope[np.uint32(customer)] -= 1
            for customer in work.ranked[i, 1, : pick.requesters]:
                slope[np.uint32(customer)] -= 1
            for kind in range(KINDS):
                slope[customers + sink_of(i, kind)] -= model.table[i, SPARE + kind, r]
            if pick.sink >= 0:
                slope[customers + pick.sink] += model.table[i, EXCESS, r]
        average.is_open += weight * (pick.is_open - average.is_open)
        average.customers += weight * (k - average.customers)
        average.customers_squared += weight * (k * k - average.customers_squared)
        average.requesters += weight * (r - average.requesters)
        average.requesters_squared += weight * (r * r - average.requesters_squared)
