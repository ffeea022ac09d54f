"""The model and a start as files for any solver, and its solution back as a result."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxopt_cmfl.batch.api import repair, solve
from jaxopt_cmfl.config import make_config
from jaxopt_cmfl.errors import InputError, brief, located, note, whole_number
from jaxopt_cmfl.exact.formats import lp_lines, mps_lines
from jaxopt_cmfl.exact.model import SCENARIOS, build_model
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.io.instances import PathLike
from jaxopt_cmfl.io.output import check_target, replacing
from jaxopt_cmfl.io.text import read_text
from jaxopt_cmfl.limits import MAX_SCENARIOS
from jaxopt_cmfl.outcome import plain_infeasibility
from jaxopt_cmfl.plan import Plan, to_feasible_arrays
from jaxopt_cmfl.problem import objective_of, to_problem
from jaxopt_cmfl.result import Result
from rounding.milp.sparse import Milp

_WRITERS = {".mps": mps_lines, ".lp": lp_lines}
# "name value" as most solvers write it, or CPLEX's XML.
_VALUE = re.compile(r'\b(y_\d{1,9}|z_\d{1,9}_\d{1,9})(?:[ \t]+|"[^<>]*? value=")([^\s"]+)')


def export_model(
    instance: Instance,
    path: PathLike,
    *,
    start_file: PathLike | None = None,
    start: Any = None,
    objective: str | None = None,
    scenarios: int = SCENARIOS,
    seed: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write the whole MILP to a .mps or .lp file.

    Args:
        start_file: where to write a value for every variable: .mst for Gurobi, or .sol for HiGHS
            and SCIP.
        start: the Plan or Result for that file; by default the instance is solved for one.
    """
    path, seed = Path(path), make_config(seed=seed).seed
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: a model is written to a .mps or .lp file")
    check_target(path, overwrite)
    problem, plan = to_problem(instance, objective), None
    if no_plan := plain_infeasibility(instance, problem):
        raise InputError(
            f"{instance.name}: is infeasible, so no model was written: {no_plan.message}"
        )
    if start_file is not None:
        if Path(start_file).resolve() == path.resolve():
            raise InputError(f"{path}: the model and the start need different files")
        check_target(Path(start_file), overwrite)
        start = solve(instance, objective=objective, seed=seed) if start is None else start
        with located("start"):
            plan = to_feasible_arrays(instance, problem, start)
    scenarios = whole_number("scenarios", scenarios, 1, MAX_SCENARIOS)
    milp, caveat = build_model(problem, plan, None, scenarios=scenarios, seed=seed)
    comments = [
        f"jaxopt-cmfl, {objective_of(problem)} objective",
        "y_i: site i is open; z_i_j: customer j is assigned to site i; indices start at 0",
    ]
    if caveat:
        comments.append(f"NOTE: {caveat}")
        note(f"{path}: {caveat}")
    with replacing(path, overwrite) as draft:
        with draft.open("w", encoding="ascii") as file:
            file.writelines(f"{line}\n" for line in _WRITERS[path.suffix.lower()](milp, comments))
        if start_file is not None:
            _write_start(milp, Path(start_file), overwrite)


def _write_start(milp: Milp, path: Path, overwrite: bool) -> None:
    assert milp.start is not None
    lines = [
        f"{name} {value:.17g}\n"
        for name, value in zip(milp.names(), milp.start.tolist(), strict=True)
    ]
    if path.suffix.lower() != ".mst":  # MIPLIB's solution format
        lines.insert(0, f"=obj= {float((milp.cost * milp.start).sum())!r}\n")
    with replacing(path, overwrite) as draft:
        draft.write_text("".join(lines), "ascii")


def read_solution(instance: Instance, path: PathLike, *, objective: str | None = None) -> Result:
    """Another solver's solution of an exported model, with our own price and lower bound."""
    problem = to_problem(instance, objective)
    text = read_text(Path(path)).partition("# Dual solution")[0]  # HiGHS lists the names again
    with located(path):
        is_open, chosen = (
            np.zeros(instance.num_sites, bool),
            np.zeros(problem.pair_cost.shape, bool),
        )
        for match in _VALUE.finditer(text):
            name, digits = match.groups()
            place = tuple(map(int, name.split("_")[1:]))
            try:
                value = float(digits)
                if not (abs(value) < 1e-3 or abs(value - 1) < 1e-3):
                    raise ValueError
                (is_open if name[0] == "y" else chosen)[place] = value > 0.5
            except (ValueError, IndexError) as error:
                cause = f"must be 0 or 1, got {brief(digits)}"
                cause = "is outside this instance" if isinstance(error, IndexError) else cause
                raise InputError(
                    f"line {text.count(chr(10), 0, match.start()) + 1}: {name}: {cause}"
                ) from None
        if not chosen.any():
            raise InputError("holds no solution: expected lines such as 'z_0_3 1'")
        for customer in np.flatnonzero(chosen.sum(axis=0) != 1):
            count = chosen[:, customer].sum()
            raise InputError(
                f"customer {brief(instance.customer_names[customer])} is at {count} sites, not one"
            )
        plan = Plan(chosen.argmax(axis=0).tolist(), np.flatnonzero(is_open).tolist())
        to_feasible_arrays(instance, problem, plan)
    return repair(instance, plan, polish=False, objective=objective)
