"""Batches of small instances: in JAX alone, from arrays, from objects and from a file.

With `--against`, a checkout of another version runs the same work in turn with this one.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import common as c
from rounding.runtime.processes import count_cores

_WORKLOADS = Path(__file__).with_name("array_workloads.py")
_OURS, _THEIRS = "This version", "The other"

Timing = tuple[str, int, str]  # the workload, its workers and the version


class Version:
    """A process that keeps its code loaded, and times the workloads that it is asked for."""

    def __init__(self, checkout: Path, folder: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", _WORKLOADS, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        )
        self.seconds("nothing", 1)  # waits for it to make its instances

    def seconds(self, workload: str, workers: int) -> float | None:
        """None if this version lacks the function."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps([workload, workers]), file=self._process.stdin, flush=True)
        taken: float | None = json.loads(self._process.stdout.readline())
        return taken

    def close(self) -> None:
        self._process.communicate()


def _speeds(cores: int) -> dict[str, tuple[Timing, Timing]]:
    """Each is how many times as fast its first timing is as its second."""

    def against_theirs(workload: str, workers: int = cores) -> tuple[Timing, Timing]:
        return (workload, workers, _OURS), (workload, workers, _THEIRS)

    speeds: dict[str, tuple[Timing, Timing]] = {}
    for family in "uniform", "clustered":
        ours, theirs = against_theirs(family)
        speeds |= {
            f"{family}: over the other's": (ours, theirs),
            f"{family}: over no relaxation": (ours, (f"{family}, no relaxation", cores, _OURS)),
            f"{family}: solve_jax over the other's solve_arrays": (
                (f"{family}, solve_jax", cores, _OURS),
                theirs,
            ),
        }
    host, alone = ("host beside a GPU, default", 1, _OURS), against_theirs("uniform", 1)
    fast_host = "host beside a GPU, fast", 1, _OURS
    return speeds | {
        "uniform: all workers over one": (("uniform", cores, _OURS), alone[0]),
        "The host beside a GPU, over the other's whole run": (host, alone[1]),
        "The same with our preset fast": (fast_host, alone[1]),
        "The same with both presets fast": (fast_host, ("uniform, fast", 1, _THEIRS)),
        "Objects over the other's": against_theirs("objects"),
        "The command over the other's": against_theirs("command"),
        "City, one shape: over the other's": against_theirs("city, one shape"),
        "City, many shapes: over the other's": against_theirs("city, many shapes"),
    }


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--runs", type=int, default=c.RUNS)
    parser.add_argument("--only", default="", help="the ratios whose titles match this pattern")
    arguments = parser.parse_args()
    checkouts = {_OURS: Path(__file__).parents[1], _THEIRS: arguments.against}
    ratios = {
        title: pair
        for title, pair in _speeds(count_cores()).items()
        if re.search(arguments.only, title)
    }
    with tempfile.TemporaryDirectory() as folder:
        versions = {name: Version(path, folder) for name, path in checkouts.items() if path}
        times: dict[Timing, list[float]] = {
            timing: [] for pair in ratios.values() for timing in pair if timing[2] in versions
        }
        for number in range(arguments.runs + 1):  # the first round compiles, and starts helpers
            for (workload, workers, name), all_taken in times.items():
                if (taken := versions[name].seconds(workload, workers)) and number:
                    all_taken.append(taken)
        for version in versions.values():
            version.close()
    seconds: list[c.Row] = [
        {"Workload": workload, "Workers": workers, "Version": name, "Seconds": c.spread(taken)}
        for (workload, workers, name), taken in times.items()
    ]
    speeds: list[c.Row] = [
        {
            "Speed": title,
            "Times": c.spread([a / b for a, b in zip(times[slow], times[fast], strict=True)]),
        }
        for title, (fast, slow) in ratios.items()
        if times.get(slow)
    ]
    tables = {"Seconds": seconds, "Within each round": speeds}  # Most ratios need --against.
    c.publish(arguments.out, "arrays", {title: rows for title, rows in tables.items() if rows})


if __name__ == "__main__":
    main()
