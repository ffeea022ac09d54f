"""`cmfl bench`: what this machine's devices do with `solve_jax` and the whole pipeline."""

import platform
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxopt_cmfl.analysis.batch_throughput import Solvers, arrays_of, measure_jax, measure_pipeline
from jaxopt_cmfl.analysis.price_throughput import city_workloads, measure_prices
from jaxopt_cmfl.analysis.timing import timed
from jaxopt_cmfl.batch.chunks import chunk_pairs, in_chunks
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.jobs import solve_entries
from jaxopt_cmfl.batch.local import run_locally
from jaxopt_cmfl.io.instances import Unread, instance_line
from jaxopt_cmfl.io.results import result_line
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.errors import InputError
from jaxopt_cmfl.model.families import generate
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.pipeline.run import Run
from jaxopt_cmfl.relaxation.hardware import find_devices
from rounding.precompile import compile_kernels
from rounding.runtime.budget import Clock

_BATCH_PARTS, _GPU_FACTOR = (32, 8, 1), 16
_STAGE_TITLES = {
    "prepare": "read",
    "relax": "relax",
    "search": "round and bound",
    "cp-sat": "search on and CP-SAT",
    "cost": "price and write",
}
_PACKAGES = (
    "jaxopt-cmfl",
    "jax",
    "optax",
    "numba",
    "numpy",
    "ortools",
    "highspy",
    "pyscipopt",
    "gurobipy",
)


@dataclass(frozen=True)
class Workload:
    count: int
    sites: int | None
    customers: int | None
    batches: list[int] | None  # their sizes
    repeats: int
    workers: int


def machine() -> dict[str, Any]:
    cpuinfo, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    installed = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    versions = {name: installed[name] for name in _PACKAGES if name in installed}
    return {
        "processor": processor,
        "cores": count_workers(None),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"python": platform.python_version(), **versions},
    }


def measure_devices(
    solvers: Solvers, config: Config, device: str, work: Workload
) -> dict[str, Any]:
    if config.relaxation.starts == 0:
        raise InputError("relaxation.starts: must be at least 1 to measure the relaxation")
    found = "cpu" if find_devices(device)[0].platform == "cpu" else "gpu"
    kinds = ["cpu", "gpu"] if device == "auto" and found == "gpu" else [found]
    sizes = {kind: _batch_sizes(work, kind) for kind in kinds}
    most = max(work.count, *(max(each) for each in sizes.values()))
    shape: dict[str, Any] = {"sites": work.sites, "customers": work.customers}
    instances = generate("uniform", most, seed=config.seed, **shape)
    cities = city_workloads(work.count, config.seed, **shape)
    return {
        "machine": machine(),
        "instances": {
            "count": work.count,
            "sites": instances[0].num_sites,
            "customers": instances[0].num_customers,
            "preset": config.preset,
            "seed": config.seed,
            "workers": work.workers,
            "repeats": work.repeats,
        },
        "kernel_load_seconds": timed(lambda: list(map(compile_kernels, ("counts", "prices"))))[0],
        "devices": [
            _measure(solvers, Run(config, kind, workers=work.workers), instances, cities, work)
            for kind in kinds
        ],
    }


def _batch_sizes(work: Workload, kind: str) -> list[int]:
    """Rounded up, so that the devices get equal shares."""
    largest, devices = work.count * (1 if kind == "cpu" else _GPU_FACTOR), len(find_devices(kind))
    sizes = work.batches or [max(largest // part, 1) for part in _BATCH_PARTS]
    return sorted({size + -size % devices for size in sizes})


def _measure(
    solvers: Solvers,
    run: Run,
    instances: list[Instance],
    cities: list[list[Instance]],
    work: Workload,
) -> dict[str, Any]:
    lines = [
        Unread(instance_line(instance).decode(), "generated", instance.name)
        for instance in instances[: work.count]
    ]
    devices = find_devices(run.device)
    first, _ = timed(lambda: list(run_locally(lines[:1], run, 1)))
    batches = [arrays_of(instances[:size]) for size in _batch_sizes(work, run.device)]
    pipeline = [measure_pipeline(solvers, run, arrays, work.repeats) for arrays in batches]
    seconds, _ = timed(
        lambda: [list(map(result_line, group)) for group in run_locally(lines, run, run.workers)]
    )
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "count": len(devices),
        "first_solve_seconds": first,
        "pipeline_per_second": len(lines) / seconds,
        "stage_seconds_per_instance": _stages(run, lines),
        "pipeline": pipeline,
        "relaxation": [measure_jax(solvers, run, devices, each, work.repeats) for each in batches],
        "differing_probabilities": [measure_prices(run, each, work.repeats) for each in cities],
        "peak_device_bytes": (devices[0].memory_stats() or {}).get("peak_bytes_in_use"),
    }


def _stages(run: Run, lines: list[Unread]) -> dict[str, float]:
    """Seconds for each instance, with one thread and one chunk at a time."""
    times = dict.fromkeys(_STAGE_TITLES.values(), 0.0)
    with Clock() as clock:
        for chunk in in_chunks(lines, lambda: chunk_pairs(run.devices.hardware.batch_weights)):
            finished = solve_entries(chunk, run, clock)
            making, results = timed(partial(list, finished))
            writing, _ = timed(partial(list, map(result_line, results)))
            times[_STAGE_TITLES["cost"]] += (making + writing) / len(lines)
            for result in results:
                for stage, spent in result.stage_seconds.items():
                    times[_STAGE_TITLES[stage]] += spent / len(lines)
    return times
