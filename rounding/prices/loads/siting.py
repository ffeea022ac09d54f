"""Which sites to open: completing a rounded plan, and iterated local search over sites."""

import math

import numpy as np

from rounding.model.problem import UNPLACED, PlanArrays
from rounding.model.rules import (
    allows_open_sites,
    capacity_deficit,
    missing_customers,
    spare_openings,
)
from rounding.model.sinks import total_capacity
from rounding.prices.loads.model import LoadModel
from rounding.prices.loads.reassignment import (
    can_leave,
    cost_of_joining,
    cost_of_staying,
    descend_loads,
    has_room,
    place_cheapest,
)
from rounding.prices.loads.state import (
    Loading,
    close,
    copy_touched,
    give_plan,
    move_stale,
    new_loading,
    place,
    refresh,
    take_plan,
    total_cost,
    unplace,
)
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Budget, exhausted, spend
from rounding.runtime.jit import inlined, kernel, routine
from rounding.runtime.primitives import new_sorter, random_fraction, sort_smallest

_NO_SITE = -1
_GAIN = 1e-9  # relative; a smaller one counts as a failure
_DRAWS = 16  # per perturbation
_ONLY_CLOSE, _ONLY_OPEN = 0.12, 0.24  # of one random fraction; above, a site replaces another
_NEARBY_CHANCE = 0.6  # that the site which closes is one that the new site takes customers from
_MOVED_ONE_BY_ONE = 24  # of a site's missing customers; exact moves are slow for large sites
_AGAIN_CHANCE, _MOST_CHANGES = 0.3, 3


@kernel
def complete_plan(model: LoadModel, plan: PlanArrays, drop: bool, budget: Budget) -> float:
    """Meet the rules greedily and descend, in place. Returns the cost, or inf if that fails.

    With `drop`, it first closes each site that does not pay, dearest first.
    """
    state, saved = new_loading(model), new_loading(model)
    scratch, sites = np.empty(len(plan.assignment)), len(plan.is_open)
    take_plan(model, state, plan, budget)
    if not _meet_rules(model, state, scratch, budget):
        return np.inf
    sorter, keys, order = new_sorter(sites), np.empty(sites), np.empty(sites, np.int64)
    for i in range(sites):
        sorter.keys[i], sorter.items[i] = -model.fixed[i], i
    for i in order[: sort_smallest(sorter, sites, sites, keys, order) if drop else 0]:
        if exhausted(budget):
            break
        copy_touched(state, state, saved, budget)
        before = total_cost(model, state)
        if state.loads[i].is_open and not (
            _close_site(model, state, i, budget)
            and allows_open_sites(model.rules, model.sites, state.loads["is_open"])
            and total_cost(model, state) <= before
        ):
            copy_touched(state, saved, state, budget)
    descend_loads(model, state, scratch, budget)
    give_plan(state, plan)
    return total_cost(model, state)


@inlined
def _meet_rules(model: LoadModel, state: Loading, scratch: Floats, budget: Budget) -> bool:
    sites, customers = model.pair_cost.shape
    for i in range(sites):
        state.loads[i].is_open |= model.sites[i].must_open
        while state.loads[i].customers > model.sites[i].max_customers:
            unplace(model, state, state.members[i, 0], budget)
    for customer in range(customers):
        while state.assignment[customer] == UNPLACED and not place_cheapest(
            model, state, customer, budget
        ):
            i = _cheapest_to_open(model, state, customer)
            if i == _NO_SITE:
                return False
            state.loads[i].is_open = True
    for i in range(sites):
        if state.loads[i].is_open and not (
            _attract(model, state, i, scratch, budget, gains=False)
            or _close_site(model, state, i, budget)
        ):
            return False
    for _ in range(-spare_openings(model.rules, state.loads["is_open"])[1]):
        i = _least_missed(model, state, budget)
        if i == _NO_SITE or not _close_site(model, state, i, budget):
            return False
    return allows_open_sites(model.rules, model.sites, state.loads["is_open"])


@inlined
def _cheapest_to_open(model: LoadModel, state: Loading, customer: int) -> int:
    costs, best, least = model.customer_cost[customer], _NO_SITE, np.inf
    for i in range(len(costs)):
        if not state.loads[i].is_open and costs[i] + model.fixed[i] < least:
            best, least = i, costs[i] + model.fixed[i]
    return best


