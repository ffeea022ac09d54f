"""Subgradient ascent on a Lagrangian bound: deflected steps (Camerini et al.) of Polyak's size.

The caller finds the bound and its slope at `prices`, and then calls `note_bound` and `take_step`.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.runtime.arrays import Floats, Records, record_type
from rounding.runtime.jit import allocating, inlined
from rounding.runtime.primitives import copy

STATE = record_type(
    [("best", float), ("step_size", float), ("stalled", np.int64), ("steps", np.int64)]
)

OVERSHOOT = 1e-5  # relative; aiming just past a cutoff reaches it in finitely many steps
_LARGEST_STEP_SIZE = 2.0  # beyond it, Polyak's steps move away from the best prices
_FLAT = 1e-18  # a squared slope


class Stepping(NamedTuple):
    steps: int  # at a time
    size: float  # at first; a step of size 1 would reach the target if the bound were linear
    patience: int  # steps without a better bound, after which the size shrinks
    shrink: float
    grow: float  # with each better bound
    deflection: float  # the weight of the last direction
    inequality_weight: float = 1.0  # of the prices that cannot be negative


class Subgradient(NamedTuple):
    prices: Floats  # where the ascent stands, which is not always its best point
    slope: Floats
    direction: Floats
    state: Records  # one STATE


@allocating
def new_subgradient(size: int) -> Subgradient:
    return Subgradient(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(1, STATE))


@inlined
def restart(ascent: Subgradient, prices: Floats, stepping: Stepping) -> None:
    state = ascent.state[0]
    state.best, state.step_size, state.stalled, state.steps = -np.inf, stepping.size, 0, 0
    for at in range(len(prices)):
        ascent.prices[at], ascent.direction[at] = prices[at], 0.0


@inlined
def note_bound(ascent: Subgradient, bound: float, best_prices: Floats, stepping: Stepping) -> None:
    """Keep the prices if their bound is the best so far, and adapt the step size."""
    state = ascent.state[0]
    state.steps, state.stalled = state.steps + 1, 0 if bound > state.best else state.stalled + 1
    if bound > state.best:
        state.best = bound
        state.step_size = min(state.step_size * stepping.grow, _LARGEST_STEP_SIZE)
        copy(ascent.prices, best_prices)
    elif state.stalled >= stepping.patience:
        state.step_size, state.stalled = state.step_size * stepping.shrink, 0


@inlined
def take_step(
    ascent: Subgradient, free: Any, inequalities: int, shortfall: float, stepping: Stepping
) -> bool:
    """Move the prices that `free` lists, and the last `inequalities`, which stay at 0 or above.

    `shortfall` is how far the bound is from its target. False if no step could raise it.
    """
    prices, slope, direction = ascent.prices, ascent.slope, ascent.direction
    length, steepness, weight = 0.0, 0.0, stepping.inequality_weight
    for at in free:
        direction[at] = heading = slope[at] + stepping.deflection * direction[at]
        length, steepness = length + heading * heading, steepness + slope[at] ** 2
    for at in range(len(prices) - inequalities, len(prices)):
        heading = slope[at] + stepping.deflection * direction[at]
        if prices[at] > 0 or slope[at] > 0:
            steepness += weight * slope[at] ** 2
        direction[at] = heading if prices[at] > 0 else max(heading, 0.0)
        length += weight * direction[at] ** 2
    if steepness < _FLAT:
        return False
    stride = ascent.state[0].step_size * max(shortfall, 0.0) / max(length, steepness)
    for at in free:
        prices[at] += stride * direction[at]
    for at in range(len(prices) - inequalities, len(prices)):
        prices[at] = max(prices[at] + stride * weight * direction[at], 0.0)
    return True
