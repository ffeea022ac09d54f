"""The price relaxation: a smoothed Lagrangian of one lane, and Optax's ascent on it.

Both are pure functions with no sort and no branch, so they map over instances and tree nodes.
The smoothing is proximal: a soft choice pays for straying from its last value. That is nothing
once the choices settle, so the prices reach the true maximum at a mild width.
"""

from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from rounding.prices.lane import (
    CEILING,
    DEAREST,
    FLOOR,
    LANE_CUSTOMER,
    LANE_SITE,
    START,
    STEP,
    Ascent,
    Lane,
    PriceLayout,
    split_merged,
)

_LAST_RATE = 0.15  # of the first, within one call


def lagrangian(lane: Lane, vector: Array) -> tuple[Array, tuple[Array, Array]]:
    """Its value at these prices, with the soft assignment and how open each site is."""
    site, customer = _columns(lane.sites, LANE_SITE), _columns(lane.customers, LANE_CUSTOMER)
    counts = map(len, (lane.row_floors, lane.pair_budgets, lane.limit_room))
    prices = PriceLayout(*lane.pair_cost.shape, *counts).split(vector)
    on_days = _on_shared_days if lane.amounts.ndim == 2 else _on_merged_days
    surcharge, earned = on_days(lane, site, prices.loads)
    earned += (prices.rows[:, None] * lane.row_weights).sum(axis=0)
    # As a product of matrices, its gradient takes one pass over the pairs, not one for each limit.
    surcharge += prices.limits.T @ lane.limit_uses
    earned += (prices.limits * lane.limit_room).sum(axis=0)
    if lane.pair_budgets.size:
        surcharge += (prices.budgets[:, None, None] * lane.pair_uses).sum(axis=0)

    reduced = lane.pair_cost + surcharge - prices.customer
    width = site.curvature[:, None] * customer.variance + customer.width
    assignment, taken = _choose(reduced, lane.assignment, width, 0, 1)
    value = site.opening_cost - earned + taken.sum(axis=1)
    is_open, opened = _choose(value, site.is_open, site.width, site.must_open, site.may_open)
    constant = (prices.customer * customer.exists).sum() + (prices.rows * lane.row_floors).sum()
    constant -= (prices.budgets * lane.pair_budgets).sum()
    return constant + opened.sum(), (assignment, is_open)


def _on_merged_days(lane: Lane, site: SimpleNamespace, loads: Array) -> tuple[Array, Array]:
    """What each pair pays for its load, and what each site earns for its capacity."""
    prices = split_merged(loads)
    # A request costs the site its sink's price, then its sub-source's fee, then its best route.
    middle = jnp.maximum(site.subsource_cost, prices.sink)
    route = jnp.minimum((lane.transfer_cost + prices.sink).min(axis=1), site.outside_cost)
    route += prices.excess
    to_subsource = prices.subsource * (middle - prices.sink)[:, None]
    to_overflow = prices.overflow * (site.can_overflow * jax.nn.relu(route - middle))[:, None]
    daily = prices.sink[:, None] + to_subsource + to_overflow
    earned = (
        site.capacity * (prices.sink + (lane.chance * to_subsource).sum(axis=1))
        + site.subsource_capacity * (middle - site.subsource_cost)
        + (site.capacity + site.subsource_capacity) * (lane.chance * to_overflow).sum(axis=1)
        + site.most_excess * prices.excess
    )
    return jnp.einsum("id,idj->ij", daily, lane.amounts), earned


def _on_shared_days(lane: Lane, site: SimpleNamespace, prices: Array) -> tuple[Array, Array]:
    """The same. A load pays its own site's price for the day, or a cheaper way out."""
    paid, way_out = prices, jnp.broadcast_to(site.outside_cost[:, None], prices.shape)
    can_overflow = site.can_overflow[:, None] > 0
    if lane.transfer_cost.size:  # otherwise the ceiling keeps a price below the provider's
        way_out = jnp.minimum((lane.transfer_cost[:, :, None] + prices).min(axis=1), way_out)
        paid = jnp.where(can_overflow & (way_out < prices), way_out, prices)
    lent = jax.nn.relu(prices - site.subsource_cost[:, None])
    earned = site.capacity * (prices @ lane.chance) + site.subsource_capacity * (lent @ lane.chance)
    if lane.oversize.size:  # what lies beyond a capacity pays the rise in slope there, in any plan
        middle = lent + site.subsource_cost[:, None]
        way_out = jnp.where(can_overflow, jnp.minimum(way_out, DEAREST), middle)
        middle = jnp.minimum(middle, way_out)
        earned -= ((middle - paid) * lane.oversize[0] + (way_out - middle) * lane.oversize[1]).sum(
            axis=1
        )
    return paid @ lane.amounts, earned


def _choose(cost: Array, last: Array, width: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """The share in [low, high] that minimises its cost plus the smoothing, and that minimum."""
    share = jax.lax.stop_gradient(jnp.clip(last - cost / width, low, high))
    return share, cost * share + width / 2 * (share - last) ** 2


def _columns(table: Array, kind: np.dtype[Any]) -> SimpleNamespace:
    return SimpleNamespace(**{name: table[..., at] for at, name in enumerate(kind.names or ())})


def ascend(lane: Lane, steps: Array | int, *, optimizer: Any) -> Ascent:
    """The optimiser sees each price's change from its start, in units of its step."""
    start, step = lane.prices[START], lane.prices[STEP]
    lowest, highest = ((lane.prices[end] - start) / step for end in (FLOOR, CEILING))

    def loss(change: Array) -> Array:
        return -lagrangian(lane, start + step * change)[0]

    def advance(done: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        change, state = carry
        value, grad = jax.value_and_grad(loss)(change)
        updates, state = optimizer.update(
            grad, state, change, value=value, grad=grad, value_fn=loss
        )
        change = optax.apply_updates(change, _LAST_RATE ** (done / steps) * updates)
        return jnp.clip(change, lowest, highest), state

    still = jnp.zeros_like(start)
    change, _ = jax.lax.fori_loop(0, steps, advance, (still, optimizer.init(still)))
    prices = start + step * change
    return Ascent(prices, *lagrangian(lane, prices)[1])
