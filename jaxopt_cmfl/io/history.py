"""A history of amounts, from wherever the user has it, as a [day, customer] array."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.results import read_objects
from jaxopt_cmfl.io.tables.frames import history_grid
from jaxopt_cmfl.io.tables.history_tables import HISTORY_CHOICES, read_history_grid
from jaxopt_cmfl.io.tables.places import places_of
from jaxopt_cmfl.io.tables.sources import read_grid
from jaxopt_cmfl.model.errors import InputError, located, note, one_of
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
    given = {"empty_days": empty_days, "date_order": date_order}
    options = {
        key: one_of(key, value, HISTORY_CHOICES[key]) for key, value in given.items() if value
    }
    customers = places_of(instance, "customer")
    if hasattr(source, "columns"):
        return read_history_grid(history_grid(source), customers, options)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and path.suffix.lower() not in (".json", ".jsonl"):
        grid = read_grid(path, usual_sheet=("history", "requests", "orders"))
        return read_history_grid(grid, customers, options)
    for key in options:
        raise InputError(f"{key}: is for a log of orders, but this history has a row per day")
    if path is None:
        return _from_rows(instance, as_plain(source))
    rows = [data for _, data in read_objects(path)]
    with located(path):
        history = _from_rows(instance, rows[0] if path.suffix.lower() == ".json" else rows)
    note(f"{path}: {len(history):,} days")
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


class HistoryFile(NamedTuple):
    """What a command's options say."""

    path: Path
    empty_days: str | None
    date_order: str | None

    @classmethod
    def of(
        cls, path: Path | None, empty_days: str | None, date_order: str | None
    ) -> "HistoryFile | None":
        if path is None and (empty_days or date_order):
            raise InputError("--empty-days and --date-order go with --history FILE")
        return None if path is None else cls(path, empty_days, date_order)

    def read(self, instance: Instance) -> Floats:
        return read_history(
            instance, self.path, empty_days=self.empty_days, date_order=self.date_order
        )

    def add_to(self, instance: Instance) -> Instance:
        history = self.read(instance)
        if instance.history is not None:
            note(f"{self.path}: takes the place of the instance's own history")
        result = instance.replace(history=history)
        if (result.capacity == instance.num_customers).all():  # as a file has it for no limit
            note(
                f"every capacity is {instance.num_customers}, which now limits amounts; leave "
                "it out for no limit"
            )
        return result
