"""A user's own plan, and their history of requests, from tables."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxopt_cmfl.errors import InputError, brief
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.plan import Plan
from jaxopt_cmfl.tables.frames import frame_grid
from jaxopt_cmfl.tables.grid import Grid, Table, is_blank, label_counter, label_of, text_of
from jaxopt_cmfl.tables.matrices import (
    header_indices,
    index_finder,
    indices,
    name_counter,
    used_columns,
)
from jaxopt_cmfl.tables.numbers import read_numbers
from jaxopt_cmfl.tables.places import Places, name_labels
from jaxopt_cmfl.tables.sources import read_grid
from rounding.arrays import Flags

_DAY_LABELS = ("", "day", "date", "time", "week", "period", "scenario", "index")


def _places(instance: Instance, noun: str) -> Places:
    names = [text_of(name) for name in getattr(instance, f"{noun}_names")]
    return Places(noun, f"instance {brief(instance.name)}", names, {}, None, False)


def read_plan_table(instance: Instance, path: Path) -> Plan:
    """Columns `customer` and `site`. A row with a site alone opens it as reserve."""
    sites, customers = _places(instance, "site"), _places(instance, "customer")
    labels = (*name_labels("customer"), "name"), (*name_labels("site"), "assigned_to")
    table = read_grid(path, usual_sheet="assignments").table(
        label_counter([*labels[0], *labels[1]])
    )
    who, where = (table.require(*options) for options in labels)
    table.check_rows()
    placed = _filled(table, where)
    opened = set(indices(placed, where, sites).tolist()) | set(
        np.flatnonzero(instance.must_open).tolist()
    )
    _filled(table, who).unique_texts(who)
    pairs, assignment = _filled(placed, who), np.full(instance.num_customers, -1)
    indices(_filled(table, who), who, customers)
    assignment[indices(pairs, who, customers)] = indices(pairs, where, sites)
    return Plan(assignment.tolist(), sorted(opened))


def _filled(table: Table, column: int) -> Table:
    kept = [at for at, cell in enumerate(table.cells(column)) if not is_blank(cell)]
    rows, numbers = [table.rows[at] for at in kept], [table.row_numbers[at] for at in kept]
    return Table(table.grid, table.header, table.header_number, rows, numbers)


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
    customers = _places(instance, "customer")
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
