"""The command as a whole process: start-up, batch size, the largest instance, and time limits."""

import statistics
import tempfile
from pathlib import Path

import jaxopt_cmfl as cmfl
from bench import common as c


def start_up(folder: str) -> list[c.Row]:
    first = c.run_command("solve", "paper", CMFL_CACHE_DIR=f"{folder}/empty")
    c.run_command("solve", "paper")
    rows = [{"Command": "cmfl solve paper, first run", "Seconds": first.seconds}]
    for words in ("solve", "paper"), ("--help",):
        seconds = statistics.median(c.run_command(*words).seconds for _ in range(5))
        rows.append({"Command": f"cmfl {' '.join(words)}", "Seconds": seconds})
    return rows


def batches(folder: str) -> list[c.Row]:
    rows, out = [], Path(folder, "out.jsonl")
    c.run_command("solve", "paper", "--preset", "fast")
    for preset, count in ("default", 5000), ("fast", 20_000), ("fast", 200_000):
        run = c.run_command(
            "solve",
            c.generated(folder, "uniform", count),
            "--preset",
            preset,
            "-o",
            out,
            "--overwrite",
        )
        rows.append(
            {
                "Instances": count,
                "Preset": preset,
                "Seconds": run.seconds,
                "Per second": count / run.seconds,
                "Peak MB": run.peak_megabytes,
            }
        )
    return rows


def largest(folder: str) -> list[c.Row]:
    source, out = (
        c.generated(folder, "uniform", 1, "--sites", 200, "--customers", 10_000),
        Path(folder, "one.jsonl"),
    )
    run = c.run_command("solve", source, "-o", out)
    return [
        {
            "Seconds": run.seconds,
            "Certified gap (%)": c.mean_gap(list(cmfl.read_results(out))),
            "Peak MB": run.peak_megabytes,
        }
    ]


def time_limits() -> list[c.Row]:
    """Seconds taken by `solve` with a limit that cuts in, or that the instance does not need."""
    rows = []
    for sites, customers, limit in (
        (20, 200, 0.1),
        (50, 1000, 1.0),
        (200, 10_000, 1.0),
        (200, 10_000, 5.0),
    ):
        (instance,) = cmfl.generate("uniform", seed=c.SEED, sites=sites, customers=customers)
        row: c.Row = {"Size": f"{sites} x {customers:,}", "Limit (s)": limit}
        for objective in "paper", "expected":
            row[objective], _ = c.solve_warm(
                [instance], objective=objective, time_limit=limit, preset="prove"
            )
        rows.append(row)
    return rows


def main() -> None:
    arguments = c.options(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tables = {
            "start-up": start_up(folder),
            "uniform 8 x 55": batches(folder),
            "uniform 200 x 10,000": largest(folder),
        }
    c.publish(arguments.out, "scaling", tables | {"time limits": time_limits()})


if __name__ == "__main__":
    main()