@inlined
def _least_missed(model: LoadModel, state: Loading, budget: Budget) -> int:
    """Of the open sites that the rules can spare, the one whose customers lose least."""
    spare = -capacity_deficit(model.rules, model.sites, state.loads["is_open"])
    best, least = _NO_SITE, np.inf
    for i in range(len(model.sites)):
        site, load = model.sites[i], state.loads[i]
        if not load.is_open or site.must_open or total_capacity(site) > spare:
            continue
        loss = -model.fixed[i] - load.cost
        for customer in state.members[i, : load.customers]:
            elsewhere = np.inf
            for h in range(len(model.sites)):
                if state.loads[h].is_open and h != i:
                    elsewhere = min(elsewhere, cost_of_joining(model, state, customer, h))
            loss += elsewhere
        if loss < least:
            best, least = i, loss
    spend(budget, model.pair_cost.size)
    return best


@routine
def _attract(
    model: LoadModel, state: Loading, i: int, staying: Floats, budget: Budget, gains: bool
) -> bool:
    """Give the site its minimum, and with `gains` all who gain by it, best first."""
    load = state.loads[i]
    load.is_touched = load.is_unsettled = True
    if model.sites[i].min_customers > model.sites[i].max_customers:
        return False
    if not (gains or missing_customers(model.sites[i], load.customers)):
        return True
    _price_staying(model, state, i, staying, budget)
    if missing_customers(model.sites[i], load.customers) > _MOVED_ONE_BY_ONE:
        _attract_in_bulk(model, state, i, staying, budget)
        _price_staying(model, state, i, staying, budget)
    while True:
        is_short = missing_customers(model.sites[i], load.customers) > 0
        best = UNPLACED
        if has_room(model, state, i) and (is_short or (gains and not exhausted(budget))):
            best = _keenest(model, state, i, staying, np.inf if is_short else 0.0, budget)
        if best == UNPLACED:
            return not is_short
        source, staying[best] = state.assignment[best], -np.inf
        unplace(model, state, best, budget)
        place(model, state, best, i, budget)
        for other in state.members[source, : state.loads[source].customers]:
            is_free = can_leave(model, state, other)
            staying[other] = cost_of_staying(model, state, other) if is_free else -np.inf
        spend(budget, 6 * state.loads[source].customers)


@inlined
def _keenest(
    model: LoadModel, state: Loading, i: int, staying: Floats, ceiling: float, budget: Budget
) -> int:
    """The customer whose move to site i costs least, if that is below the ceiling."""
    costs, slope, best = model.pair_cost[i], state.loads[i].slope, UNPLACED
    for customer in range(len(staying)):
        change = costs[customer] + model.probability[customer] * slope - staying[customer]
        if change < ceiling:
            best, ceiling = customer, change
    spend(budget, 1.5 * len(staying))
    return best


@routine
def _price_staying(
    model: LoadModel, state: Loading, i: int, staying: Floats, budget: Budget
) -> None:
    """Minus infinity for those who cannot move to site i."""
    for customer in range(len(staying)):
        is_free = state.assignment[customer] != i and can_leave(model, state, customer)
        staying[customer] = cost_of_staying(model, state, customer) if is_free else -np.inf
    spend(budget, 8 * len(staying))


@routine
def _attract_in_bulk(
    model: LoadModel, state: Loading, i: int, staying: Floats, budget: Budget
) -> None:
    while missing_customers(model.sites[i], state.loads[i].customers) > _MOVED_ONE_BY_ONE:
        best = _keenest(model, state, i, staying, np.inf, budget)
        if best == UNPLACED:
            break
        staying[best] = -np.inf
        if can_leave(model, state, best):
            move_stale(state, best, i)
    refresh(model, state, i, budget)


@routine
def _close_site(model: LoadModel, state: Loading, i: int, budget: Budget) -> bool:
    """Returns False, and leaves the state unusable, if the site or a customer cannot go."""
    if model.sites[i].must_open:
        return False
    for customer in state.members[i, : close(model, state, i, budget)]:
        if not place_cheapest(model, state, customer, budget):
            return False
    return True


