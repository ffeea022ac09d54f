"""Plans from files: our results, a JSON assignment, or a table of customers and sites."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.results import read_objects, read_results
from jaxopt_cmfl.io.tables.assignments import read_plan_table
from jaxopt_cmfl.io.tables.logs.settings import PERIOD_KEYS
from jaxopt_cmfl.model.errors import InputError, brief, located, note
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.result import Result

_JSON = (".json", ".jsonl", ".ndjson")


def read_plan(instance: Instance, path: Path) -> Any:
    """The file's only plan, or else the result that has the instance's name."""
    if path.suffix.lower() not in _JSON:
        return read_plan_table(instance, path)
    named, first, count = [], None, 0
    for count, (place, data) in enumerate(read_objects(path), 1):
        first = (place, data) if count == 1 else first
        if isinstance(data, dict) and data.get("name") == instance.name:
            named.append((place, data))
    found = [first] if first and count == 1 else named
    if len(found) != 1:
        raise InputError(
            f"{path}: expected one plan named {brief(instance.name)}, found {len(found)}"
        )
    place, plan = found[0]
    with located(place):
        if isinstance(plan, dict) and "status" in plan:
            plan = Result.from_dict(plan)
            if plan.name != instance.name:
                note(
                    f"{place}: this plan was made for {brief(plan.name)}, not "
                    f"{brief(instance.name)}"
                )
        to_arrays(instance, plan)
    return plan


def period_of_plan(path: Path) -> dict[str, Any] | None:
    """The --from and --until with which a command made the file's first result, if one did."""
    data = next(read_objects(path), ("", None))[1] if path.suffix.lower() in _JSON else None
    run = data.get("run") if isinstance(data, dict) else None
    if not (
        isinstance(run, dict) and "inputs" in run and isinstance(days := run.get("days", {}), dict)
    ):
        return None
    return {key: str(days[key]) for key in PERIOD_KEYS if key in days}


def read_stored_plans(path: Path) -> dict[str, Result | None]:
    """Results by name; None for one that has no plan."""
    plans: dict[str, Result | None] = {}
    for result in read_results(path):
        if result.name in plans:
            raise InputError(
                f"{path}: two results are named {brief(result.name)}, and starts go by name"
            )
        plans[result.name] = dataclasses.replace(result, run=None) if result.has_plan else None
    return plans
