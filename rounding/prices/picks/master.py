"""The master problem: weights on each site's known picks, so that each customer is taken once.

It is solved by the method of multipliers, with pairwise Frank-Wolfe steps on one site at a time
(Swoboda and Kolmogorov). A row's price is its last multiplier plus a stiffness times its residual,
so it answers at once to what a site has taken.

The rows are the customers, the rules on the set of sites, and for each site and day its excess and
its two sinks, which flows tie together. A row for rule 3 lets a site open in part. So one more
block picks whole sets of sites to close, and a *link* row says that each site is open or in it.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.model.domain import Domain
from rounding.model.sinks import KINDS, total_capacity
from rounding.prices.lane import COVER, FEWEST, MOST, WHOLE_PRICES
from rounding.prices.picks.model import PickModel
from rounding.runtime.arrays import Floats, Ints, Records, record_type
from rounding.runtime.jit import inlined, routine
from rounding.runtime.primitives import dot, random_fraction

CLOSED = 0  # the slot of the pick that leaves the site closed
EXCESS, SITE_ROWS = KINDS, KINDS + 1  # on each day: a row for each kind of sink, then this
WHOLE_ROWS = len(WHOLE_PRICES)

PICK = record_type(
    [
        ("cost", float),
        ("value", float),  # its reduced cost, at the last prices
        ("weight", float),
        ("count", np.int64),
        ("key", np.int64),  # a hash of its customers
        ("is_allowed", bool),  # the slot has a pick that is in the domain
        ("is_filled", bool),
    ]
)


class Master(NamedTuple):
    picks: Records  # [site, slot]
    members: np.ndarray  # [site, slot, place]
    terms: Floats  # [site, slot, the site's own row]
    flows: Floats  # [site, day, rank of the sink]
    sent: Ints  # [site, day]: there is no flow from this rank on
    prices: Floats  # [row]
    unclipped: Floats
    residual: Floats
    stiffness: Floats
    lowest: Floats
    highest: Floats
    change: Floats  # scratch, all 0


def new_master(model: PickModel, slots: int, largest: int) -> Master:
    """`largest` is the most customers that a stored pick has."""
    (sites, customers), own = model.pair_cost.shape, SITE_ROWS * model.days
    blocks = sites + model.has_sets
    picks = np.zeros((blocks, slots), PICK)
    picks["is_filled"][:sites, CLOSED] = True
    master = Master(
        picks,
        np.empty((blocks, slots, max(largest, sites * model.has_sets)), np.int32),
        np.zeros((sites, slots, own)),
        np.zeros((sites, model.days, model.routes.shape[1])),
        np.zeros((sites, model.days), np.int64),
        *np.zeros((7, customers + WHOLE_ROWS + sites * (1 + own))),
    )
    master.lowest[:customers] = master.lowest[customers + WHOLE_ROWS :][:sites] = -np.inf
    master.highest[:] = np.inf
    last_resort = model.limits["last_resort"][:, None]
    cheapest = model.routes.min(axis=1, initial=np.inf)[:, None]
    own_rows(model, master.lowest)[:, EXCESS] = np.minimum(cheapest, last_resort)
    own_rows(model, master.highest)[:, EXCESS] = last_resort
    return master


def own_rows(model: PickModel, rows: Floats) -> Floats:
    """A view, as [site, kind of row, day]."""
    return rows[len(model.kind) + WHOLE_ROWS + len(model.sites) :].reshape(
        len(model.sites), SITE_ROWS, model.days
    )


@inlined
def row_of(model: PickModel, i: int, kind: int, day: int) -> int:
    return link_of(model, len(model.sites)) + (i * SITE_ROWS + kind) * model.days + day


@inlined
def link_of(model: PickModel, i: int) -> int:
    return len(model.kind) + WHOLE_ROWS + i


@inlined
def _shift(master: Master, row: int, amount: float) -> None:
    master.residual[row] += amount
    master.unclipped[row] += master.stiffness[row] * amount
    master.prices[row] = min(max(master.unclipped[row], master.lowest[row]), master.highest[row])


@inlined
def _curvature(master: Master, row: int, amount: float, most: float) -> float:
    """At most, along a step of up to `most` times this amount."""
    end = master.unclipped[row] + master.stiffness[row] * amount * most
    moves = min(max(end, master.lowest[row]), master.highest[row]) != master.prices[row]
    return master.stiffness[row] * amount * amount if moves else 0.0


@routine
def update_multipliers(master: Master) -> None:
    for row in range(len(master.prices)):
        master.unclipped[row] = master.prices[row] + master.stiffness[row] * master.residual[row]
        master.prices[row] = min(
            max(master.unclipped[row], master.lowest[row]), master.highest[row]
        )


@inlined
def _whole_term(model: PickModel, i: int, row: int) -> float:
    """An open site's part in a rule on the set of sites."""
    return -total_capacity(model.sites[i]) if row == COVER else 1.0 if row == MOST else -1.0


@inlined
def opening_price(model: PickModel, prices: Floats, i: int) -> float:
    total = -prices[link_of(model, i)]
    for row in range(WHOLE_ROWS):
        total += prices[len(model.kind) + row] * _whole_term(model, i, row)
    return total


