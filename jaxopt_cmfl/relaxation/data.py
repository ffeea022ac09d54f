"""An instance as JAX arrays, alone or padded into a normalised batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.relaxation.settings import usual_promotion
from rounding.model.problem import SITE, Problem
from rounding.runtime.arrays import Floats

_LARGEST = 1e4  # normalised; any dearer and a cost is as good as forbidden
_FEWEST_SITES, _FEWEST_CUSTOMERS = 8, 64


class RelaxationData(NamedTuple):
    """A pytree of float arrays, so `jax.grad` and `jax.vmap` apply to all of it.

    A customer that is allowed nowhere is padding, and so is a site that allows nobody.
    """

    allocation_cost: Any  # [site, customer]; 0 where the pair is forbidden
    service_cost: Any  # [site, customer]
    allowed: Any  # [site, customer]: 1 or 0
    transfer_cost: Any  # [from, to]
    opening_cost: Any  # [site], like the five below
    subsource_cost: Any
    min_customers: Any
    capacity: Any
    subsource_capacity: Any
    must_open: Any
    probability: Any  # [customer]
    requests: Any  # [customer]
    observed: Any  # 1 for the `paper` objective, 0 for `expected`


@usual_promotion()
def relaxation_data(instance: Instance, *, objective: str | None = None) -> RelaxationData:
    """Turn an instance into JAX arrays, for `relaxed_cost`.

    Args:
        instance: the problem.
        objective: "paper" or "expected"; by default "paper" if the instance has `requests`.

    Returns:
        A pytree of floats, in the instance's own units.

    Raises:
        InputError: the objective is unknown or needs `requests`.
    """
    problem = to_problem(instance, objective)
    allowed = np.isfinite(problem.pair_cost)
    data = RelaxationData(
        allocation_cost=np.where(allowed, problem.allocation_cost, 0),
        service_cost=problem.service_cost,
        allowed=allowed,
        transfer_cost=problem.transfer_cost,
        probability=problem.probability,
        requests=problem.requests,
        observed=problem.is_paper,
        **{name: problem.sites[name] for name in SITE.names or ()},
    )
    return RelaxationData(*(jnp.asarray(np.asarray(array, float)) for array in data))


class Batch(NamedTuple):
    """A customer's cost is `scale` times its normalised cost, plus its `offset`."""

    data: RelaxationData
    scale: Floats  # [lane]
    offset: Floats  # [lane, customer]


def padded_size(size: int, smallest: int) -> int:
    """The next of 4, 6, 8, 12, 16, 24...: few shapes to compile, and at most a third is padding."""
    power = 1 << (max(size, smallest) - 1).bit_length()
    return power * 3 // 4 if max(size, smallest) <= power * 3 // 4 else power


def bucket_of(problem: Problem) -> tuple[int, int]:
    sites, customers = problem.pair_cost.shape
    return padded_size(sites, _FEWEST_SITES), padded_size(customers, _FEWEST_CUSTOMERS)


def make_batch(problems: Sequence[Problem], lanes: int, bucket: tuple[int, int]) -> Batch:
    """Normalise in float64, so that float32 sees costs near 1 whatever their units."""
    sites, customers = bucket
    pair = np.full((lanes, sites, customers), np.inf)
    transfer = np.full((lanes, sites, sites), np.inf)
    records, per_customer = (
        np.zeros((lanes, sites), SITE),
        np.zeros((2, lanes, customers), np.float32),
    )
    is_paper = np.zeros(lanes, np.float32)
    for lane, problem in enumerate(problems):
        rows, columns = problem.pair_cost.shape
        pair[lane, :rows, :columns] = problem.pair_cost
        transfer[lane, :rows, :rows] = problem.transfer_cost
        records[lane, :rows] = problem.sites
        per_customer[0, lane, :columns] = problem.probability
        per_customer[1, lane, :columns] = problem.requests
        is_paper[lane] = problem.is_paper
    allowed, offset = pair < np.inf, pair.min(axis=1)
    offset[np.isinf(offset)] = 0
    pair -= offset[:, None]
    scale = _typical_difference(pair)

    def normalised(costs: Floats) -> Any:
        return np.minimum(costs / scale.reshape(-1, *[1] * (costs.ndim - 1)), _LARGEST).astype(
            np.float32
        )

    counts = ("min_customers", "capacity", "subsource_capacity", "must_open")
    data = RelaxationData(
        allocation_cost=normalised(pair),
        service_cost=np.zeros((lanes, 1, 1), np.float32),  # already part of the pair's cost
        allowed=allowed.astype(np.float32),
        transfer_cost=normalised(transfer),
        opening_cost=normalised(records["opening_cost"]),
        subsource_cost=normalised(records["subsource_cost"]),
        probability=per_customer[0],
        requests=per_customer[1],
        observed=is_paper,
        **{name: records[name].astype(np.float32) for name in counts},
    )
    return Batch(data, scale, offset)


def _typical_difference(extra: Floats) -> Floats:
    """The step to a customer's next dearer site; a geometric mean, so huge costs count little."""
    step = np.where(extra > 0, extra, np.inf).min(axis=1)
    counted = step < np.inf
    logs = np.log2(np.where(counted, step, 1)).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    return np.exp2(np.clip(np.round(logs, 6), -900, 900))
