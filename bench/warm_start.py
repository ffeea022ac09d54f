"""Each exact solver cold, with our start alone, and with our start and fixing."""

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c

_MODES: dict[str, dict[str, bool]] = {
    "Cold": {"cold": True},
    "Start": {"fix": False},
    "Start and fixing": {},
}


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--count", type=int, default=20, help="instances of each family")
    parser.add_argument("--limit", type=float, default=8, help="seconds per instance")
    arguments, rows = parser.parse_args(), []
    solvers = c.installed_solvers()
    for family in "uniform", "clustered":
        instances = cmfl.generate(family, arguments.count, seed=c.SEED)
        for solver in solvers:
            row: c.Row = {"Family": family, "Solver": solver}
            for name, mode in _MODES.items():
                _, results = c.solve_exactly(instances, solver, arguments.limit, **mode)
                seconds = np.array([result.seconds for result in results], float)
                row[f"{name} (s)"] = float(np.exp(np.log(seconds).mean()))
                row[f"{name}: timed out"] = int((seconds >= 0.98 * arguments.limit).sum())
            row["Speed-up"] = row["Cold (s)"] / row["Start and fixing (s)"]
            rows.append(row)
    c.publish(
        arguments.out, "warm_start", {"geometric mean per instance, our own time included": rows}
    )


if __name__ == "__main__":
    main()
