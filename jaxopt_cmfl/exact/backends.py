"""Hand a model to the chosen solver, on one core and to the gap that counts as optimal."""

import dataclasses
import importlib
import math
from typing import Any

from jaxopt_cmfl.errors import one_of
from jaxopt_cmfl.result import OPTIMAL_GAP
from rounding.budget import Deadline
from rounding.milp.sparse import Milp, Outcome

SOLVERS = ("cp-sat", "highs", "scip", "gurobi")

_GAP = 0.999 * OPTIMAL_GAP  # leaves room for the solver's tolerances
_LARGEST_COST = 1e15  # solvers take 1e20 for infinity


def check_installed(solver: str) -> None:
    if one_of("solver", solver, SOLVERS) != "cp-sat":
        _backend(solver).load()


def run_solver(
    solver: str, milp: Milp, typical_cost: float, deadline: Deadline, seed: int
) -> Outcome:
    if solver == "cp-sat":
        from rounding.milp.cpsat import solve_with_cpsat

        return solve_with_cpsat(milp, typical_cost, _GAP, deadline, seed)
    # Solvers' tolerances are absolute, so costs in odd units are brought to an ordinary size.
    scale = (
        1.0
        if 10 <= typical_cost <= 1e8
        else 2.0 ** round(10 - math.log2(max(typical_cost, 1e-290)))
    )
    scaled = dataclasses.replace(milp, cost=(milp.cost * scale).clip(max=_LARGEST_COST))
    solution, bound = _backend(solver).solve(scaled, _GAP, deadline, seed % 2_000_000_000)
    return Outcome(solution, bound / scale)


def _backend(solver: str) -> Any:
    return importlib.import_module(f"jaxopt_cmfl.exact.{solver}")
