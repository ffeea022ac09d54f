"""Small instances against the peers: the same instances and cores, and no looser a gap."""

import argparse
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from bench.genetic import run_genetic
from jaxopt_cmfl.batch.helpers import count_workers

_OURS = "jaxopt-cmfl"
_LINES = 20_000  # our file repeats the instances up to this, as once through is too quick to time
_GENETIC_SECONDS, _TOLERANCE = 0.02, 1e-9


class Entrant(NamedTuple):
    name: str
    share: int  # it gets the first so many instances
    run: Callable[[list[cmfl.Instance]], list[peers.Attempt]]


class Timing(NamedTuple):
    rate: float
    attempts: list[peers.Attempt]


def entrants(optima: list[cmfl.Result], arguments: argparse.Namespace) -> list[Entrant]:
    chosen = []
    for solver in c.installed_solvers():
        count = arguments.gurobi_count if solver == "gurobi" else arguments.peer_count
        variants = {"tuned": peers.tuned(optima[:count])}
        if solver == "gurobi":
            variants["defaults"] = {"formulation": "one-hot"}
        for name, terms in variants.items():
            run = partial(peers.run_peer, solver=solver, limit=arguments.limit, **terms)
            chosen.append(Entrant(f"{solver}, {name}", count, run))
    run = partial(run_genetic, seconds=_GENETIC_SECONDS)
    return [*chosen, Entrant(f"genetic, {_GENETIC_SECONDS} s", arguments.gurobi_count, run)]


def time_ours(instances: list[cmfl.Instance], folder: str) -> tuple[Timing, float]:
    """From file to file with the code loaded; and the rate of a whole process."""
    source, out = Path(folder, "instances.jsonl"), Path(folder, "results.jsonl")
    repeated = instances * (_LINES // len(instances))
    cmfl.write_instances(repeated, source, overwrite=True)
    words = "solve", source, "-o", out, "--overwrite"
    c.load_code(source)
    loaded, whole = c.run_here(*words), c.run_command(*words).seconds
    figures = np.array([(each.cost, each.lower_bound) for each in cmfl.read_results(out)], float)
    attempts = [peers.Attempt(*each) for each in figures[: len(instances)]]
    return Timing(len(repeated) / loaded, attempts), len(repeated) / whole


def time_peer(entrant: Entrant, instances: list[cmfl.Instance]) -> Timing:
    """By busy time per core, so that a core left idle by a short batch is not held against it."""
    attempts = entrant.run(instances[: entrant.share])
    return Timing(count_workers(None) / statistics.fmean(a.seconds for a in attempts), attempts)


def throughput(family: str, arguments: argparse.Namespace, folder: str) -> list[c.Row]:
    counts = sorted({arguments.gurobi_count, arguments.peer_count}, reverse=True)
    instances = cmfl.generate(family, counts[0], seed=c.SEED)
    optima, rows = peers.proved(instances), []
    everyone = entrants(optima, arguments)
    for count in counts:
        timings, whole = defaultdict(list), []
        for _ in range(c.RUNS):  # in turns, so that a ratio is of times that are close together
            ours, with_start_up = time_ours(instances[:count], folder)
            timings[_OURS].append(ours)
            whole.append(with_start_up)
            for entrant in (each for each in everyone if each.share == count):
                timings[entrant.name].append(time_peer(entrant, instances))
        for name, runs in timings.items():
            rows.append(summary(name, runs, timings[_OURS], whole, optima[:count]))
    return rows


def summary(
    name: str, runs: list[Timing], ours: list[Timing], whole: list[float], optima: list[cmfl.Result]
) -> c.Row:
    rates, attempts = np.array([each.rate for each in runs]), runs[-1].attempts
    if any(
        each.cost < (x.lower_bound or 0) * (1 - _TOLERANCE)
        for each, x in zip(attempts, optima, strict=True)
    ):
        raise RuntimeError(f"{name} has a plan below a proved bound")
    errors = peers.errors_of([attempt for each in runs for attempt in each.attempts])
    above = c.percent_above([each.cost for each in attempts], c.costs(optima))
    has_ratio = name != _OURS and not errors
    return {
        "Solver": name,
        "Instances": len(attempts),
        "Per second": errors or c.spread(rates),
        "Proved": sum(bool(each.is_proved) for each in attempts),
        "Above optimum (%)": c.mean(above),
        "Worst (%)": None if np.isnan(above).all() else float(np.nanmax(above)),
        "We are faster by": c.spread([each.rate for each in ours] / rates) if has_ratio else None,
        f"With our start-up, over {_LINES:,}": c.spread(whole / rates) if has_ratio else None,
        "Seconds each": None if errors else 1 / float(np.median(rates)),
    }


def plot(tables: dict[str, list[c.Row]], path: Path) -> None:
    figure = Figure((10, 4.8), layout="constrained")
    axes = figure.subplots(1, len(tables), sharey=True)
    for ax, (title, rows) in zip(axes, tables.items(), strict=True):
        for row, marker in zip(rows, "os^Dv<>PX*", strict=False):
            if None not in (point := (row["Seconds each"], row["Above optimum (%)"])):
                colour = "black" if row["Solver"] == _OURS else None
                ax.plot(*point, marker, color=colour, label=f"{row['Solver']} ({row['Instances']})")
        ax.set(title=title, xscale="log", xlabel="Seconds per instance, all cores")
        ax.set_ylabel("Above the optimum (%)")
        ax.set_yscale("symlog", linthresh=0.001)
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--gurobi-count", type=int, default=100, help="instances for Gurobi")
    parser.add_argument(
        "--peer-count", type=int, default=20, help="instances for the other solvers"
    )
    parser.add_argument("--limit", type=float, default=20, help="a solver's seconds per instance")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tables = {each: throughput(each, arguments, folder) for each in ("uniform", "clustered")}
    c.publish(arguments.out, "compare", tables)
    plot(tables, arguments.out / "compare.png")


if __name__ == "__main__":
    main()
