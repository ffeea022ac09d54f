"""Gurobi, if the user has installed gurobipy. It is never a dependency."""

import math
from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import CmflError
from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.runtime.budget import Deadline

_NO_LICENCE, _SIZE_LIMIT = 10009, 10010


def load() -> Any:
    try:
        import gurobipy
    except ModuleNotFoundError:
        raise CmflError("Gurobi is not installed; run: pip install gurobipy") from None
    return gurobipy


def solve(milp: Milp, gap: float, deadline: Deadline, seed: int, settings: Settings) -> MilpOutcome:
    gurobi = load()
    try:
        with gurobi.Env(params={"OutputFlag": 0}) as env, gurobi.Model(env=env) as model:
            fixed = {"Threads": 1, "MIPGap": gap, "Seed": seed}
            return _solve(gurobi, model, milp, deadline, {**fixed, **settings})
    except gurobi.GurobiError as error:
        if error.errno == _SIZE_LIMIT:
            rows, columns = milp.matrix.shape
            raise CmflError(
                f"Gurobi's licence is too small for this model of {columns:,} variables and "
                f"{rows:,} "
                "rows (the trial allows 2,000 of each); get a full licence or use another solver"
            ) from None
        kind = "has no valid licence" if error.errno == _NO_LICENCE else "failed"
        raise CmflError(f"Gurobi {kind}: {' '.join(str(error).split())}") from None


def _solve(
    gurobi: Any, model: Any, milp: Milp, deadline: Deadline, settings: Settings
) -> MilpOutcome:
    kinds = np.where(milp.is_integer, "I", "C")
    x = model.addMVar(len(kinds), lb=milp.lower, ub=milp.upper, obj=milp.cost, vtype=kinds)
    has_lower = np.isfinite(milp.row_lower)  # no row has two different limits
    senses = np.where(milp.row_lower == milp.row_upper, "=", np.where(has_lower, ">", "<"))
    model.addMConstr(milp.matrix, x, senses, np.where(has_lower, milp.row_lower, milp.row_upper))
    if milp.start is not None:
        x.Start = milp.start
    model.update()
    model.Params.TimeLimit = min(deadline.seconds_left(), gurobi.GRB.INFINITY)
    for name, value in settings.items():
        model.setParam(name, value)
    with deadline.calling(model.terminate):
        model.optimize()
    if model.Status in (gurobi.GRB.INFEASIBLE, gurobi.GRB.INF_OR_UNBD):
        return MilpOutcome(None, math.inf, model.Runtime)
    if model.SolCount == 0:
        return MilpOutcome(None, -math.inf, model.Runtime)
    return MilpOutcome(np.array(x.X), model.ObjBound, model.Runtime)
