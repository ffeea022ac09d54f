"""Us against the peers, on the same instances and cores: throughput, and quality at each size."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxopt_cmfl as cmfl
from bench import common as c
from bench.genetic import genetic_cost
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.threads import map_in_order

_OURS = {
    "uniform": [("fast", 10_000), ("default", 10_000), ("prove", 1000)],
    "clustered": [("fast", 1000), ("default", 1000)],
}
_GENETIC_SECONDS = 0.02, 0.5
# Sites, customers, instances, our time limit, and the least that a peer gets.
_SIZES = (20, 200, 4, 1, 10), (50, 1000, 2, 10, 10), (200, 10_000, 1, 20, 10)


def run_genetic(instances: Sequence[cmfl.Instance], seconds: float) -> tuple[float, list[float]]:
    costs = map_in_order(
        lambda each, clock: genetic_cost(each, seconds, clock), instances, count_workers(None)
    )
    return c.timed(list, costs)


def throughput(
    family: str, solvers: list[str], arguments: argparse.Namespace, folder: str
) -> list[c.Row]:
    instances = cmfl.generate(family, max(count for _, count in _OURS[family]), seed=c.SEED)
    proved = cmfl.solve_batch(instances, preset="prove")
    optimum = c.costs(proved)
    rows: list[c.Row] = []

    def add(
        name: str,
        costs: Sequence[float],
        seconds: float,
        optimal: str | None,
        whole: float | None = None,
    ) -> None:
        rows.append(
            {
                "Solver": name,
                "Instances": len(costs),
                "Per second": len(costs) / seconds,
                "With start-up": whole and len(costs) / whole,
                "Above optimum (%)": c.percent_above(costs, optimum),
                "Proved": optimal,
            }
        )

    for preset, count in _OURS[family]:
        source, out = c.generated(folder, family, count), Path(folder, "results.jsonl")

        def file_to_file(source: Path = source, preset: str = preset, out: Path = out) -> None:
            cmfl.write_results(
                cmfl.solve_stream(cmfl.read_instances(source), preset=preset), out, overwrite=True
            )

        cmfl.solve(instances[0], preset=preset)
        c.run_command("solve", "paper", "--preset", preset)
        seconds, _ = c.timed(file_to_file)
        whole = c.run_command("solve", source, "--preset", preset, "-o", out, "--overwrite").seconds
        results = list(cmfl.read_results(out))
        add(f"cmfl {preset}", c.costs(results), seconds, c.share_optimal(results), whole)
    for solver in solvers:
        count = arguments.gurobi_count if solver == "gurobi" else arguments.peer_count
        _, results = c.solve_exactly(instances[:count], solver, arguments.limit, cold=True)
        # Busy time per core, so that a core left idle by a short batch is not held against a peer.
        busy = sum(result.seconds or 0 for result in results) / count_workers(None)
        add(solver, c.costs(results), busy, c.share_optimal(results))
    for limit in _GENETIC_SECONDS:
        seconds, costs = run_genetic(instances[:40], limit)
        add(f"genetic, {limit} s", costs, seconds, None)
    gurobi = next((row["Per second"] for row in rows if row["Solver"] == "gurobi"), None)
    for row in rows:
        row["x Gurobi"] = gurobi and row["Per second"] / gurobi
        row["x Gurobi with start-up"] = (
            gurobi and row["With start-up"] and row["With start-up"] / gurobi
        )
    return rows


def at_each_size(solvers: list[str]) -> list[c.Row]:
    """Each peer gets ten times our time. Its cell is how far its plans are above ours."""
    rows = []
    for sites, customers, count, limit, least in _SIZES:
        instances = cmfl.generate("uniform", count, seed=c.SEED, sites=sites, customers=customers)
        _, ours = c.solve_warm(instances, time_limit=limit)
        seconds = max(result.seconds or 0 for result in ours)
        allowed, reference = max(10 * seconds, least), c.costs(ours)
        row: c.Row = {
            "Size": f"{sites} x {customers:,}",
            "Instances": count,
            "Our longest (s)": seconds,
            "Certified gap (%)": c.mean_gap(ours),
            "Peers' time (s)": float(allowed),
        }
        for solver in solvers:
            _, results = c.solve_exactly(instances, solver, allowed, cold=True)
            row[f"{solver} (%)"] = _outcome(c.costs(results), reference, results[0].message or "")
        row["genetic (%)"] = _outcome(np.array(run_genetic(instances, allowed)[1]), reference, "")
        rows.append(row)
    return rows


def _outcome(costs: np.ndarray, ours: np.ndarray, message: str) -> str:
    above = c.percent_above(costs, ours)
    if above is None:
        return (
            "over its licence"
            if "licence" in message
            else "model too large"
            if "limit" in message
            else "no plan"
        )
    notes = {
        "no plan": np.isnan(costs),
        "tied": np.isclose(costs, ours, rtol=1e-7),
        "won": costs < ours * (1 - 1e-7),
    }
    return f"{above:+.2f}" + "".join(
        f", {which.sum()} {name}" for name, which in notes.items() if which.any()
    )


def plot(tables: dict[str, list[c.Row]], path: Path) -> None:
    figure = Figure((10, 4.8), layout="constrained")
    for ax, (title, rows) in zip(
        figure.subplots(1, len(tables), sharey=True), tables.items(), strict=True
    ):
        for row, marker in zip(rows, "os^Dv<>PX*", strict=False):
            colour = "black" if row["Solver"].startswith("cmfl") else None
            if row["Above optimum (%)"] is not None:
                ax.plot(
                    1 / row["Per second"],
                    row["Above optimum (%)"],
                    marker,
                    color=colour,
                    label=row["Solver"],
                )
        ax.set(
            title=title,
            xscale="log",
            xlabel="Seconds per instance, all cores",
            ylabel="Above the optimum (%)",
        )
        ax.set_yscale("symlog", linthresh=0.001)
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--gurobi-count", type=int, default=100, help="instances for Gurobi")
    parser.add_argument("--peer-count", type=int, default=6, help="instances for the other solvers")
    parser.add_argument("--limit", type=float, default=20, help="a solver's seconds per instance")
    parser.add_argument("--skip-sizes", action="store_true", help="only the throughput tables")
    arguments = parser.parse_args()
    ours, _ = c.timed(cmfl.solve, cmfl.paper_instance())
    genetic, _ = run_genetic([cmfl.paper_instance()], 0.01)
    solvers = c.installed_solvers()
    with tempfile.TemporaryDirectory() as folder:
        speeds = {family: throughput(family, solvers, arguments, folder) for family in _OURS}
    tables = speeds | ({} if arguments.skip_sizes else {"sizes": at_each_size(solvers)})
    tables["compiling or loading, left out above"] = [{"cmfl (s)": ours, "genetic (s)": genetic}]
    c.publish(arguments.out, "compare", tables)
    plot(speeds, arguments.out / "compare.png")


if __name__ == "__main__":
    main()
