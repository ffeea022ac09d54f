"""SCIP, through PySCIPOpt."""

import ctypes
import fnmatch
import math
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import import_extra
from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.runtime.budget import Deadline

_ENDLESS_SECONDS = 1e20


def load() -> Any:
    return import_extra("pyscipopt", "scip")


def takes(name: str, value: Any) -> bool:
    model = load().Model()
    try:
        _set(model, name, value)
    except (KeyError, TypeError, ValueError, OverflowError):
        return False
    return all(model.getParam(each) == value for each in fnmatch.filter(model.getParams(), name))


def _set(model: Any, pattern: str, value: Any) -> None:
    """SCIP has a parameter for each heuristic, so a * may name them all."""
    names = fnmatch.filter(model.getParams(), pattern) if "*" in pattern else []
    for name in names or [pattern]:
        model.setParam(name, value)


def solve(milp: Milp, gap: float, deadline: Deadline, seed: int, settings: Settings) -> MilpOutcome:
    scip = load()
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
            return MilpOutcome(None, -math.inf)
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
    model.setParam("limits/time", min(deadline.seconds_left(), _ENDLESS_SECONDS))
    model.setParam("randomization/randomseedshift", seed)
    model.setParam("misc/catchctrlc", value=False)
    for pattern, value in settings.items():
        _set(model, pattern, value)

    with deadline.calling(partial(_interrupt, scip, model)):
        model.optimizeNogil()
    solution, bound, stop = None, model.getDualbound(), model.getStatus()
    if stop in ("infeasible", "inforunbd"):
        bound = math.inf
    elif model.isInfinity(abs(bound)):
        bound = -math.inf
    if model.getNSols() and bound < math.inf:
        best = model.getBestSol()
        solution = np.array([best[variable] for variable in variables])
    return MilpOutcome(solution, bound, model.getSolvingTime(), model.getNTotalNodes(), stop)


def _interrupt(scip: Any, model: Any) -> None:
    stage, stages = model.getStage(), scip.SCIP_STAGE
    if stage in (stages.PRESOLVING, stages.SOLVING):  # some stages refuse an interruption
        model.interruptSolve()
    if stage == stages.SOLVING:
        _interrupt_lp(scip, model)


def _interrupt_lp(scip: Any, model: Any) -> None:
    """SCIP would first finish its LP, which can take minutes. PySCIPOpt lacks the call for that."""
    interrupt = getattr(ctypes.CDLL(scip.scip.__file__), "SCIPinterruptLP", None)
    if interrupt is not None:  # Windows does not look in the libraries that a module links to
        unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        pointer = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))
        interrupt(ctypes.c_void_p(pointer(model.to_ptr(give_ownership=False), b"scip")), 1)
