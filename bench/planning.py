"""Amounts, history and hard capacities, against cold HiGHS and CP-SAT in the same time and cores.

Each set is NAME.jsonl:SECONDS, with the best known costs in NAME.optima.jsonl beside it. Without
any, it generates `orders` instances, and the reference is the best cost that any solver finds.
"""

import json
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.exact.backends import run_solver
from jaxopt_cmfl.exact.formulation import SCENARIOS, build_model, typical_cost
from jaxopt_cmfl.model.conversion import to_problem
from rounding.costing.plan_cost import cost_plan
from rounding.milp.assignment import plan_from
from rounding.model.rules import is_feasible
from rounding.runtime.budget import Clock

_PEERS = ("highs", "cp-sat")
_GENERATED = ((6, 10, 60), (2, 30, 300))  # count, sites and customers
_GENERATED_SECONDS = 10.0


def run_peer(solver: str, limit: float, clock: Clock, instance: cmfl.Instance) -> tuple[float, ...]:
    """Its plan's cost, NaN for none; its bound; and its seconds, without building the model."""
    problem = to_problem(instance, None)
    milp, _ = build_model(
        problem, None, None, scenarios=SCENARIOS, seed=0, integer=solver == "cp-sat"
    )
    seconds, (solution, bound) = c.timed(
        run_solver, solver, milp, typical_cost(problem, milp), clock.deadline(limit), 0
    )
    plan = None if solution is None else plan_from(milp, solution, instance.num_customers)
    if plan is None or not is_feasible(problem, plan):
        return np.nan, bound, seconds
    return cost_plan(problem, plan, seed=0, max_samples=1).total, bound, seconds


def compare(name: str, instances: Sequence[cmfl.Instance], limit: float, known: Any) -> list[c.Row]:
    _, ours = c.solve_warm(instances, time_limit=limit)
    found = {"jaxopt-cmfl": np.array([(r.cost, r.lower_bound, r.seconds) for r in ours], float)}
    with Clock() as clock, ThreadPoolExecutor(count_workers(None)) as pool:
        for solver in _PEERS:
            found[solver] = np.array(
                list(pool.map(partial(run_peer, solver, limit, clock), instances))
            )
    if known is None:
        known = np.nanmin([each[:, 0] for each in found.values()], axis=0)
    return [
        {
            "Set": f"{name}, {limit:g} s",
            "Solver": solver,
            "Plans": f"{np.isfinite(costs).sum()} of {len(costs)}",
            "Above the reference (%)": c.percent_above(costs, known),
            "Certified gap (%)": c.percent_above(2 * costs - np.clip(bounds, 0, costs), costs),
            "Mean seconds": float(seconds.mean()),
        }
        for solver, (costs, bounds, seconds) in ((solver, each.T) for solver, each in found.items())
    ]


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("sets", nargs="*", metavar="FILE.jsonl:SECONDS")
    arguments, rows = parser.parse_args(), []
    warnings.filterwarnings("ignore", ".*transfers are free")
    for count, sites, customers in () if arguments.sets else _GENERATED:
        instances = cmfl.generate("orders", count, seed=c.SEED, sites=sites, customers=customers)
        rows += compare(f"orders {sites} x {customers}", instances, _GENERATED_SECONDS, None)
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
            Path(file).stem, instances, float(seconds), [optima[each.name] for each in instances]
        )
    c.publish(arguments.out, "planning", {"Amounts, history and hard capacities": rows})


if __name__ == "__main__":
    main()
