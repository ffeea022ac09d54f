"""What `cmfl bench` measured, as text."""

import math
from typing import Any

from jaxopt_cmfl.report.text import table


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
        lines += _batch_table(device["relaxation"])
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
        for workload in device["differing_probabilities"]:
            lines += _workload_lines(workload)
    if len(measured["devices"]) == 2:
        lines += ["", *_comparison(*measured["devices"])]
    if all(device["platform"] == "cpu" for device in measured["devices"]):
        lines.append("No GPU was measured.")
    return "\n".join(lines)


def _batch_table(rows: list[dict[str, Any]]) -> list[str]:
    return table(
        ["Relaxation batch", "Instances/s", "First call, with compiling (s)"],
        [
            (
                f"{row['batch']}{' (used)' * row['used']}",
                f"{row['per_second']:,.0f}",
                f"{row['first_call_seconds']:.2f}",
            )
            for row in rows
        ],
    )


def _name_of(workload: dict[str, Any]) -> str:
    return f"city {workload['sites']} x {workload['customers']:,}"


def _workload_lines(workload: dict[str, Any]) -> list[str]:
    lines = [
        "",
        f"{workload['count']:,} {_name_of(workload)} instances, on the price relaxation",
        "",
    ]
    lines += [*_batch_table(workload["relaxation"]), ""]
    if counts := workload["per_step"]:
        lines.append(
            f"One step on one instance, by XLA's count: {counts['operations']:,.0f} operations, "
            f"{counts['bytes']:,.0f} bytes"
        )
    gap = "" if workload["mean_gap"] is None else f", at a mean gap of {workload['mean_gap']:.2%}"
    return [
        *lines,
        f"The device's share of the time, on one thread: {workload['device_share']:.0%}",
        f"Whole pipeline: {workload['pipeline_per_second']:,.2f} instances/s{gap}",
    ]


def _comparison(cpu: dict[str, Any], gpu: dict[str, Any]) -> list[str]:
    def fastest(workload: dict[str, Any]) -> float:
        return max((row["per_second"] for row in workload["relaxation"]), default=math.nan)

    cities = zip(cpu["differing_probabilities"], gpu["differing_probabilities"], strict=True)
    pairs = {"uniform": (cpu, gpu)} | {_name_of(pair[0]): pair for pair in cities}
    return table(
        ["GPU against CPU", "Relaxation, best batch", "Whole pipeline"],
        [
            (
                name,
                f"{fastest(on_gpu) / fastest(on_cpu):.2f}x",
                f"{on_gpu['pipeline_per_second'] / on_cpu['pipeline_per_second']:.2f}x",
            )
            for name, (on_cpu, on_gpu) in pairs.items()
        ],
    )
