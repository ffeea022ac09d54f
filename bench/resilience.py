"""A batch of 20,000: killed and resumed, interrupted, and on a cluster that loses a worker."""

import random
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jaxopt_cmfl as cmfl
from bench import common as c
from tests.local_cluster import local_cluster

_COUNT, _KILLS = 20_000, 5


def plans(path: Path) -> list[Any]:
    return [
        (each.name, each.cost, each.open_sites, each.assignment) for each in cmfl.read_results(path)
    ]


def disturbed(words: list[Any], out: Path, size: float, action: Callable[[Any], Any]) -> float:
    """Act once the results reach this size. Returns the seconds from then until the run ends."""
    process = subprocess.Popen(
        [*c.CMFL, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while not out.exists() or out.stat().st_size < size:
        if process.poll() is not None:
            raise RuntimeError("the run ended before it could be disturbed")
        time.sleep(0.005)
    time.sleep(random.uniform(0, 0.05))
    action(process)
    return c.timed(process.wait)[0]


def main() -> None:
    arguments = c.options(__doc__).parse_args()
    rows: list[c.Row] = []
    with tempfile.TemporaryDirectory() as folder:
        source = c.generated(folder, "uniform", _COUNT)

        def command(name: str, *more: Any) -> tuple[list[Any], Path]:
            return ["solve", source, "-o", Path(folder, name), "--resume", *more], Path(
                folder, name
            )

        def add(name: str, out: Path, seconds: float | None = None) -> None:
            same = "yes" if plans(out) == unbroken else "NO"
            rows.append(
                {
                    "Run": name,
                    "Same plans": same,
                    "Per second": seconds and _COUNT / seconds,
                    "Share of local (%)": seconds and 100 * local / seconds,
                }
            )

        c.run_command("solve", "paper")
        words, out = command("unbroken.jsonl")
        local = c.run_command(*words).seconds
        unbroken, size = plans(out), out.stat().st_size
        moments = sorted(random.uniform(0.02, 0.85) * size for _ in range(_KILLS))
        add("local, unbroken", out, local)

        words, out = command("killed.jsonl")
        for moment in moments:
            disturbed(
                words,
                out,
                max(moment, out.exists() and out.stat().st_size + 1),
                subprocess.Popen.kill,
            )
        c.run_command(*words)
        add(f"local, killed {_KILLS} times", out)

        words, out = command("interrupted.jsonl")
        stop = disturbed(words, out, size / 3, lambda process: process.send_signal(signal.SIGINT))

        with local_cluster(2) as cluster:
            c.run_command(
                "solve", c.generated(folder, "uniform", 3000), "--scheduler", cluster.address
            )  # JAX compiles
            words, out = command("cluster.jsonl", "--scheduler", cluster.address)
            add("two workers", out, c.run_command(*words).seconds)

            words, out = command("weakened.jsonl", "--scheduler", cluster.address)

            def lose_worker_then_kill(process: Any) -> None:
                cluster.workers[0].kill()
                time.sleep(1)
                process.kill()

            for at, moment in enumerate(moments):
                action = subprocess.Popen.kill if at else lose_worker_then_kill
                disturbed(words, out, max(moment, out.exists() and out.stat().st_size + 1), action)
            c.run_command(*words)
            add(f"two workers, one lost, killed {_KILLS} times", out)
    c.publish(
        arguments.out, "resilience", {"20,000 uniform": rows, "Ctrl-C": [{"Seconds to stop": stop}]}
    )


if __name__ == "__main__":
    main()
