"""Hand a model to the chosen solver, on one core and to the gap that counts as optimal."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxopt_cmfl.exact import gurobi, highs, scip
from jaxopt_cmfl.model.errors import one_of
from jaxopt_cmfl.model.result import OPTIMAL_GAP
from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.runtime.budget import Deadline

_BACKENDS: dict[str, Any] = {"highs": highs, "scip": scip, "gurobi": gurobi}
SOLVERS = ("cp-sat", *_BACKENDS)
TOLERANCE = 1e-5  # relative; a solver's bound may be too high by this much

_GAP = 0.999 * OPTIMAL_GAP  # leaves room for the solver's tolerances
_LARGEST_COST = 1e15  # solvers take 1e20 for infinity
_FAR = 100  # times one cost: another that is on a different scale
_SEEDS = 2_000_000_000  # as many as every solver takes
_ORDINARY_COSTS, _SCALED_COST, _SMALLEST_COST = (10, 1e8), 2**10, 1e-290


def check_installed(solver: str) -> None:
    if one_of("solver", solver, SOLVERS) != "cp-sat":
        _BACKENDS[solver].load()


def run_solver(
    solver: str, milp: Milp, typical_cost: float, deadline: Deadline, seed: int, settings: Settings
) -> MilpOutcome:
    outcome = _run_at_scale(solver, milp, typical_cost, deadline, seed, settings)
    if outcome.solution is None:
        return outcome
    solution = np.where(milp.is_integer, np.rint(outcome.solution), outcome.solution.clip(0))
    if not 0 < (cost := float(milp.cost @ solution)) < typical_cost / _FAR:
        return outcome
    # The costs that matter were lost in the solver's tolerances, so its bound proves nothing.
    milp = dataclasses.replace(milp, start=solution)
    again = run_solver(solver, milp, cost, deadline, seed, settings)
    better = solution if again.solution is None else again.solution
    return MilpOutcome(better, again.bound, outcome.seconds + again.seconds)


def _run_at_scale(
    solver: str, milp: Milp, typical_cost: float, deadline: Deadline, seed: int, settings: Settings
) -> MilpOutcome:
    if solver == "cp-sat":
        from rounding.milp.cpsat import solve_with_cpsat  # OR-Tools is slow to import

        return solve_with_cpsat(milp, typical_cost, _GAP, deadline, seed, settings=settings)
    # Solvers' tolerances are absolute, so costs in odd units are brought to an ordinary size.
    scale, cost = 1.0, milp.cost
    if not _ORDINARY_COSTS[0] <= typical_cost <= _ORDINARY_COSTS[1]:
        scale = _SCALED_COST / 2.0 ** round(math.log2(max(typical_cost, _SMALLEST_COST)))
    if milp.start is not None:  # no better plan pays these, and they would swamp its digits
        cost = np.where(milp.is_integer, cost.clip(max=_FAR * typical_cost), cost)
    scaled = dataclasses.replace(milp, cost=(cost * scale).clip(max=_LARGEST_COST))
    outcome: MilpOutcome = _BACKENDS[solver].solve(scaled, _GAP, deadline, seed % _SEEDS, settings)
    return outcome._replace(bound=outcome.bound / scale)
