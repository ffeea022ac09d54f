"""Another solver's solution of an exported model, as a result."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxopt_cmfl.exact.starts import feasible_plan
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.decoding import read_text
from jaxopt_cmfl.io.output import PathLike
from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import Plan
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.pipeline.repair_engine import from_plan
from jaxopt_cmfl.pipeline.run import Run
from jaxopt_cmfl.pipeline.solve import solve
from rounding.model.problem import Problem

_NAME = r"(?P<name>y_\d{1,9}|z_\d{1,9}_\d{1,9})"
_LAYOUTS = [
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        # HiGHS's pretty style: a number, perhaps a status, two limits, the value, the name.
        rf"^ *+\d++ ++(?:[A-Z]{{2}} ++)?\S++ ++\S++ ++(?P<value>\S++) .* {_NAME} *$",
        # GLPK's pretty style: a number, the name, a star if it is whole, and the value.
        rf"^ *\d+ {_NAME}\s+\*\s+(?P<value>\S+)",
        # "name value" as most solvers write it, or CPLEX's XML.
        rf'\b{_NAME}(?:[ \t]+|"[^<>]*? value=")(?P<value>[^\s"]+)',
    )
]
_NUMBERED_HEAD = re.compile(r"^s mip \d+ \d+ ", re.MULTILINE)  # GLPK's raw style has no names
_NUMBERED = re.compile(r"^j (\d{1,9}) (\S+)", re.MULTILINE)
_WHOLE = 1e-3  # how far a solver may leave a binary variable from 0 or 1


def read_solution(instance: Instance, path: PathLike, *, objective: str | None = None) -> Result:
    """Read another solver's solution of an exported model.

    Args:
        instance: the one that was exported.
        path: a solution file of HiGHS, in any style, or of SCIP, Gurobi or CPLEX.
        objective: "paper", "expected" or "history"; by default as the instance's fields suggest.

    Returns:
        Its plan, with our own cost and lower bound.

    Raises:
        InputError: the file cannot be read, or holds no feasible plan for this instance.
    """
    problem = to_problem(instance, objective)
    text = read_text(Path(path)).partition("# Dual solution")[0]  # HiGHS lists the names again
    is_open, chosen = np.zeros(instance.num_sites, bool), np.zeros(problem.pair_cost.shape, bool)
    with located(path):
        for name, digits, offset in _values(text, problem):
            place = tuple(map(int, name.split("_")[1:]))
            try:
                (is_open if name[0] == "y" else chosen)[place] = _binary(digits)
            except (ValueError, IndexError) as error:
                cause = f"must be 0 or 1, got {brief(digits)}"
                cause = "is outside this instance" if isinstance(error, IndexError) else cause
                line = text.count("\n", 0, offset) + 1
                raise InputError(f"line {line}: {name}: {cause}") from None
        if not chosen.any():
            raise InputError("holds no solution: expected lines such as 'z_0_3 1'")
        for customer in np.flatnonzero(chosen.sum(axis=0) != 1):
            count = chosen[:, customer].sum()
            raise InputError(
                f"customer {brief(instance.customer_names[customer])} is at {count} sites, not one"
            )
        plan = Plan(chosen.argmax(axis=0).tolist(), np.flatnonzero(is_open).tolist())
        feasible_plan(instance, problem, plan, config := make_config(objective=objective))
    return solve(instance, Run(config, method=from_plan(instance, plan, config, polish=False)))


def _values(text: str, problem: Problem) -> Iterator[tuple[str, str, int]]:
    """The name, the value and the place in the text of each y and z."""
    if _NUMBERED_HEAD.search(text):
        # Every exported model starts with the y's, and then the allowed pairs' z's.
        names = [f"y_{i}" for i in range(len(problem.sites))]
        names += [f"z_{i}_{j}" for i, j in np.argwhere(np.isfinite(problem.pair_cost)).tolist()]
        for match in _NUMBERED.finditer(text):
            if 0 < int(match[1]) <= len(names):
                yield names[int(match[1]) - 1], match[2], match.start()
        return
    layout = next((each for each in _LAYOUTS if each.search(text)), _LAYOUTS[-1])
    for match in layout.finditer(text):
        yield match["name"], match["value"], match.start()


def _binary(digits: str) -> bool:
    value = float(digits)
    if not min(abs(value), abs(value - 1)) < _WHOLE:
        raise ValueError(digits)
    return round(value) == 1
