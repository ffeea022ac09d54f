"""Hand a model to the chosen solver, on one core and to the gap that counts as optimal."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxopt_cmfl.exact import gurobi, highs, scip
from jaxopt_cmfl.model.errors import InputError, brief, one_of
from jaxopt_cmfl.model.result import OPTIMAL_GAP, SOLVER_TITLES
from rounding.milp.cumulative import JUST_BRANCHING
from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.runtime.budget import Deadline

_BACKENDS: dict[str, Any] = {"highs": highs, "scip": scip, "gurobi": gurobi}

# The best that were found for cold runs on generated 8 x 55 instances, with cumulative counts.
TUNED: dict[str, Settings] = {
    "gurobi": {**JUST_BRANCHING["gurobi"], "Presolve": 0, "DegenMoves": 0},
    "highs": {
        **JUST_BRANCHING["highs"],
        "mip_pscost_minreliable": 0,
        "mip_lp_age_limit": 1,
        "mip_pool_soft_limit": 1,
    },
    "scip": {
        **JUST_BRANCHING["scip"],
        "presolving/maxrounds": 0,
        "branching/relpscost/maxreliable": 1,
        "conflict/enable": False,
    },
    "cp-sat": {
        **JUST_BRANCHING["cp-sat"],
        "cp_model_presolve": False,
        "cp_model_probing_level": 0,
        "symmetry_level": 0,
    },
}
_TIME_LIMITS = {
    "gurobi": "TimeLimit",
    "highs": "time_limit",
    "scip": "limits/time",
    "cp-sat": "max_time_in_seconds",
}
# Options that are costs, in lower case. They must be scaled as the objective is.
_CUTOFFS = ("cutoff", "objective_bound")
_COSTS = (
    *_CUTOFFS, "mipgapabs", "bestobjstop", "bestbdstop", "poolgapabs", "objective_target",
    "mip_abs_gap", "limits/absgap", "limits/primal", "limits/dual",
)  # fmt: skip

_GAP = 0.999 * OPTIMAL_GAP  # leaves room for the solver's tolerances
_LARGEST_COST = 1e15  # solvers take 1e20 for infinity
_FAR = 100  # times one cost: another that is on a different scale
_SEEDS = 2_000_000_000  # as many as every solver takes
_ORDINARY_COSTS, _SCALED_COST, _SMALLEST_COST = (10, 1e8), 2**10, 1e-290


def check_installed(solver: str) -> None:
    if one_of("solver", solver, SOLVER_TITLES) != "cp-sat":
        _BACKENDS[solver].load()


def checked_options(solver: str, options: Any) -> dict[str, Any]:
    """The solver itself is asked, so that a bad one is refused before any work is done."""
    if not isinstance(options, Mapping | None):
        raise InputError(f"options: expected a mapping of names to values, got {brief(options)}")
    takes, checked = _cpsat_takes if solver == "cp-sat" else _BACKENDS[solver].takes, {}
    for name, given in (options or {}).items():
        value = checked[name] = given.item() if isinstance(given, np.generic) else given
        is_plain = isinstance(name, str) and isinstance(value, str | int | float) and value == value
        is_plain &= not (str(name).lower() in _COSTS and isinstance(value, str))
        if not (is_plain and takes(name, value)):
            raise InputError(
                f"options: {SOLVER_TITLES[solver]} does not take {brief(name)} = {brief(value)}; "
                "see its manual for the names and values of its options"
            )
    return checked


def _cpsat_takes(name: str, value: Any) -> bool:
    from rounding.milp.cpsat import cp_model, set_parameter  # OR-Tools is slow to import

    solver = cp_model.CpSolver()
    try:
        set_parameter(solver.parameters, name, value)
    except (AttributeError, KeyError, TypeError):
        return False
    solver.parameters.log_to_stdout, solver.parameters.catch_sigint_signal = False, False
    status = solver.solve(cp_model.CpModel())  # Only then does it check a value's range.
    return bool(status != cp_model.MODEL_INVALID)


def run_solver(
    solver: str,
    milp: Milp,
    typical_cost: float,
    deadline: Deadline,
    seed: int,
    settings: Settings,
    own_seconds: float = math.inf,
) -> MilpOutcome:
    """`own_seconds` is a limit on the solver's own clock, which starts once it has the model."""
    limit = {_TIME_LIMITS[solver]: max(own_seconds, 0.0)} if own_seconds < math.inf else {}
    outcome = _run_at_scale(solver, milp, typical_cost, deadline, seed, {**limit, **settings})
    # With a cutoff it has not looked at dearer plans, whatever it says of them.
    cutoffs = [value for name, value in settings.items() if name.lower() in _CUTOFFS]
    outcome = outcome._replace(bound=min([outcome.bound, *cutoffs]))
    if outcome.solution is None:
        return outcome
    solution = np.where(milp.is_integer, np.rint(outcome.solution), outcome.solution.clip(0))
    cost = float(milp.cost @ solution)
    # Costs far below the typical one are lost in the solver's tolerances, so that its bound proves
    # nothing. Those far above it may have been lowered to fit, which only weakens the bound.
    is_lost = 0 < cost < typical_cost / _FAR
    if not (is_lost or (cost > _FAR * typical_cost and outcome.bound < (1 - OPTIMAL_GAP) * cost)):
        return outcome._replace(solution=solution)
    milp, left = dataclasses.replace(milp, start=solution), own_seconds - outcome.seconds
    again = run_solver(solver, milp, cost, deadline, seed, settings, left)
    return again._replace(
        bound=again.bound if is_lost else max(again.bound, outcome.bound),
        solution=solution if again.solution is None else again.solution,
        seconds=outcome.seconds + again.seconds,
        nodes=outcome.nodes + again.nodes,
    )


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
    settings = {key: x * scale if key.lower() in _COSTS else x for key, x in settings.items()}
    outcome: MilpOutcome = _BACKENDS[solver].solve(scaled, _GAP, deadline, seed % _SEEDS, settings)
    return outcome._replace(bound=outcome.bound / scale)
