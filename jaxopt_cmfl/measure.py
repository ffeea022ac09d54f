"""`cmfl bench`: what this machine's devices do with the relaxation and the whole pipeline."""

import platform
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from jaxopt_cmfl.batch.jobs import Job, Pipeline
from jaxopt_cmfl.batch.threads import count_workers, run_locally
from jaxopt_cmfl.config import Config
from jaxopt_cmfl.errors import InputError
from jaxopt_cmfl.families import generate
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.io.instances import Unread, instance_line
from jaxopt_cmfl.io.results import result_line
from jaxopt_cmfl.outcome import result_fields
from jaxopt_cmfl.problem import to_problem
from jaxopt_cmfl.relaxation.data import bucket_of, make_batch
from jaxopt_cmfl.relaxation.devices import find_devices
from jaxopt_cmfl.report.text import table
from jaxopt_cmfl.result import Result
from rounding.budget import Clock
from rounding.precompile import compile_all_once

_REPEAT_SECONDS = 0.3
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
    config: Config, device: str, count: int, sites: int, customers: int
) -> dict[str, Any]:
    if config.relaxation.starts == 0:
        raise InputError("relaxation.starts: must be at least 1 to measure the relaxation")
    found = "cpu" if find_devices(device)[0].platform == "cpu" else "gpu"
    kinds = ["cpu", "gpu"] if device == "auto" and found == "gpu" else [found]
    instances = generate("uniform", count, sites=sites, customers=customers)
    return {
        "machine": machine(),
        "instances": {
            "count": count,
            "sites": sites,
            "customers": customers,
            "preset": config.preset,
        },
        "kernel_load_seconds": _timed(compile_all_once)[0],
        "devices": [_measure(Pipeline(config, kind), instances) for kind in kinds],
    }


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def _measure(pipeline: Pipeline, instances: list[Instance]) -> dict[str, Any]:
    lines = [
        Unread(instance_line(instance).decode(), "generated", instance.name)
        for instance in instances
    ]
    workers, devices = count_workers(None), pipeline.relaxer.devices
    first, _ = _timed(lambda: list(run_locally(lines[:1], pipeline, 1)))
    seconds, _ = _timed(
        lambda: [list(map(result_line, group)) for group in run_locally(lines, pipeline, workers)]
    )
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "count": len(devices),
        "first_solve_seconds": first,
        "pipeline_per_second": len(lines) / seconds,
        "stage_seconds_per_instance": _stages(pipeline, lines),
        "relaxation": _relaxation_by_batch_size(pipeline, instances),
    }


def _stages(pipeline: Pipeline, lines: list[Unread]) -> dict[str, float]:
    """One stage after another on one thread, so that each is timed alone."""
    times: dict[str, float] = {}

    def stage(name: str, function: Callable[[], Any]) -> Any:
        seconds, value = _timed(function)
        times[name] = seconds / len(lines)
        return value

    config = pipeline.config
    jobs = stage(
        "read",
        lambda: [Job(read := line.parse(), to_problem(read, config.objective)) for line in lines],
    )

    def relax() -> None:
        for job, start in zip(
            jobs, pipeline.relaxer.submit([job.problem for job in jobs]), strict=True
        ):
            job.start = start
        for job in jobs:
            job.wait_for_start()

    stage("relax", relax)
    with Clock() as clock:
        deadline = clock.deadline(None)
        stage("round and bound", lambda: pipeline.begin(jobs, clock))
        outcomes = stage(
            "search on and CP-SAT", lambda: [pipeline.search(job, deadline) for job in jobs]
        )
        stage(
            "price and write",
            lambda: [
                result_line(
                    Result(**result_fields(job.instance, job.problem, outcome, config, deadline))
                )
                for job, outcome in zip(jobs, outcomes, strict=True)
            ],
        )
    return times


def _relaxation_by_batch_size(
    pipeline: Pipeline, instances: list[Instance]
) -> list[dict[str, Any]]:
    relaxer, rows = pipeline.relaxer, []
    problems = [to_problem(instance, pipeline.config.objective) for instance in instances[:256]]
    bucket, devices = bucket_of(problems[0]), len(relaxer.devices)
    usual = relaxer.lanes(bucket) // devices
    largest = usual * (16 if relaxer.devices[0].platform == "cpu" else 2)
    for size in sorted(
        {max(size, 1) * devices for size in (1, usual // 64, usual // 8, usual, largest)}
    ):
        batch = make_batch([problems[lane % len(problems)] for lane in range(size)], size, bucket)
        first, _ = _timed(lambda batch=batch: jax.block_until_ready(relaxer.run(batch)))  # type: ignore[misc]
        began, runs = time.perf_counter(), 0
        while runs < 2 or time.perf_counter() - began < _REPEAT_SECONDS:
            jax.block_until_ready(relaxer.run(batch))
            runs += 1
        per_second = size * runs / (time.perf_counter() - began)
        rows.append(
            {
                "batch": size,
                "per_second": per_second,
                "first_call_seconds": first,
                "used": size == usual * devices,
            }
        )
    return rows


def describe(measured: dict[str, Any]) -> str:
    host, work = measured["machine"], measured["instances"]
    lines = [
        f"{host['processor']}, {host['cores']} cores; "
        + ", ".join(f"{name} {number}" for name, number in host["versions"].items()),
        f"{work['count']:,} uniform {work['sites']} x {work['customers']} instances, "
        f"{work['preset']} preset",
    ]
    for device in measured["devices"]:
        stages = device["stage_seconds_per_instance"]
        lines += ["", f"Device: {device['count']} x {device['kind']} ({device['platform']})", ""]
        lines += table(
            ["Relaxation batch", "Instances/s", "First call, with compiling (s)"],
            [
                (
                    f"{row['batch']}{' (used)' * row['used']}",
                    f"{row['per_second']:,.0f}",
                    f"{row['first_call_seconds']:.2f}",
                )
                for row in device["relaxation"]
            ],
        )
        shares = [
            (name, f"{1e3 * seconds:.3f}", f"{seconds / sum(stages.values()):.0%}")
            for name, seconds in stages.items()
        ]
        lines += ["", *table(["Stage", "ms per instance", "Share"], shares), ""]
        lines.append(
            f"Whole pipeline: {device['pipeline_per_second']:,.1f} instances/s, after "
            f"{measured['kernel_load_seconds'] + device['first_solve_seconds']:.1f} s of compiling "
            "and loading"
        )
    if all(device["platform"] == "cpu" for device in measured["devices"]):
        lines.append("No GPU was measured.")
    return "\n".join(lines)
