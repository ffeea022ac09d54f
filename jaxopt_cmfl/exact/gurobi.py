"""Gurobi, if the user has installed gurobipy. It is never a dependency."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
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


def takes(name: str, value: Any) -> bool:
    with _new_model() as model:
        try:
            model.setParam(name, value)
        except (load().GurobiError, TypeError, OverflowError):
            return False
        return bool(model.getParamInfo(name)[2] == value)  # It would round a fraction.


def solve(milp: Milp, gap: float, deadline: Deadline, seed: int, settings: Settings) -> MilpOutcome:
    with _new_model(*milp.matrix.shape) as model:
        fixed = {"Threads": 1, "MIPGap": gap, "Seed": seed}
        return _solve(load(), model, milp, deadline, {**fixed, **settings})


@contextmanager
def _new_model(rows: int = 0, columns: int = 0) -> Iterator[Any]:
    gurobi = load()
    try:
        with gurobi.Env(params={"OutputFlag": 0}) as env, gurobi.Model(env=env) as model:
            yield model
    except gurobi.GurobiError as error:
        if error.errno == _SIZE_LIMIT:
            raise CmflError(
                f"Gurobi's licence is too small for this model of {columns:,} variables and "
                f"{rows:,} rows (the trial allows 2,000 of each); get a full licence or use "
                "another solver"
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
    statuses = gurobi.GRB.Status
    stop = next(name for name in dir(statuses) if getattr(statuses, name) == model.Status)
    if model.Status in (statuses.INFEASIBLE, statuses.INF_OR_UNBD):
        bound = math.inf
    else:  # It may have stopped before it had one.
        bound = getattr(model, "ObjBound", -math.inf)
        bound = bound if abs(bound) < gurobi.GRB.INFINITY else -math.inf
    solution = np.array(x.X) if model.SolCount else None
    return MilpOutcome(solution, bound, model.Runtime, int(model.NodeCount), stop)
