"""Each exact solver tuned but cold, with our start alone, and with our start and fixing."""

from collections.abc import Sequence

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.local import run_locally
from jaxopt_cmfl.exact.engine import ExactEngine
from jaxopt_cmfl.io.configs import make_config


def warm_seconds(
    instances: Sequence[cmfl.Instance], solver: str, limit: float, *, fix: bool
) -> list[float]:
    """One instance per core. Our own solve and the building of the model count too."""
    run = ExactEngine(solver, fix=fix).run_with(make_config(time_limit=limit))
    results = [each for group in run_locally(instances, run, count_workers(None)) for each in group]
    if failed := [each.message for each in results if not each.has_plan]:
        raise RuntimeError(f"{solver}: {failed[0]}")
    return [each.seconds for each in results]


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--count", type=int, default=20, help="instances of each family")
    parser.add_argument("--limit", type=float, default=8, help="seconds per instance")
    arguments, rows = parser.parse_args(), []
    solvers, limit = c.installed_solvers(), arguments.limit
    for family in "uniform", "clustered":
        instances = cmfl.generate(family, arguments.count, seed=c.SEED)
        optima = peers.proved(instances)
        for solver in solvers:
            cold = peers.run_peer(peers.tuned(solver, optima), instances, limit)
            if errors := peers.errors_of(cold):
                raise RuntimeError(f"{solver}: {errors}")
            times = {
                "Cold": [each.seconds for each in cold],
                "Start": warm_seconds(instances, solver, limit, fix=False),
                "Start and fixing": warm_seconds(instances, solver, limit, fix=True),
            }
            row: c.Row = {"Family": family, "Solver": solver}
            means = {name: float(np.exp(np.log(each).mean())) for name, each in times.items()}
            for name, seconds in times.items():
                row[f"{name} (s)"] = means[name]
                row[f"{name}: timed out"] = sum(each >= 0.98 * limit for each in seconds)
            row["Speed-up"] = means["Cold"] / means["Start and fixing"]
            rows.append(row)
    c.publish(arguments.out, "warm_start", {"geometric mean per instance": rows})


if __name__ == "__main__":
    main()