@kernel
def search_sites(
    model: LoadModel,
    plan: PlanArrays,
    doubt: Floats,
    heat: float,
    patience: int,
    seed: int,
    budget: Budget,
) -> float:
    """Improve a feasible plan in place, and return its cost in the model.

    `doubt[0, site]` is how often to try it open, and `doubt[1, site]` closed. A change that loses
    about `heat` may stay at first, and ever less as the budget runs out. It stops early
    after `patience` changes in a row that find no better plan.
    """
    state, saved = new_loading(model), new_loading(model)
    scratch, work = np.empty(len(plan.assignment)), budget.work_left[0]
    take_plan(model, state, plan, budget)
    copy_touched(state, state, saved, budget)
    least = current = total_cost(model, state)
    draw = failures = 0
    while failures < patience and not exhausted(budget):
        failures += 1
        spend(budget, 200 + 20 * len(plan.is_open))
        cost, is_sound = np.inf, True
        for _ in range(_MOST_CHANGES):
            draw += _DRAWS
            is_sound = _change_sites(model, state, doubt, scratch, seed, draw, budget)
            if not is_sound or random_fraction(seed, draw + 4) > _AGAIN_CHANCE:
                break
        if is_sound and _restore_cover(model, state, doubt, scratch, seed, draw + 6, budget):
            descend_loads(model, state, scratch, budget)
            cost = total_cost(model, state)
        temperature = heat * max(budget.work_left[0] / work, 0.0)
        if cost < current - temperature * math.log(1 - random_fraction(seed, draw + 5)):
            current = cost
            copy_touched(state, state, saved, budget)
            if cost < least:
                least, failures = cost, 0 if cost < least - _GAIN * abs(least) else failures
                give_plan(state, plan)
        else:
            copy_touched(state, saved, state, budget)
    return least


@inlined
def _change_sites(
    model: LoadModel,
    state: Loading,
    doubt: Floats,
    scratch: Floats,
    seed: int,
    draw: int,
    budget: Budget,
) -> bool:
    choice, opening, closing = random_fraction(seed, draw), _NO_SITE, _NO_SITE
    may_close, may_open = spare_openings(model.rules, state.loads["is_open"])
    if (may_close if choice < _ONLY_CLOSE else may_open) <= 0:
        choice = max(choice, _ONLY_OPEN)
    if choice > _ONLY_CLOSE:
        opening = _draw_site(state, doubt, random_fraction(seed, draw + 1), is_open=False)
    if not _ONLY_CLOSE < choice < _ONLY_OPEN:
        closing = _draw_site(state, doubt, random_fraction(seed, draw + 2), is_open=True)
    if _NO_SITE not in (opening, closing) and random_fraction(seed, draw + 3) < _NEARBY_CHANCE:
        closing = _rival_of(model, state, opening, doubt, seed, draw, budget)
    if opening != _NO_SITE:
        state.loads[opening].is_open = state.loads[opening].is_touched = True
    if closing != _NO_SITE and not _close_site(model, state, closing, budget):
        return False
    if opening != _NO_SITE:
        return _attract(model, state, opening, scratch, budget, gains=True)
    return closing != _NO_SITE


@routine
def _draw_site(state: Loading, doubt: Floats, fraction: float, is_open: bool) -> int:
    weights, total, drawn = doubt[1] if is_open else doubt[0], 0.0, _NO_SITE
    for i in range(len(weights)):
        total += weights[i] * (state.loads[i].is_open == is_open)
    left = fraction * total
    for i in range(len(weights)):
        if state.loads[i].is_open == is_open and weights[i] > 0 and left >= 0:
            drawn, left = i, left - weights[i]
    return drawn


@inlined
def _rival_of(
    model: LoadModel, state: Loading, i: int, doubt: Floats, seed: int, draw: int, budget: Budget
) -> int:
    """The site of a random customer that would gain by moving to site i."""
    customers, rival = len(state.assignment), _NO_SITE
    first = int(random_fraction(seed, draw + _DRAWS - 1) * customers)
    for at in range(customers):
        customer = (first + at) % customers
        spend(budget, 12)
        gains = cost_of_joining(model, state, customer, i) < cost_of_staying(model, state, customer)
        if gains and doubt[1, state.assignment[customer]] > 0:
            return state.assignment[customer]
    return rival


@inlined
def _restore_cover(
    model: LoadModel,
    state: Loading,
    doubt: Floats,
    scratch: Floats,
    seed: int,
    draw: int,
    budget: Budget,
) -> bool:
    for attempt in range(_MOST_CHANGES):
        if capacity_deficit(model.rules, model.sites, state.loads["is_open"]) <= 0:
            break
        i = _draw_site(state, doubt, random_fraction(seed, draw + attempt), is_open=False)
        if i == _NO_SITE:
            return False
        state.loads[i].is_open = True
        if not _attract(model, state, i, scratch, budget, gains=True):
            return False
    return allows_open_sites(model.rules, model.sites, state.loads["is_open"])
