"""Exact solvers as peers: `cmfl.compare` on the benchmarks' terms, and its rows as attempts."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.model.result import OPTIMAL_GAP, OURS

_LEAST_CAP = 30


class Attempt(NamedTuple):
    cost: float = math.nan  # of its plan, by our costing
    bound: float = -math.inf
    seconds: float = math.nan
    error: str | None = None
    assignment: Any = None

    @property
    def is_proved(self) -> bool:
        return self.cost - self.bound <= OPTIMAL_GAP * self.cost


def hindsight_cap(solved: Sequence[cmfl.Result]) -> int:
    """On a site's customers. It is high enough for our plans."""
    return max(_LEAST_CAP, *(int(np.bincount(each.assignment or [0]).max()) for each in solved))


def tuned(solved: Sequence[cmfl.Result]) -> dict[str, Any]:
    """The terms of a tuned peer, for the `paper` objective."""
    return {"tuned": True, "max_count": hindsight_cap(solved)}


def study(
    instances: Sequence[cmfl.Instance], solvers: Any, limit: float, **terms: Any
) -> cmfl.Study:
    """With a run on each core, and by default cold. A contradiction stops the benchmark."""
    terms.setdefault("modes", "cold")
    found = cmfl.compare(instances, solvers, time_limit=limit, workers=count_workers(None), **terms)
    # A cap is chosen to keep our plans, so the bounds of a capped model must hold too.
    rows = [row | {"is_true_model": True} for row in found.rows]
    if contradictions := dataclasses.replace(found, rows=rows).contradictions:
        raise RuntimeError(f"one method contradicts another: {contradictions[0]}")
    return found


def attempts(found: cmfl.Study, method: str) -> list[Attempt]:
    return [
        Attempt(error=f"error: {row['message'].partition(';')[0]}")
        if row["status"] == "error"
        else Attempt(
            math.nan if row["cost"] is None else row["cost"],
            -math.inf if row["bound"] is None else row["bound"],
            row["seconds"],
            assignment=result and result.assignment,
        )
        for row, result in zip(found.rows, found.results, strict=True)
        if row["method"] == method
    ]


def run_peer(
    instances: Sequence[cmfl.Instance], solver: str, limit: float, **terms: Any
) -> list[Attempt]:
    return attempts(study(instances, solver, limit, **terms), f"{solver} cold")


def our_results(found: cmfl.Study) -> list[cmfl.Result]:
    pairs = zip(found.rows, found.results, strict=True)
    return [result for row, result in pairs if result and row["method"] == OURS]


def errors_of(attempts: Sequence[Attempt]) -> str | None:
    """How many failed or could not be run, and the first one's cause."""
    errors = [each.error for each in attempts if each.error]
    return f"on {len(errors)}, {errors[0]}" if errors else None


def proved(instances: Sequence[cmfl.Instance]) -> list[cmfl.Result]:
    """Our plans, as reference optima."""
    results = cmfl.solve_batch(instances, preset="prove")
    if unproved := [each.name for each in results if each.status != "optimal"]:
        raise RuntimeError(f"{unproved} were not proved optimal, so they are no reference")
    return results
