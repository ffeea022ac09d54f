"""A comparison of methods on the same instances, and what follows from its rows."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxopt_cmfl.model.result import BOUND_ERRORS, NOT_RUN, SOLVER_TOLERANCE, Result, Row
from rounding.runtime.arrays import Floats

SOLVED = ("optimal", "infeasible")
NODE_SHIFT = 100


@dataclass(frozen=True, kw_only=True, repr=False)
class Study:
    """What `compare` measured: a row for each instance and method.

    `results` has the Result behind each row, or None for a row that was read from a resumed file.
    """

    rows: list[Row]
    results: list[Result | None] = field(compare=False)
    time_limit: float
    shift: float

    @cached_property
    def means(self) -> list[Row]:
        """For each method, how many instances it `solved`, and its shifted geometric means.

        An instance that is not solved counts as the time limit in `seconds`. `ratio` is that mean
        over the lowest one. `nodes` is over the instances that every exact solver's run solved.
        """
        runs, times, means = compared_rows(self), solved_seconds(self), list[Row]()
        has_tree = [each for each in runs if any(x["nodes"] is not None for x in runs[each])]
        by_all = [np.isfinite(x).all() for x in zip(*(times[key] for key in has_tree), strict=True)]
        for method, seconds in times.items():
            is_solved, rows = np.isfinite(seconds), runs[method]
            nodes = [x["nodes"] for x in itertools.compress(rows, by_all) if x["nodes"] is not None]
            charged = np.where(is_solved, seconds, self.time_limit)
            means.append(
                {
                    "method": method,
                    "instances": len(rows),
                    "solved": int(is_solved.sum()),
                    "seconds": _shifted_geometric_mean(charged, self.shift),
                    "nodes": _shifted_geometric_mean(np.array(nodes), NODE_SHIFT),
                }
            )
        least = min((each["seconds"] or 0.0 for each in means), default=0.0)
        return [each | {"ratio": each["seconds"] / least if least else None} for each in means]

    @cached_property
    def contradictions(self) -> list[Row]:
        """Each plan that costs less than a method's bound for its instance, so that one is wrong.

        To call an instance infeasible is to give the bound inf.
        """
        by_instance, found = defaultdict[int, list[Row]](list), []
        for row in self.rows:
            by_instance[row["number"]].append(row)
        for rows in by_instance.values():
            for plan, other in itertools.product(rows, repeat=2):
                bound = math.inf if other["status"] == "infeasible" else other["bound"]
                if plan["cost"] is None or bound is None or not other["is_true_model"]:
                    continue
                noise = BOUND_ERRORS * (plan["cost_stderr"] + (other["cost_stderr"] or 0.0))
                if plan["cost"] + noise < bound * (1 - SOLVER_TOLERANCE):
                    own = {key: plan[key] for key in ("number", "instance", "method", "cost")}
                    found.append(own | {"bound_from": other["method"], "bound": bound})
        return found

    def summary(self) -> str:
        """The means, and anything that casts doubt on them.

        Returns:
            Lines of text.
        """
        from jaxopt_cmfl.report.exact_text import study_summary

        return study_summary(self)

    def _repr_html_(self) -> str:
        from jaxopt_cmfl.report.notebook import study_html

        return study_html(self)

    def __repr__(self) -> str:
        return f"Study({len(self.rows):,} rows, methods={[x['method'] for x in self.means]})"


def compared_rows(study: Study) -> dict[str, list[Row]]:
    """By method, without the instances that were settled before some solver could run."""
    settled = {row["number"] for row in study.rows if row["status"] == NOT_RUN}
    found: dict[str, list[Row]] = {row["method"]: [] for row in study.rows}
    for row in study.rows:
        found[row["method"]] += [row] * (row["number"] not in settled)
    return found


def solved_seconds(study: Study) -> dict[str, Floats]:
    """By method, [instance]: inf where it was not solved. A solver may overrun its limit."""

    def seconds(row: Row) -> float:
        is_solved = row["status"] in SOLVED and row["seconds"] <= study.time_limit
        is_solved &= row["is_true_model"] or row["status"] != "infeasible"
        return float(row["seconds"]) if is_solved else math.inf

    return {key: np.array(list(map(seconds, rows))) for key, rows in compared_rows(study).items()}


def _shifted_geometric_mean(values: Floats, shift: float) -> float | None:
    if not len(values):
        return None
    if shift == 0 and not values.all():
        return 0.0
    return max(float(np.exp(np.log(values + shift).mean()) - shift), 0.0)
