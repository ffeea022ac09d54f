"""What `cmfl bench` measured, as text."""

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
