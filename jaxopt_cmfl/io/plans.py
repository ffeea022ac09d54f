"""Plans from files: our results, JSON, a table of customers and sites, or our map."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import parse_json, read_text, reading
from jaxopt_cmfl.io.results import read_objects, read_results
from jaxopt_cmfl.io.tables.assignments import read_plan_table
from jaxopt_cmfl.io.tables.files import read_grid
from jaxopt_cmfl.io.tables.frame_grids import frame_grid
from jaxopt_cmfl.io.tables.logs.finding import is_frame, is_path
from jaxopt_cmfl.io.tables.logs.settings import PERIOD_KEYS
from jaxopt_cmfl.io.unpacking import without_packing
from jaxopt_cmfl.model.errors import InputError, brief, located, note
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import Plan, to_arrays
from jaxopt_cmfl.model.result import Result

TELL_APART = "generate instances with --long-names, or give each its own name"

_JSON = (".json", ".jsonl", ".ndjson")


def as_plan(instance: Instance, given: Any) -> Any:
    """A file or a DataFrame is read. Anything else is for `to_arrays` already."""
    if is_frame(given):
        return read_plan_table(instance, frame_grid("plan", given))
    return read_plan(instance, Path(given)) if is_path(given) else given


def read_plan(instance: Instance, path: Path) -> Any:
    """The file's only plan, or else the result that has the instance's name."""
    if path.suffix.lower() == ".geojson" and (mapped := _from_our_map(path)):
        with located(path):
            to_arrays(instance, mapped)
        return mapped
    if without_packing(path).suffix.lower() not in _JSON:
        return read_plan_table(instance, read_grid(path, usual_sheet=("assignments",)))
    named, first, count = [], None, 0
    for count, (place, data) in enumerate(read_objects(path), 1):
        first = (place, data) if count == 1 else first
        if isinstance(data, dict) and data.get("name") == instance.name:
            named.append((place, data))
    found = [first] if first and count == 1 else named
    if len(found) != 1:
        raise InputError(
            f"{path}: expected one plan named {brief(instance.name)}, found {len(found)}"
            + f"; {TELL_APART}" * bool(found)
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


def _from_our_map(path: Path) -> Plan | None:
    """None for other GeoJSON, whose points are the rows of a table."""
    text = read_text(path)
    with located(path):
        data = parse_json(text, path)
    features = data.get("features") if isinstance(data, dict) else None
    rows = [each.get("properties") for each in features or () if isinstance(each, dict)]
    sites, customers = (
        [row for row in rows if isinstance(row, dict) and row.get("kind") == kind]
        for kind in ("site", "customer")
    )
    if not (sites and all(isinstance(row.get("name"), str) for row in sites + customers)):
        return None
    assignment = {row["name"]: row.get("site") for row in customers}
    return Plan(assignment or None, [row["name"] for row in sites if row.get("open")])


def period_of_plan(path: Path) -> dict[str, Any] | None:
    """The --from and --until with which a command made the file's first result, if one did."""
    data = next(read_objects(path), ("", None))[1] if path.suffix.lower() in _JSON else None
    run = data.get("run") if isinstance(data, dict) else None
    if not (
        isinstance(run, dict) and "inputs" in run and isinstance(days := run.get("days", {}), dict)
    ):
        return None
    return {key: str(days[key]) for key in PERIOD_KEYS if key in days}


def read_starts(path: Path, *, has_several: bool) -> dict[str, list[Result]] | Path:
    """The results of each name; or a file with one plan for all."""
    is_json = without_packing(path).suffix.lower() in _JSON
    first = [data for _, data in itertools.islice(read_objects(path), 2)] if is_json else []
    if not is_json or (len(first) == 1 and not _goes_by_name(first[0], has_several=has_several)):
        with reading(path):
            path.stat()
        return path
    named: dict[str, list[Result]] = {}
    for result in read_results(path):
        named.setdefault(result.name, []).append(dataclasses.replace(result, run=None))
    return named


def _goes_by_name(data: Any, *, has_several: bool) -> bool:
    is_result = isinstance(data, dict) and "status" in data
    return is_result and (has_several or data.get("assignment") is None)
