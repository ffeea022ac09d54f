"""Larger `uniform` instances: how far each peer's plans are above ours, with more time."""

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from bench.genetic import run_genetic

# Sites, customers, instances, our time limit, and each peer's.
_SIZES = (20, 200, 4, 1, 10), (50, 1000, 2, 10, 30), (200, 10_000, 2, 30, 60)
_TIE = 1e-7


def outcome(attempts: list[peers.Attempt], ours: np.ndarray) -> str:
    costs, errors = np.array([each.cost for each in attempts]), peers.errors_of(attempts)
    above = c.mean_and_worst(c.percent_above(costs, ours))
    counts = {
        "no plan": sum(np.isnan(each.cost) and not each.error for each in attempts),
        "tied": np.isclose(costs, ours, rtol=_TIE).sum(),
        "better": (costs < ours * (1 - _TIE)).sum(),
    }
    notes = [f"{name} on {count}" for name, count in counts.items() if count]
    return "; ".join(filter(None, [above, *notes, errors]))


def main() -> None:
    arguments, rows = c.options(__doc__).parse_args(), []
    solvers = c.installed_solvers()
    for sites, customers, count, limit, allowed in _SIZES:
        instances = cmfl.generate("uniform", count, seed=c.SEED, sites=sites, customers=customers)
        _, ours = c.solve_warm(instances, time_limit=limit)
        row: c.Row = {
            "Work": f"{count} of {sites} x {customers:,}",
            "Our longest (s)": max(result.seconds or 0 for result in ours),
            "Certified gap (%)": c.mean_and_worst(c.gaps(ours)),
            "Peers' limit (s)": allowed,
        }
        for solver in solvers:
            # The better of each one's two settings at 20 x 200: the others need their heuristics.
            terms = peers.tuned(ours) | {"tuned": solver == "cp-sat"}
            attempts = peers.run_peer(instances, solver, allowed, preset="default", **terms)
            row[solver] = outcome(attempts, c.costs(ours))
        row["genetic"] = outcome(run_genetic(instances, allowed), c.costs(ours))
        rows.append(row)
    c.publish(arguments.out, "sizes", {"larger uniform instances": rows})


if __name__ == "__main__":
    main()
