"""The polished `solve_jax` beside `solve_arrays`, and a step of SPO+ beside the same with HiGHS."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from bench.array_workloads import arrays_of
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.model.result import OPTIMAL_GAP

_MAPPED, _ROUNDS = 20_000, 7
_TRAINED, _FEATURES, _NOISE = 256, 4, 0.5
_PEER_SECONDS = 600
_OPTIMIZER = optax.adam(0.02)


def _in_float32(instances: list[cmfl.Instance]) -> dict[str, Any]:
    return {name: rows.astype(np.float32) for name, rows in arrays_of(instances).items()}


def overhead() -> list[c.Row]:
    arrays = _in_float32(cmfl.generate("uniform", _MAPPED, seed=c.SEED))
    fixed = jax.device_put(arrays)
    moved = {name: fixed.pop(name) for name in arrays if "cost" in name or name == "probability"}

    def cost(moved: Any, fixed: Any) -> tuple[jax.Array, jax.Array]:
        found = cmfl.solve_jax(**moved, **fixed)
        return found.cost, found.assignment

    solve = jax.jit(jax.vmap(cmfl.solve_jax))
    differentiate = jax.jit(jax.vmap(jax.grad(cost, has_aux=True)))
    calls: dict[str, Callable[[], Any]] = {
        "solve_arrays": lambda: cmfl.solve_arrays(**arrays).assignment,
        "jit(vmap(solve_jax))": lambda: jax.block_until_ready(solve(**moved, **fixed)).assignment,
        "With its gradient": lambda: jax.block_until_ready(differentiate(moved, fixed))[1],
    }
    plans = [call() for call in calls.values()]
    if not all(np.array_equal(plans[0], each) for each in plans):
        raise RuntimeError("solve_jax and solve_arrays gave different plans")
    seconds = np.array([[c.timed(call)[0] for call in calls.values()] for _ in range(_ROUNDS)]).T
    return [
        {"Call": name, "Seconds": c.spread(own), "Over solve_arrays": c.spread(own / seconds[0])}
        for name, own in zip(calls, seconds, strict=True)
    ]


def spo_step() -> list[c.Row]:
    """The allocation costs are predicted from noisy measurements of them."""
    instances = cmfl.generate("uniform", _TRAINED, seed=c.SEED)
    known = jax.device_put(_in_float32(instances))
    true = known.pop("allocation_cost")
    noise = jax.random.lognormal(jax.random.key(c.SEED), _NOISE, (*true.shape, _FEATURES))
    features, weights = true[..., None] * noise, jnp.full(_FEATURES, 1 / _FEATURES)
    best = jax.vmap(cmfl.solve_jax)(true, **known)

    def shifted(weights: jax.Array) -> jax.Array:
        return 2 * features @ weights - true

    def step(least_cost: Callable[[jax.Array], jax.Array], weights: jax.Array) -> Any:
        def loss(weights: jax.Array) -> jax.Array:
            costs = shifted(weights)
            of_best = best.cost + (best.soft_assignment * (costs - true)).sum(axis=(1, 2))
            return (of_best - least_cost(costs)).mean()

        value, slopes = jax.value_and_grad(loss)(weights)
        change, _ = _OPTIMIZER.update(slopes, _OPTIMIZER.init(weights))
        return value, optax.apply_updates(weights, change)

    ours = jax.jit(partial(step, lambda costs: jax.vmap(cmfl.solve_jax)(costs, **known).cost))
    our_loss = float(ours(weights)[0])
    our_seconds = [c.timed(lambda: jax.block_until_ready(ours(weights)))[0] for _ in range(_ROUNDS)]

    at = np.asarray(shifted(weights), float)
    seconds, optima, chosen = _by_highs(instances, at)
    theirs = jax.jit(partial(step, lambda costs: optima + (chosen * (costs - at)).sum(axis=(1, 2))))
    their_loss = float(theirs(weights)[0])
    seconds += c.timed(lambda: jax.block_until_ready(theirs(weights)))[0]
    if abs(our_loss - their_loss) > OPTIMAL_GAP * optima.mean():
        raise RuntimeError(f"the losses differ: {our_loss} and {their_loss}")
    rows = [
        ("solve_jax", our_loss, c.spread(our_seconds), None),
        ("HiGHS, tuned", their_loss, seconds, c.spread(seconds / np.array(our_seconds))),
    ]
    columns = "Solver", "Loss", "Seconds", "We are faster by"
    negative = {"Instances with a negative cost": int((at < 0).any(axis=(1, 2)).sum())}
    return [dict(zip(columns, row, strict=True)) | negative for row in rows]


def _by_highs(instances: list[cmfl.Instance], costs: Any) -> tuple[float, Any, Any]:
    """The solver's own seconds on each core, the optima, and their assignments as 0 and 1."""
    lift = -costs.min(axis=1, keepdims=True).clip(max=0)  # every plan pays it once a customer
    lifted = [x.replace(allocation_cost=y) for x, y in zip(instances, costs + lift, strict=True)]
    optimal = peers.proved(lifted)
    attempts = peers.run_peer(lifted, "highs", _PEER_SECONDS, **peers.tuned(optimal))
    if not all(each.is_proved for each in attempts):
        raise RuntimeError(f"HiGHS left instances unproved: {peers.errors_of(attempts)}")
    return (
        sum(each.seconds for each in attempts) / count_workers(None),
        np.array([each.cost for each in attempts]) - lift.sum(axis=(1, 2)),
        jax.nn.one_hot(np.array([each.assignment for each in attempts]), costs.shape[1], axis=1),
    )


def main() -> None:
    arguments = c.options(__doc__).parse_args()
    tables = {
        f"{_MAPPED:,} uniform": overhead(),
        f"One step of SPO+ on {_TRAINED} uniform": spo_step(),
    }
    c.publish(arguments.out, "learning", tables)


if __name__ == "__main__":
    main()
