"""SCIP, through PySCIPOpt."""

import math

import numpy as np

from jaxopt_cmfl.errors import import_extra
from rounding.budget import Deadline
from rounding.milp.sparse import Milp, Outcome


def load() -> object:
    return import_extra("pyscipopt", "scip")


def solve(milp: Milp, gap: float, deadline: Deadline, seed: int) -> Outcome:
    scip = import_extra("pyscipopt", "scip")
    model, matrix = scip.Model(), milp.matrix
    model.hideOutput()
    variables = [
        model.addVar(
            vtype="C" if not whole else "B" if high <= 1 else "I", lb=low, ub=high, obj=cost
        )
        for cost, low, high, whole in zip(
            milp.cost, milp.lower, milp.upper, milp.is_integer, strict=True
        )
    ]
    terms = [scip.scip.Term(variable) for variable in variables]
    for row, limits in enumerate(zip(milp.row_lower, milp.row_upper, strict=True)):
        if deadline.seconds_left() == 0:
            return Outcome(None, -math.inf)
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        pairs = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
        low, high = (float(limit) if math.isfinite(limit) else None for limit in limits)
        model.addCons(
            scip.ExprCons(scip.Expr({terms[at]: value for at, value in pairs}), low, high)
        )
    if milp.start is not None:
        start = model.createSol()
        for variable, value in zip(variables, milp.start, strict=True):
            model.setSolVal(start, variable, value)
        model.addSol(start)
    model.setParam("limits/gap", gap)
    model.setParam("limits/time", min(deadline.seconds_left(), 1e20))
    model.setParam("randomization/randomseedshift", seed)
    model.setParam("misc/catchctrlc", False)

    def stop() -> None:
        if model.getStage() == scip.SCIP_STAGE.SOLVING:  # some stages refuse an interruption
            model.interruptSolve()

    with deadline.calling(stop):
        model.optimizeNogil()
    if model.getStatus() in ("infeasible", "inforunbd"):
        return Outcome(None, math.inf)
    if model.getNSols() == 0:
        return Outcome(None, -math.inf)
    best = model.getBestSol()
    return Outcome(np.array([best[variable] for variable in variables]), model.getDualbound())
