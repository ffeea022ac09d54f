"""Results as files and as DataFrames."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxopt_cmfl.analysis.evaluation import transfers_of_plan
from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.io import geojson
from jaxopt_cmfl.io.output import PathLike, writing
from jaxopt_cmfl.io.results import (
    TABLE_SUFFIXES,
    check_ending,
    check_takes_prices,
    write_result_lines,
)
from jaxopt_cmfl.io.tables.writing import TRANSFER_COLUMNS, companions, write_tables
from jaxopt_cmfl.model.errors import InputError, brief, import_extra
from jaxopt_cmfl.model.growth import as_solved
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result, Row, result_row
from jaxopt_cmfl.model.study import Study
from jaxopt_cmfl.report.tables import cost_rows, plan_tables


def write_results(
    results: Result | Iterable[Result],
    path: PathLike,
    *,
    overwrite: bool = False,
    prices: bool = False,
) -> None:
    """Write results, whole or not at all.

    Args:
        results: one result, or any number.
        path: a .csv or .xlsx file gets one plan by name, or a row per result. A .geojson file gets
            one plan on the map. Any other gets JSON Lines, unless its ending names another format.
        overwrite: whether to replace a file that has content.
        prices: whether JSON Lines get the customers' prices too.

    Raises:
        InputError: the name has the wrong ending, or the file exists.
        CmflError: the file cannot be written, or an extra is missing.
    """
    path = Path(path)
    check_ending(path)
    results = [results] if isinstance(results, Result) else results
    if prices:
        check_takes_prices(path)
    if path.suffix.lower() in TABLE_SUFFIXES:
        _write_as_tables(results, path, overwrite=overwrite)
    elif path.suffix.lower() == geojson.SUFFIX:
        _write_as_map(results, path, overwrite=overwrite)
    else:
        write_result_lines(results, path, overwrite=overwrite, prices=prices)


def to_frames(subject: Any, *, instance: Instance | None = None) -> dict[str, Any]:
    """Turn results into DataFrames.

    Args:
        subject: a Result, several, a Sweep or a Study.
        instance: for a result that was read from a file.

    Returns:
        By name: "assignments", "sites", "transfers" and "costs" for one Result, with "service" if
        it has distances and "changes" if its sites differ from today's; "results" for several;
        "sweep" for a Sweep; "study" and "means" for a Study.

    Raises:
        InputError: a result with a plan has no instance.
        CmflError: pandas is not installed.
    """
    pandas = import_extra("pandas", "tables")
    if isinstance(subject, Result):
        tables = _tables_of(subject, as_solved(subject, instance))
    elif isinstance(subject, Study):
        tables = {"study": subject.rows, "means": subject.means}
    elif hasattr(subject, "rows"):
        tables = {"sweep": subject.rows}
    else:
        tables = {"results": [result_row(result) for result in subject]}
    return {
        name: pandas.DataFrame(
            rows, columns=None if rows or name != "transfers" else TRANSFER_COLUMNS
        )
        for name, rows in tables.items()
    }


def _write_as_tables(results: Iterable[Result], path: Path, *, overwrite: bool) -> None:
    remaining = iter(results)
    first = list(itertools.islice(remaining, 2))
    if len(first) == 1 and first[0].has_plan and first[0].instance is not None:
        tables: dict[str, Any] = _tables_of(first[0], first[0].instance)
    else:
        tables = {"results": map(result_row, itertools.chain(first, remaining))}
    write_tables(tables, path, overwrite=overwrite)
    for name, stale in companions(path).items() if overwrite and len(first) == 1 else ():
        if name not in tables:
            with writing(stale):
                stale.unlink(missing_ok=True)  # it would show the plan that this result replaces


def _write_as_map(results: Iterable[Result], path: Path, *, overwrite: bool) -> None:
    found = list(itertools.islice(results, 2))
    if len(found) != 1 or (instance := found[0].instance) is None:
        raise InputError(f"{path}: GeoJSON holds one result, which needs its instance")
    sites: list[Row] = [{}] * instance.num_sites
    customers: list[Row] = [{}] * instance.num_customers
    if found[0].has_plan:
        sites = site_loads(instance, found[0])
        customers = plan_tables(found[0], instance, sites, [])["assignments"][: len(customers)]
    geojson.write_geojson(instance, sites, customers, path, overwrite=overwrite)


def _tables_of(result: Result, instance: Instance | None) -> dict[str, list[Row]]:
    if not result.has_plan:
        return {"costs": cost_rows(result, instance)}
    if instance is None:
        raise InputError(
            f"result {brief(result.name)}: its instance is needed to name sites and customers"
        )
    sites, flows = site_loads(instance, result), transfers_of_plan(instance, result)
    return plan_tables(result, instance, sites, flows)
