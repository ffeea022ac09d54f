"""The two relaxations, jitted over a leading axis of lanes. Without an optimiser they use Adam."""

import secrets
from functools import cache, lru_cache, partial
from typing import Any

import jax
import optax

from jaxopt_cmfl.relaxation.annealing import relax
from jaxopt_cmfl.relaxation.lagrangian import ascend

# Short memories, for runs of a few steps.
_SOFTMAX_DECAYS, _PRICE_DECAYS = (0.6, 0.9), (0.7, 0.9)


@lru_cache(maxsize=32)
def batched_relax(optimizer: Any, learning_rate: float, steps: int, platform: str) -> Any:
    chosen = optax.adam(learning_rate, *_SOFTMAX_DECAYS) if optimizer is None else optimizer
    options = _cpu_options() if platform == "cpu" else None
    return _over_lanes(partial(relax, steps=steps), chosen, options)


@lru_cache(maxsize=32)
def batched_ascend(optimizer: Any, learning_rate: float, platform: str) -> Any:
    chosen = optax.adam(learning_rate, *_PRICE_DECAYS) if optimizer is None else optimizer
    return _over_lanes(ascend, chosen, None)


def _over_lanes(function: Any, optimizer: Any, options: dict[str, Any] | None) -> Any:
    one = partial(function, optimizer=optax.with_extra_args_support(optimizer))
    lanes: Any = jax.vmap(one, in_axes=(0, None))
    # What JAX loads from its own cache stores without its code. Under a new name it never does.
    lanes.__name__ = f"lanes_{secrets.token_hex(8)}"
    return jax.jit(lanes, compiler_options=options)


@cache
def _cpu_options() -> dict[str, Any] | None:
    """XLA hands sums to a library that is over twice as slow on the softmax's short rows."""
    options = {"xla_cpu_experimental_ynn_fusion_type": ""}
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
    except RuntimeError:  # this release of XLA has no such option
        return None
    return options
