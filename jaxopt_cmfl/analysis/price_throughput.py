"""`cmfl bench` on differing probabilities, where the price relaxation gives a device real work."""

import dataclasses
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxopt_cmfl.analysis.timing import time_repeated, timed
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.local import run_locally
from jaxopt_cmfl.model.families import generate
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.pipeline.job import Run
from jaxopt_cmfl.relaxation.ascender import Ascender
from jaxopt_cmfl.relaxation.lagrangian import lagrangian
from jaxopt_cmfl.relaxation.settings import solver_settings
from rounding.prices.lane import START, Ascent, Lane
from rounding.prices.parameters import TREE

_SMALL_PART, _LARGE_PART = 10, 1000  # of the count of `uniform` instances
_LARGE = {"sites": 50, "customers": 1000}
_LARGER_BATCH = 8  # times the usual one, on a CPU


def city_workloads(count: int, sites: int | None, customers: int | None) -> list[list[Instance]]:
    """The size that was asked for; by default a small one, and a large one that suits a GPU."""
    workloads = [generate("city", -(-count // _SMALL_PART), sites=sites, customers=customers)]
    if sites is None and customers is None:
        workloads.append(generate("city", -(-count // _LARGE_PART), **_LARGE))
    return workloads


class _TimedAscender(Ascender):
    seconds = 0.0
    lane: Lane | None = None

    def ascend(self, lanes: Any, steps: int) -> list[Ascent]:
        seconds, ascents = timed(partial(super().ascend, lanes, steps))
        self.seconds, self.lane = self.seconds + seconds, lanes[0]
        return ascents


def watch_device(run: Run, instances: list[Instance]) -> tuple[list[Result], float, Lane | None]:
    """Solve on one thread. Returns the results, the device's share of the time, and some lane."""
    watched = dataclasses.replace(run)
    watched.ascender = ascender = _TimedAscender(run.config, run.devices, None)
    list(run_locally(instances[:1], watched, 1))  # compiles
    ascender.seconds = 0.0
    seconds, groups = timed(lambda: list(run_locally(instances, watched, 1)))
    return [each for group in groups for each in group], ascender.seconds / seconds, ascender.lane


def measure_prices(run: Run, instances: list[Instance]) -> dict[str, Any]:
    _, share, lane = watch_device(run, instances)
    seconds, groups = timed(lambda: list(run_locally(instances, run, count_workers(None))))
    gaps = [result.gap for group in groups for result in group if result.gap is not None]
    measured = {
        "count": len(instances),
        "sites": instances[0].num_sites,
        "customers": instances[0].num_customers,
        "pipeline_per_second": len(instances) / seconds,
        "mean_gap": float(np.mean(gaps)) if gaps else None,
        "device_share": share,
    }
    if lane is None:  # they were small enough to enumerate
        return measured | {"relaxation": [], "per_step": None}
    return measured | {
        "relaxation": _by_batch_size(run, lane),
        "per_step": _count_operations(lane),
    }


@solver_settings()
def _by_batch_size(run: Run, lane: Lane) -> list[dict[str, Any]]:
    """Instances whose root the device can relax in a second, with the copying to and fro."""
    ascender, devices, rows = run.ascender, len(run.devices.all), []
    usual = ascender.lanes(lane.pair_cost.shape)
    other = usual * _LARGER_BATCH if run.devices.platform == "cpu" else usual // _LARGER_BATCH

    def ascend(batch: Lane) -> None:
        jax.device_get(ascender.run(batch, len(batch.pair_cost), run.config.prices.steps))

    for size in sorted({devices, usual, max(other // devices, 1) * devices}):
        first, seconds = time_repeated(partial(ascend, ascender.stack([lane] * size, size)))
        per_second = size / (seconds * len(TREE.root_phases))
        rows.append(
            {
                "batch": size,
                "per_second": per_second,
                "first_call_seconds": first,
                "used": size == usual,
            }
        )
    return rows


@solver_settings()
def _count_operations(lane: Lane) -> dict[str, float] | None:
    """XLA's count for the Lagrangian and its gradient on one lane."""
    gradient = jax.grad(lambda lane, prices: lagrangian(lane, prices)[0], argnums=1)
    lowered = jax.jit(gradient).lower(lane, lane.prices[START])
    counts = lowered.cost_analysis() or lowered.compile().cost_analysis()
    return {"operations": counts["flops"], "bytes": counts["bytes accessed"]} if counts else None