@inlined
def constant_term(model: PickModel, row: int) -> float:
    rules = model.rules[0]
    if row == COVER:
        return rules.required_capacity
    return float(rules.min_open_sites if row == FEWEST else -rules.max_open_sites)


@routine
def enter_domain(model: PickModel, master: Master, domain: Domain, only_site: Ints) -> None:
    """Take the weight off what the domain rules out, and work out the residuals afresh."""
    customers = len(model.kind)
    for row in range(len(master.prices)):
        master.residual[row] = row < customers
    for row in range(WHOLE_ROWS):
        master.residual[customers + row] = constant_term(model, row)
    for i in range(len(model.sites)):
        master.residual[link_of(model, i)] = model.has_sets
    if model.has_sets:
        _enter_sets(model, master, domain)
    for i in range(len(model.sites)):
        settled = 0
        for site in only_site:
            settled += site == i
        for slot in range(master.picks.shape[1]):
            pick, missing = master.picks[i, slot], settled
            is_allowed = domain.ranges[i].may_open if slot else domain.ranges[i].may_close
            for customer in master.members[i, slot, : pick.count]:
                is_allowed &= domain.allowed[i, customer]
                missing -= only_site[customer] == i
            pick.is_allowed = pick.is_filled and is_allowed and missing == 0
            pick.weight *= pick.is_allowed
            if pick.weight:
                _add_weight(model, master, i, slot, pick.weight)
        for day in range(model.days):
            for rank in range(master.sent[i, day]):
                owner, kind = divmod(model.order[i, rank], KINDS)
                master.flows[i, day, rank] *= domain.ranges[owner].may_open
                master.residual[row_of(model, owner, kind, day)] += master.flows[i, day, rank]
                master.residual[row_of(model, i, EXCESS, day)] -= master.flows[i, day, rank]


@inlined
def _enter_sets(model: PickModel, master: Master, domain: Domain) -> None:
    block, shut = len(model.sites), 0
    for i in range(block):
        shut += not domain.ranges[i].may_open
    for slot in range(master.picks.shape[1]):
        pick, missing, is_allowed = master.picks[block, slot], shut, True
        for row in master.members[block, slot, : pick.count]:
            limits = domain.ranges[row - link_of(model, 0)]
            is_allowed, missing = is_allowed and limits.may_close, missing - (not limits.may_open)
        pick.is_allowed = pick.is_filled and is_allowed and missing == 0
        pick.weight *= pick.is_allowed
        _add_weight(model, master, block, slot, pick.weight)


@routine
def _add_weight(model: PickModel, master: Master, i: int, slot: int, weight: float) -> None:
    """To the rows alone."""
    for customer in master.members[i, slot, : master.picks[i, slot].count]:
        _shift(master, customer, -weight)
    if slot == CLOSED or i == len(model.sites):
        return
    _shift(master, link_of(model, i), -weight * model.has_sets)
    for row in range(WHOLE_ROWS):
        _shift(master, len(model.kind) + row, weight * _whole_term(model, i, row))
    first, terms = row_of(model, i, 0, 0), master.terms[i, slot]
    for at in range(len(terms)):
        _shift(master, first + at, weight * terms[at])


@routine
def value_picks(
    model: PickModel, master: Master, prices: Floats, i: int, only_weighted: bool
) -> tuple[int, int, float]:
    """The slots of the site's best pick and of its worst with weight, or -1; and the work."""
    is_site = i < len(model.sites)
    own, opening = (
        prices[row_of(model, i, 0, 0) :],
        opening_price(model, prices, i) if is_site else 0.0,
    )
    best, worst, least, most, work = -1, -1, np.inf, -np.inf, 20.0 + master.picks.shape[1]
    for slot in range(master.picks.shape[1]):
        pick = master.picks[i, slot]
        if pick.weight > 0 or (pick.is_allowed and not only_weighted):
            value = (
                pick.cost + opening + dot(master.terms[i, slot], own) if slot and is_site else 0.0
            )
            for customer in master.members[i, slot, : pick.count]:
                value -= prices[np.uint32(customer)]
            pick.value, work = value, work + 6 + pick.count + master.terms.shape[2] / 4
            best, least = (slot, value) if value < least else (best, least)
            worst, most = (slot, value) if value > most and pick.weight > 0 else (worst, most)
    return best, worst, work


@routine
def reweigh(model: PickModel, master: Master, i: int, steps: int) -> float:
    """Move weight from the site's worst picks to its best. Returns the work."""
    work = 0.0
    for step in range(steps):
        best, worst, more = value_picks(model, master, master.prices, i, only_weighted=step > 0)
        work += more
        if best < 0:
            break
        if step == 0:
            missing = 1.0
            for slot in range(master.picks.shape[1]):
                missing -= master.picks[i, slot].weight
            if missing > 1e-9:  # the domain has changed
                master.picks[i, best].weight += missing
                _add_weight(model, master, i, best, missing)
                continue
        if master.picks[i, worst].value <= master.picks[i, best].value:
            break
        work += _exchange(model, master, i, best, worst)
    return work


