"""A good pick, quickly: drop a customer or two from the best so far, and add greedily."""

import numpy as np

from rounding.prices.parameters import PICKING
from rounding.prices.picks.model import PickModel
from rounding.prices.picks.picking import (
    Picking,
    add_customer,
    drop_candidate,
    fill_level,
    find_marginals,
    keep_if_best,
    list_candidates,
    value_level,
)
from rounding.runtime.arrays import Flags
from rounding.runtime.jit import inlined, routine
from rounding.runtime.primitives import random_fraction


@routine
def improve_pick(model: PickModel, picking: Picking, is_barred: Flags, seed: int) -> None:
    """From `best`, which need not be valued. `is_barred` is scratch, all False."""
    site = picking.site[0]
    list_candidates(model, picking, convex=False, everyone=False)
    if picking.levels[0].candidates < 2 * picking.levels[0].needed:
        list_candidates(model, picking, convex=False, everyone=True)
    _rebuild(model, picking, is_barred, -1, -1)
    first = int(random_fraction(seed, 0) * len(is_barred))
    for attempt in range(PICKING.attempts):
        free = site.best_count - site.settled
        if attempt >= 2 * free - 1:
            break
        other = int(random_fraction(seed, attempt + 1) * 2 * free)
        other = site.settled + other if attempt >= free or other < free else -1
        _rebuild(model, picking, is_barred, site.settled + (first + attempt) % free, other)


@inlined
def _rebuild(model: PickModel, picking: Picking, is_barred: Flags, out: int, other: int) -> None:
    """Without the customers at these two places of `best`. The first may not come back."""
    site, count, level = picking.site[0], 0, 1
    for at in range(site.best_count):
        picking.members[count] = picking.best[at]
        count += at != out and at != other
        is_barred[picking.best[at]] = at == out or at != other
    fill_level(model, picking, level, 0, picking.members[site.settled : count])
    listed = 0
    for customer in picking.candidates[0, : picking.levels[0].candidates]:
        picking.candidates[level, listed] = customer
        listed += not is_barred[customer]
    for customer in picking.best[: site.best_count]:
        is_barred[customer] = False
    picking.levels[level].candidates, source = listed, level
    while value_level(model, picking, level) < np.inf:
        keep_if_best(picking, level, count)
        here, best = picking.levels[level], 0
        find_marginals(model, picking, source, level, here.needed > 0)
        if here.candidates == 0:
            return
        for at in range(here.candidates):
            best = at if picking.marginal[level, at] < picking.marginal[level, best] else best
        picking.members[count] = drop_candidate(picking, level, best)
        add_customer(model, picking, level, 3 - level, picking.members[count])
        source, level, count = level, 3 - level, count + 1
