"""Amounts, history and hard capacities, against cold HiGHS and CP-SAT in the same time and cores.

Each set is NAME.jsonl:SECONDS, with the best known costs in NAME.optima.jsonl beside it. Without
any, it generates `orders` instances, and the reference is the best cost that any solver finds.
"""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from bench.peers import Attempt, errors_of

# Fewer cuts, or CP-SAT's interleaved search, did no better on these models.
_OPTIONS: dict[str, dict[str, Any]] = {"highs": {"mip_heuristic_effort": 0.5}, "cp-sat": {}}
_GENERATED = ((6, 10, 60), (2, 30, 300))  # count, sites and customers
_GENERATED_SECONDS = 10.0


def compare(
    name: str, instances: Sequence[cmfl.Instance], limit: float, known: Any, out: Path
) -> list[c.Row]:
    study = peers.study(instances, list(_OPTIONS), limit, preset="default", options=_OPTIONS)
    c.keep_results(out, name, peers.our_results(study))
    methods = dict.fromkeys(row["method"] for row in study.rows)
    found = {each.removesuffix(" cold"): peers.attempts(study, each) for each in methods}
    if known is None:
        known = np.nanmin([[each.cost for each in attempts] for attempts in found.values()], axis=0)
    return [
        {"Set": f"{name}, {limit:g} s", "Solver": solver} | _summary(attempts, known)
        for solver, attempts in found.items()
    ]


def _summary(attempts: list[Attempt], known: Any) -> c.Row:
    costs, bounds, seconds = np.array([each[:3] for each in attempts]).T
    plans = f"{np.isfinite(costs).sum()} of {len(costs)}"
    return {
        "Plans": "; ".join(filter(None, (plans, errors_of(attempts)))),
        "Above the reference (%)": c.mean_and_worst(c.percent_above(costs, known)),
        "Certified gap (%)": c.mean_and_worst(100 * (1 - np.clip(bounds, 0, costs) / costs)),
        "Mean seconds": c.mean(seconds),
    }


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("sets", nargs="*", metavar="FILE.jsonl:SECONDS")
    arguments, rows = parser.parse_args(), []
    warnings.filterwarnings("ignore", ".*transfers are free")
    for count, sites, customers in () if arguments.sets else _GENERATED:
        instances = cmfl.generate("orders", count, seed=c.SEED, sites=sites, customers=customers)
        rows += compare(
            f"orders {sites} x {customers}", instances, _GENERATED_SECONDS, None, arguments.out
        )
    for file, _, seconds in (each.rpartition(":") for each in arguments.sets):
        instances, lines = (
            list(cmfl.read_instances(file)),
            Path(file).with_suffix(".optima.jsonl").read_text("utf-8"),
        )
        optima = {
            row.pop("name"): next(iter(row.values()))["best"]
            for row in map(json.loads, lines.splitlines())
        }
        rows += compare(
            Path(file).stem,
            instances,
            float(seconds),
            [optima[each.name] for each in instances],
            arguments.out,
        )
    c.publish(arguments.out, "planning", {"Amounts, history and hard capacities": rows})


if __name__ == "__main__":
    main()
