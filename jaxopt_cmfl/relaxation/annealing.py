"""Optimise the relaxation: a pure function of one instance, and `vmap` round it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxopt_cmfl.relaxation.data import RelaxationData
from jaxopt_cmfl.relaxation.objective import Terms, cost_of, prepare, weights_of

# In units of the typical step from a customer's cheapest site to its next.
_HOT, _COLD = 1.5, 0.3  # the entropy's weight at the first and last step
_PENALTY = 1.0
_NOISE = 0.1


def relax(data: RelaxationData, noise: Array, *, optimizer: Any, steps: int) -> tuple[Array, Array]:
    """Each start's likeliest site per customer, and the customers' marginal costs.

    `noise` is [start, site, customer] and makes the starts differ.
    """
    terms = prepare(data)
    temperatures = jnp.geomspace(_HOT, _COLD, steps, dtype=jnp.float32)
    z = jax.vmap(partial(_descend, data, terms, optimizer, temperatures))(noise)
    marginal = jax.vmap(jax.grad(lambda z: cost_of(data, terms, z, _PENALTY)))(z)
    return z.argmax(axis=1), (z * marginal).sum(axis=1).mean(axis=0)


def _descend(
    data: RelaxationData, terms: Terms, optimizer: Any, temperatures: Array, noise: Array
) -> Array:
    def step(carry: tuple[Array, Any], temperature: Array) -> tuple[tuple[Array, Any], None]:
        def loss(logits: Array) -> Array:
            z, log_z = weights_of(data, logits)
            return cost_of(data, terms, z, _PENALTY) + temperature * (z * log_z).sum()

        logits, state = carry
        value, grad = jax.value_and_grad(loss)(logits)
        updates, state = optimizer.update(
            grad, state, logits, value=value, grad=grad, value_fn=loss
        )
        return (optax.apply_updates(logits, updates), state), None

    logits = (_NOISE * noise - terms.pair_cost / _HOT).astype(jnp.float32)
    (logits, _), _ = jax.lax.scan(step, (logits, optimizer.init(logits)), temperatures)
    return weights_of(data, logits)[0]
