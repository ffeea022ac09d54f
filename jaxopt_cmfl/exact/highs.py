"""HiGHS, through highspy."""

import math
from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import CmflError, import_extra
from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.runtime.budget import Deadline

_TINY_COEFFICIENT, _TIGHT_TOLERANCE = 1e-6, 1e-8  # the first is its own tolerance


def load() -> Any:
    return import_extra("highspy", "highs")


def takes(name: str, value: Any) -> bool:
    solver = load().Highs()
    solver.setOptionValue("output_flag", False)  # noqa: FBT003
    return bool(solver.setOptionValue(name, value) != load().HighsStatus.kError)


def solve(milp: Milp, gap: float, deadline: Deadline, seed: int, settings: Settings) -> MilpOutcome:
    highspy = load()
    solver, matrix = highspy.Highs(), milp.matrix
    options = {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "random_seed": seed,
    }
    if np.abs(matrix.data[matrix.data != 0]).min(initial=1) < _TINY_COEFFICIENT:
        # Its presolve takes such a one for 0 in some steps only, and then cuts off the optimum.
        options["mip_feasibility_tolerance"] = _TIGHT_TOLERANCE
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.passModel(
        matrix.shape[1], matrix.shape[0], matrix.nnz,
        int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
        milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        milp.is_integer.astype(np.int32),
    )  # fmt: skip
    if milp.start is not None:
        solver.setSolution(len(milp.start), np.arange(len(milp.start), dtype=np.int32), milp.start)
    for name, value in {"time_limit": deadline.seconds_left(), **settings}.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise CmflError(f"HiGHS {solver.version()} does not take {name} = {value}")
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(deadline.seconds_left() == 0))
    if solver.run() == highspy.HighsStatus.kError:
        raise CmflError(f"HiGHS failed: {solver.modelStatusToString(solver.getModelStatus())}")
    statuses, status, info = highspy.HighsModelStatus, solver.getModelStatus(), solver.getInfo()
    is_infeasible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
    has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
    # Its bound means nothing until its search has begun, and the count of nodes is -1 till then.
    has_bound = info.mip_node_count >= 0 and info.mip_dual_bound < math.inf
    return MilpOutcome(
        np.array(solver.getSolution().col_value) if has_solution and not is_infeasible else None,
        math.inf if is_infeasible else info.mip_dual_bound if has_bound else -math.inf,
        solver.getRunTime(),
        max(info.mip_node_count, 0),
        solver.modelStatusToString(status),
    )
