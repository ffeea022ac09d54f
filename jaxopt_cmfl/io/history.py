"""A history of amounts, from wherever the user has it, as a [day, customer] array."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxopt_cmfl.io.results import read_objects
from jaxopt_cmfl.io.tables.files import read_grid
from jaxopt_cmfl.io.tables.frames import history_grid
from jaxopt_cmfl.io.tables.history_tables import HISTORY_CHOICES, read_history_grid
from jaxopt_cmfl.io.tables.places import places_of
from jaxopt_cmfl.model.errors import InputError, counted, located, note, one_of
from jaxopt_cmfl.model.fields import as_plain, to_days
from jaxopt_cmfl.model.instance import Instance
from rounding.runtime.arrays import Floats


def read_history(
    instance: Instance, source: Any, *, empty_days: str | None = None, date_order: str | None = None
) -> Floats:
    """Read the amounts that an instance's customers asked for, for its `history`.

    Args:
        instance: the one whose customers the source names.
        source: a file, a DataFrame or an array. It has a row per day and a column per customer, or
            a row per order with the columns date, customer and optionally quantity.
        empty_days: for dates with no order: "skip" by default, or "zero" to count them as days.
        date_order: "day-first" or "month-first", if the dates do not show it.

    Returns:
        An array with a row per day and a column per customer.

    Raises:
        InputError: it cannot be read; the message names the file, the cell and the cause.
        CmflError: an extra is missing.
    """
    return _read(instance, source, {"empty_days": empty_days, "date_order": date_order}, {})


def _read(
    instance: Instance, source: Any, given: Mapping[str, Any], usual: Mapping[str, str]
) -> Floats:
    options = {
        key: one_of(key, value, HISTORY_CHOICES[key]) for key, value in given.items() if value
    }
    history = _read_days(instance, source, options, usual)
    limit = instance.num_customers  # which files have for no limit
    if (instance.replace(demand=1).capacity == limit).all() and history.sum(axis=1).max() > limit:
        note(f"every capacity is {limit}, which now limits amounts; leave it out for no limit")
    return history


def _read_days(
    instance: Instance, source: Any, options: Mapping[str, str], usual: Mapping[str, str]
) -> Floats:
    customers = places_of(instance, "customer")
    if hasattr(source, "columns"):
        is_numbered = list(source.columns) == list(range(instance.num_customers))
        if not is_numbered or "0" in customers.names:
            return read_history_grid(history_grid(source), customers, options)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and path.suffix.lower() not in (".json", ".jsonl"):
        grid = read_grid(path, usual_sheet=("history", "requests", "orders"))
        return read_history_grid(grid, customers, options, usual)
    for key in options:
        raise InputError(f"{key}: is set, but this history has no dates")
    if path is None:
        return _from_rows(instance, as_plain(source))
    rows = [data for _, data in read_objects(path)]
    with located(path):
        history = _from_rows(instance, rows[0] if path.suffix.lower() == ".json" else rows)
    note(f"{path}: {counted(len(history), 'day')}")
    return history


def _from_rows(instance: Instance, rows: Any) -> Floats:
    if isinstance(rows, np.ndarray):
        rows = rows.astype(float) if rows.dtype == bool else rows
    elif isinstance(rows, list | tuple):
        rows = [
            [int(cell) if isinstance(cell, bool | np.bool_) else cell for cell in row]
            if isinstance(row, list | tuple | np.ndarray)
            else row
            for row in rows
        ]
    return to_days("history", rows, instance.num_customers)


@dataclass
class HistoryFile:
    """What a command's options say, and then the days that the file holds."""

    path: Path
    options: dict[str, str | None]
    is_a_test: bool  # of a plan, so that the instance keeps its own history
    days: Floats | None = None

    @classmethod
    def of(
        cls,
        path: Path | None,
        empty_days: str | None,
        date_order: str | None,
        *,
        is_a_test: bool = False,
    ) -> "HistoryFile | None":
        if path is None and (empty_days or date_order):
            raise InputError("--empty-days and --date-order go with --history FILE")
        options = {"empty_days": empty_days, "date_order": date_order}
        return None if path is None else cls(path, options, is_a_test)

    def add_to(self, instance: Instance, usual: Mapping[str, str]) -> Instance:
        """`usual` is how the instance's tables say that its own history is read."""
        self.days = _read(instance, self.path, self.options, usual)
        if self.is_a_test:
            return instance
        if instance.history is not None:
            note(f"{self.path}: takes the place of the instance's own history")
        return instance.replace(history=self.days)