@inlined
def _exchange(model: PickModel, master: Master, i: int, best: int, worst: int) -> float:
    gaining, losing, change = master.picks[i, best], master.picks[i, worst], master.change
    joining, leaving = master.members[i, best, : gaining.count], master.members[i, worst]
    curvature: Any = 0.0
    most, first = losing.weight, row_of(model, i, 0, 0)
    for customer in joining:
        change[customer], curvature = 1.0, curvature + master.stiffness[customer]
    for customer in leaving[: losing.count]:
        curvature += master.stiffness[customer] * (1 - 2 * change[customer])
    for customer in joining:
        change[customer] = 0.0
    opens = (best != CLOSED) - (worst != CLOSED)
    curvature += master.stiffness[link_of(model, i)] if opens else 0.0
    for row in range(WHOLE_ROWS if opens else 0):
        curvature += _curvature(
            master, len(model.kind) + row, opens * _whole_term(model, i, row), most
        )
    own = master.terms.shape[2] if i < len(model.sites) else 0
    for at in range(own):
        amount = master.terms[i, best, at] - master.terms[i, worst, at]
        curvature += _curvature(master, first + at, amount, most)
    gain = losing.value - gaining.value
    weight = most if gain >= most * curvature else gain / curvature
    gaining.weight, losing.weight = gaining.weight + weight, most - weight
    _add_weight(model, master, i, best, weight)
    _add_weight(model, master, i, worst, -weight)
    return 60 + 6 * (gaining.count + losing.count) + 5 * own


@inlined
def cheapest_way_out(model: PickModel, domain: Domain, prices: Floats, i: int, day: int) -> float:
    """What a unit of the site's excess pays at least, at the sinks' prices."""
    least = model.limits[i].last_resort
    for sink in model.order[i]:
        if model.routes[i, sink] >= least:
            break
        owner, kind = divmod(sink, KINDS)
        if domain.ranges[owner].may_open:
            least = min(least, model.routes[i, sink] + prices[row_of(model, owner, kind, day)])
    return least


@routine
def reroute(model: PickModel, master: Master, domain: Domain, i: int) -> float:
    """A coordinate step on each of the site's flows. Returns the work."""
    work = 3.0 * model.days
    for day in range(model.days):
        source, flows = row_of(model, i, EXCESS, day), master.flows[i, day]
        ahead, sent = master.sent[i, day], 0
        if ahead == 0 and master.residual[source] <= 1e-12:
            continue
        for rank in range(len(flows)):
            sink = model.order[i, rank]
            route, (owner, kind) = model.routes[i, sink], divmod(sink, KINDS)
            if route >= master.prices[source] and (rank >= ahead or route == np.inf):
                break
            row, work = row_of(model, owner, kind, day), work + 5
            gain = master.prices[source] - route - master.prices[row]
            if (gain > 0 or flows[rank] > 0) and domain.ranges[owner].may_open:
                amount = max(
                    gain / (master.stiffness[source] + master.stiffness[row]), -flows[rank]
                )
                flows[rank], work = flows[rank] + amount, work + 12
                _shift(master, source, -amount)
                _shift(master, row, amount)
            sent = rank + 1 if flows[rank] > 0 else sent
        master.sent[i, day] = sent
    return work


@inlined
def key_of(member: int) -> int:
    """A pick's key is the sum of its members'."""
    return int(random_fraction(member, 0) * 2.0**45)


@routine
def make_room(model: PickModel, master: Master, i: int, key: int) -> tuple[int, bool]:
    """The pick's slot, and whether it is new there. It replaces the least useful one."""
    found, score = -1, -np.inf
    for slot in range(CLOSED + 1, master.picks.shape[1]):
        pick = master.picks[i, slot]
        if pick.is_filled and pick.key == key:
            return slot, False
        own = pick.value if pick.is_allowed else 1e200 + random_fraction(key, slot) * 1e200
        own = np.inf if not pick.is_filled else own if pick.weight == 0 else -1e200 * pick.weight
        found, score = (slot, own) if own > score else (found, score)
    _add_weight(model, master, i, found, -master.picks[i, found].weight)
    pick = master.picks[i, found]
    pick.weight, pick.key, pick.is_filled, pick.is_allowed = 0.0, key, True, True
    return found, True


@routine
def estimate_bound(model: PickModel, domain: Domain, master: Master, prices: Floats) -> float:
    """The bound if the master had each site's best pick. First each excess gets the price of its
    cheapest way out, as a bound needs."""
    total, customers = 0.0, len(model.kind)
    for row in range(customers + WHOLE_ROWS):
        total += prices[row] * (1.0 if row < customers else constant_term(model, row - customers))
    for i in range(len(model.sites)):
        total += prices[link_of(model, i)]
        for day in range(model.days):
            prices[row_of(model, i, EXCESS, day)] = cheapest_way_out(model, domain, prices, i, day)
    for i in range(len(master.picks)):
        best = value_picks(model, master, prices, i, only_weighted=False)[0]
        total += master.picks[i, best].value if best >= 0 else np.inf
    return total
