"""Hand a `Milp` whose variables are all integers to CP-SAT, on one core and repeatably."""

import math
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from rounding.milp.sparse import Milp, MilpOutcome, Settings
from rounding.model.site_rows import decimal_scale
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Deadline

FIRST_SOLUTION = 1e9  # as a gap; CP-SAT refuses infinity

_COST_STEPS = 1e11  # integer steps in a typical plan's cost
_LARGEST_SUM = 2.0**61  # CP-SAT refuses an objective that could overflow
_LARGEST_LIMIT = 2.0**60  # stands for infinity in a row
_FINE_STEPS = 1e13  # in a row's largest coefficient, if they are not decimals
# With larger ones, OR-Tools 9.15's presolve of rows that include each other can lose the optimum.
_LARGE_COEFFICIENT = 1e6
_ROUNDING = 1e-15  # relative, of a product of floats
_SMALLEST_COST = 1e-280  # keeps the scale finite


def solve_with_cpsat(
    milp: Milp,
    typical_cost: float,
    gap: float,
    deadline: Deadline,
    seed: int = 0,
    effort: float = math.inf,
    settings: Settings | None = None,
) -> MilpOutcome:
    """`effort` limits CP-SAT's deterministic time. The bound allows for the rounding of costs."""
    if (milp.lower > milp.upper).any():  # CP-SAT would call the model invalid
        return MilpOutcome(None, math.inf)
    scale = _COST_STEPS / max(typical_cost, _SMALLEST_COST) if typical_cost > 0 else 1.0
    largest = _LARGEST_SUM / max(float(milp.upper.sum()), 1)
    if (lowest := float(milp.cost.min())) < 0:  # raising it to fit would spoil the bound
        scale = min(scale, largest / -lowest)
    costs = np.floor(np.minimum(milp.cost, largest / scale) * scale)  # only ever lowered
    integers, limits = _integer_rows(milp)
    model = _translate(milp, costs, integers, limits, deadline)
    if model is None:
        return MilpOutcome(None, -math.inf)
    solver = cp_model.CpSolver()
    parameters = solver.parameters
    parameters.num_workers, parameters.random_seed = 1, seed % 2**31
    parameters.linearization_level = 2  # the whole LP; one worker has no portfolio to supply it
    parameters.relative_gap_limit, parameters.catch_sigint_signal = gap, False
    parameters.max_deterministic_time = effort
    parameters.max_time_in_seconds = deadline.seconds_left()
    if np.abs(integers).max(initial=0) > _LARGE_COEFFICIENT:
        parameters.presolve_inclusion_work_limit = 0
    for name, value in (settings or {}).items():
        set_parameter(parameters, name, value * scale if name == "absolute_gap_limit" else value)
    with deadline.calling(solver.stop_search):
        status = solver.solve(model)
    deadline.has_cut[0] |= solver.wall_time >= parameters.max_time_in_seconds
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(
            f"CP-SAT refused the model: {model.validate() or solver.solution_info()}"
        )
    outcome = MilpOutcome(
        None, -math.inf, solver.wall_time, solver.num_branches, solver.status_name(status)
    )
    if status == cp_model.INFEASIBLE:
        return outcome._replace(bound=math.inf)
    if status == cp_model.UNKNOWN:  # it may have stopped in presolve, with no bound computed
        return outcome
    solution = np.array(solver.response_proto.solution, float)
    bound = solver.best_objective_bound / scale
    return outcome._replace(solution=solution, bound=bound, effort=solver.deterministic_time)


def set_parameter(parameters: Any, name: str, value: Any) -> None:
    """A choice such as `search_branching` is given by the name of its value."""
    kind = type(getattr(parameters, name))
    if isinstance(value, str) and hasattr(kind, "__members__"):
        value = kind.__members__[value]
    setattr(parameters, name, value)


def _translate(
    milp: Milp, costs: Floats, integers: Floats, limits: Floats, deadline: Deadline
) -> cp_model.CpModel | None:
    """The model, or None if time ran out while it was being written."""
    model, matrix = cp_model.CpModel(), milp.matrix
    proto = model.proto
    for domain in np.column_stack([milp.lower, milp.upper]).astype(np.int64).tolist():
        proto.variables.add().domain.extend(domain)
        if deadline.seconds_left() == 0:
            return None
    columns, coefficients = matrix.indices.tolist(), integers.astype(np.int64).tolist()
    starts = matrix.indptr.tolist()
    for row, domain in enumerate(limits.astype(np.int64).tolist()):
        linear = proto.constraints.add().linear
        linear.vars.extend(columns[starts[row] : starts[row + 1]])
        linear.coeffs.extend(coefficients[starts[row] : starts[row + 1]])
        linear.domain.extend(domain)
        if deadline.seconds_left() == 0:
            return None
    proto.objective.vars.extend(list(range(len(costs))))
    proto.objective.coeffs.extend(costs.astype(np.int64).tolist())
    if milp.start is not None:
        proto.solution_hint.vars.extend(list(range(len(costs))))
        proto.solution_hint.values.extend(np.rint(milp.start).astype(np.int64).tolist())
    return model


def _integer_rows(milp: Milp) -> tuple[Floats, Floats]:
    """The coefficients, and each row's two limits. Rows of amounts may need scaling."""
    matrix, limits = milp.matrix, np.column_stack([milp.row_lower, milp.row_upper])
    integers = matrix.data.copy()
    odd = np.flatnonzero(integers != np.rint(integers))
    for row in np.unique(np.searchsorted(matrix.indptr, odd, "right") - 1).tolist():
        entries = slice(*matrix.indptr[row : row + 2])
        values, most = integers[entries], milp.upper[matrix.indices[entries]]
        exact = decimal_scale(values) or _binary_scale(values)
        scale = exact or min(
            _FINE_STEPS / np.abs(values).max(), _LARGEST_LIMIT / (np.abs(values) @ most + 1)
        )
        values *= scale
        # So that no plan is lost, the limits give way by all that rounding can have changed.
        slack = (np.abs(values - np.rint(values)) + _ROUNDING * np.abs(values)) @ most
        limits[row] = scale * limits[row] + (-slack, slack)
    limits = np.column_stack([np.ceil(limits[:, 0]), np.floor(limits[:, 1])])
    return np.rint(integers), np.clip(limits, -_LARGEST_LIMIT, _LARGEST_LIMIT)


def _binary_scale(values: Floats) -> float | None:
    """A power of two that makes the values small integers, if there is one.

    Rows of whole weights are divided by a power of two for the other solvers. This undoes that.
    """
    scale = 2.0 ** (30 - math.frexp(np.abs(values).max())[1])
    if (values * scale % 1).any():
        return None
    return scale / math.gcd(2**30, *map(int, values * scale))
