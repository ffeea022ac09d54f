"""`cmfl bench` on differing probabilities, where the price relaxation gives a device real work."""

import dataclasses
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxopt_cmfl.analysis.timing import rates, timed
from jaxopt_cmfl.batch.local import run_locally
from jaxopt_cmfl.model.families import generate
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.pipeline.run import Run
from jaxopt_cmfl.relaxation.ascender import Ascender
from jaxopt_cmfl.relaxation.lagrangian import lagrangian
from jaxopt_cmfl.relaxation.settings import solver_settings
from rounding.prices.lane import START, Ascent, Lane
from rounding.prices.parameters import TREE

_SMALL_PART, _LARGE_PART = 10, 1000  # of the count of `uniform` instances
_LARGE: dict[str, Any] = {"sites": 50, "customers": 1000}


def city_workloads(
    count: int, seed: int, sites: int | None, customers: int | None
) -> list[list[Instance]]:
    """The size that was asked for; by default a small one, and a large one that suits a GPU."""
    city = partial(generate, "city", seed=seed)
    workloads = [city(-(-count // _SMALL_PART), sites=sites, customers=customers)]
    if sites is None and customers is None:
        workloads.append(city(-(-count // _LARGE_PART), **_LARGE))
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
    watched.ascender = ascender = _TimedAscender(run.config, run.devices)
    list(run_locally(instances[:1], watched, 1))  # compiles
    ascender.seconds = 0.0
    seconds, groups = timed(lambda: list(run_locally(instances, watched, 1)))
    return [each for group in groups for each in group], ascender.seconds / seconds, ascender.lane


def measure_prices(run: Run, instances: list[Instance], repeats: int) -> dict[str, Any]:
    _, share, lane = watch_device(run, instances)
    seconds, groups = timed(lambda: list(run_locally(instances, run, run.workers)))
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
        "relaxation": [_root_rate(run, lane, repeats)],
        "per_step": _count_operations(lane),
    }


def _root_rate(run: Run, lane: Lane, repeats: int) -> dict[str, Any]:
    """Instances whose root the device can relax in a second, with the copying to and fro."""
    lanes = [lane] * run.ascender.lanes(lane.pair_cost.shape)
    ascend = partial(run.ascender.ascend, lanes, run.config.prices.steps)
    return {
        "batch": len(lanes),
        "first_call_seconds": timed(ascend)[0],
        **rates(ascend, len(lanes) / len(TREE.root_phases), repeats),
    }


@solver_settings()
def _count_operations(lane: Lane) -> dict[str, float] | None:
    """XLA's count for the Lagrangian and its gradient on one lane."""
    gradient = jax.grad(lambda lane, prices: lagrangian(lane, prices)[0], argnums=1)
    lowered = jax.jit(gradient).lower(lane, lane.prices[START])
    counts = lowered.cost_analysis() or lowered.compile().cost_analysis()
    return {"operations": counts["flops"], "bytes": counts["bytes accessed"]} if counts else None
