"""A history of requests, from a table with a row per day."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxopt_cmfl.io.tables.frames import frame_grid
from jaxopt_cmfl.io.tables.grid import Grid, Table, label_of
from jaxopt_cmfl.io.tables.matrices import (
    header_indices,
    index_finder,
    name_counter,
    used_columns,
)
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.places import places_of
from jaxopt_cmfl.io.tables.sources import read_grid
from jaxopt_cmfl.model.errors import InputError
from jaxopt_cmfl.model.instance import Instance
from rounding.runtime.arrays import Flags

_DAY_LABELS = ("", "day", "date", "time", "week", "period", "scenario", "index")


def read_history(instance: Instance, path: Path) -> Flags:
    return _history(instance, read_grid(path, usual_sheet="requests"))


def history_from_frame(instance: Instance, frame: Any) -> Flags:
    return _history(
        instance,
        frame_grid(
            "requests", frame.reset_index(drop=True).astype(object).fillna(0).rename_axis("day")
        ),
    )


def _history(instance: Instance, grid: Grid) -> Flags:
    """Columns go by customer name, beside at most one for the date; with no header, by position."""
    customers = places_of(instance, "customer")
    table = grid.table(name_counter(customers))
    if _is_headless(grid):
        if set(customers.names) <= {"0", "1"}:
            raise InputError(
                f"{grid.place}: its first row could be names or a day; add a column headed 'date'"
            )
        table = Table(grid, [], 0, grid.rows, grid.row_numbers)
        columns = used_columns(table)
        if len(columns) != instance.num_customers:
            raise InputError(
                f"{grid.place}: expected {instance.num_customers} columns, one per customer, got "
                f"{len(columns)}"
            )
        return read_numbers(table, columns, "flag").astype(bool)
    table.check_rows()
    columns, find = used_columns(table), index_finder(customers)
    strangers = [at for at in columns if at >= len(table.header) or find(table.header[at]) < 0]
    days = [
        at
        for at in strangers
        if at < len(table.header) and label_of(table.header[at]) in _DAY_LABELS
    ]
    if strangers == columns[:1] and len(columns) == instance.num_customers + 1:
        days = strangers
    for day in days[:1]:
        columns.remove(day)
        table.check_no_total(day)
    order = header_indices(table, columns, customers)
    values = read_numbers(table, columns, "flag", np.nan)
    if np.isnan(values).any():
        if (values == 0).any():  # here a blank is no way of saying no
            read_numbers(table, columns, "flag")
        for number in [] if days else [n for n in grid.blank_numbers if n > table.header_number]:
            raise InputError(
                f"{grid.place}, row {number}: is empty; if it is a day with no requests, add a "
                "date column or write 0"
            )
    history = np.empty(values.shape, bool)
    history[:, order] = values == 1
    return history


def _is_headless(grid: Grid) -> bool:
    return set(map(label_of, grid.rows[0])) <= {"", "0", "1", "yes", "no", "true", "false"}
