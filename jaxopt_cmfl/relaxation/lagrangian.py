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

from rounding.model.lane import (
    CEILING,
    FLOOR,
    LANE_CUSTOMER,
    LANE_SITE,
    LANE_WHOLE,
    START,
    STEP,
    Ascent,
    Lane,
    split_prices,
)

_LAST_RATE = 0.15  # of the first, within one call


def lagrangian(lane: Lane, vector: Array) -> tuple[Array, tuple[Array, Array]]:
    """Its value at these prices, with the soft assignment and how open each site is."""
    site, customer = _columns(lane.sites, LANE_SITE), _columns(lane.customers, LANE_CUSTOMER)
    whole, prices = _columns(lane.whole, LANE_WHOLE), split_prices(vector, *lane.pair_cost.shape)
    total_capacity = site.capacity + site.subsource_capacity

    # A request costs the site its sink's price, then its sub-source's fee, then its best route.
    middle = jnp.maximum(site.subsource_cost, prices.sink)
    route = (lane.transfer_cost + prices.sink).min(axis=1)
    to_subsource = prices.subsource * (middle - prices.sink)[:, None]
    to_overflow = prices.overflow * (site.can_overflow * jax.nn.relu(route - middle))[:, None]
    daily = prices.sink[:, None] + to_subsource + to_overflow
    earned = (
        site.capacity * (prices.sink + (lane.chance * to_subsource).sum(axis=1))
        + site.subsource_capacity * (middle - site.subsource_cost)
        + total_capacity * ((lane.chance * to_overflow).sum(axis=1) + prices.cover)
    )

    if len(lane.amounts) == 1:  # every site has the same days
        toll = daily @ lane.amounts[0]
    else:
        toll = jnp.einsum("id,idj->ij", daily, lane.amounts)
    reduced = lane.pair_cost + toll - prices.customer - prices.minimum[:, None]
    width = site.curvature[:, None] * customer.variance + customer.width
    assignment, taken = _choose(reduced, lane.assignment, width, 0, 1)
    value = site.opening_cost - earned + prices.minimum * site.min_customers + taken.sum(axis=1)
    is_open, opened = _choose(value, site.is_open, whole.site_width, site.must_open, site.may_open)
    constant = (prices.customer * customer.exists).sum() + prices.cover[0] * whole.required_capacity
    return constant + opened.sum(), (assignment, is_open)


def _choose(cost: Array, last: Array, width: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """The share in [low, high] that minimises its cost plus the smoothing, and that minimum."""
    share = jax.lax.stop_gradient(jnp.clip(last - cost / width, low, high))
    return share, cost * share + width / 2 * (share - last) ** 2


def _columns(table: Array, kind: np.dtype[Any]) -> SimpleNamespace:
    return SimpleNamespace(**{name: table[..., at] for at, name in enumerate(kind.names or ())})


def ascend(lane: Lane, steps: Array, *, optimizer: Any) -> Ascent:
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
