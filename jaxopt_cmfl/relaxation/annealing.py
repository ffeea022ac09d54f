"""Optimise the relaxation: a pure function of one instance, and `vmap` round it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxopt_cmfl.relaxation.data import RelaxationData
from jaxopt_cmfl.relaxation.objective import (
    Terms,
    Totals,
    cost_of,
    cost_of_sites,
    prepare,
    totals_of,
    weights_of,
)

# In units of the typical step from a customer's cheapest site to its next.
_HOT, _COLD = 1.5, 0.3  # the entropy's weight at the first and last step
_PENALTY = 1.0
_NOISE = 0.1


class _Point(NamedTuple):
    """Logits, and what follows from them. A loop carries it all, or else XLA would work out each
    site's slopes again for every customer."""

    logits: Array
    z: Array
    log_z: Array
    slopes: Totals  # of the sites' cost


def relax(data: RelaxationData, noise: Array, *, optimizer: Any, steps: int) -> tuple[Array, Array]:
    """Each start's likeliest site per customer, and the customers' marginal costs.

    `noise` is [start, site, customer] and makes the starts differ.
    """
    terms = prepare(data)
    temperatures = jnp.geomspace(_HOT, _COLD, steps, dtype=jnp.float32)
    ends = jax.vmap(partial(_descend, data, terms, optimizer, temperatures))(noise)
    marginal = jax.vmap(partial(_marginal_costs, data, terms))(ends)
    return ends.z.argmax(axis=1), (ends.z * marginal).sum(axis=1).mean(axis=0)


def _descend(
    data: RelaxationData, terms: Terms, optimizer: Any, temperatures: Array, noise: Array
) -> _Point:
    def step(carry: tuple[_Point, Any], temperature: Array) -> tuple[tuple[_Point, Any], None]:
        def loss(logits: Array) -> Array:
            z, log_z = weights_of(data, logits)
            return cost_of(data, terms, z, _PENALTY) + temperature * (z * log_z).sum()

        point, state = carry
        slope = _marginal_costs(data, terms, point) + temperature * point.log_z
        grad = point.z * (slope - (point.z * slope).sum(axis=0))  # through the softmax
        updates, state = optimizer.update(
            grad, state, point.logits, value=loss(point.logits), grad=grad, value_fn=loss
        )
        return (_point_at(data, terms, optax.apply_updates(point.logits, updates)), state), None

    logits = (_NOISE * noise - terms.pair_cost / _HOT).astype(jnp.float32)
    start = _point_at(data, terms, logits), optimizer.init(logits)
    return jax.lax.scan(step, start, temperatures)[0][0]


def _point_at(data: RelaxationData, terms: Terms, logits: Array) -> _Point:
    z, log_z = weights_of(data, logits)
    slopes = jax.grad(cost_of_sites, argnums=2)(data, terms, totals_of(data, terms, z), _PENALTY)
    return _Point(logits, z, log_z, slopes)


def _marginal_costs(data: RelaxationData, terms: Terms, point: _Point) -> Array:
    """The cost's gradient in z."""
    (of_sites,) = jax.vjp(partial(totals_of, data, terms), point.z)[1](point.slopes)
    return terms.pair_cost + of_sites
