"""A history of amounts, from a table with a row per day or from a log of orders."""

from collections.abc import Mapping

import numpy as np

from jaxopt_cmfl.io.tables.dates import DATE_ORDERS
from jaxopt_cmfl.io.tables.grid import Grid, Table, is_blank, label_of, text_of
from jaxopt_cmfl.io.tables.matrices import header_indices, index_finder, name_counter, used_columns
from jaxopt_cmfl.io.tables.numbers import is_flag, read_numbers, readings
from jaxopt_cmfl.io.tables.order_logs import EMPTY_DAYS, find_log, read_log
from jaxopt_cmfl.io.tables.places import Places
from jaxopt_cmfl.model.errors import InputError, located, note
from jaxopt_cmfl.model.limits import check_history
from rounding.runtime.arrays import Floats

HISTORY_CHOICES = {"empty_days": EMPTY_DAYS, "date_order": tuple(DATE_ORDERS)}

_DAY_LABELS = ("", "day", "date", "time", "week", "period", "scenario", "index")


def is_history(grid: Grid, customers: Places) -> bool:
    """Whether it is meant as one, and is not some other table of that name."""
    count = name_counter(customers)
    return bool(grid.rows) and bool(
        find_log(grid, {})
        or 2 * count(grid.table(count).header) > len(customers.names)
        or _is_headless(grid, customers)
    )


def read_history_grid(grid: Grid, customers: Places, options: Mapping[str, str]) -> Floats:
    """`options` has a log's headers, and HISTORY_CHOICES."""
    table = grid.table(name_counter(customers))
    is_wide = name_counter(customers)(table.header) == len(customers.names) > 2
    if not is_wide and (log := find_log(grid, options)):
        return read_log(log, customers, options)
    for key in options:
        raise InputError(f"{grid.place}: {key} is for a log of orders, but this has a row per day")
    with located(grid.place):
        check_history(len(table.rows), len(customers.names))
    history = (
        _by_position(grid, customers)
        if _is_headless(grid, customers)
        else _by_name(table, customers)
    )
    note(f"{grid.place}: {len(history):,} days, one per row; a date with no row is left out")
    return history


def _by_position(grid: Grid, customers: Places) -> Floats:
    if set(customers.names) <= {"0", "1"}:
        raise InputError(
            f"{grid.place}: its first row could be names or a day; add a column headed 'date'"
        )
    table = Table(grid, [], 0, grid.rows, grid.row_numbers)
    columns = used_columns(table)
    if len(columns) != len(customers.names):
        raise InputError(
            f"{grid.place}: expected {len(customers.names)} columns, one per customer, got "
            f"{len(columns)}"
        )
    return read_numbers(table, columns, "amount", takes_flags=True)


def _by_name(table: Table, customers: Places) -> Floats:
    """Beside at most one column for the date."""
    grid = table.grid
    if not name_counter(customers)(table.header):
        raise InputError(
            f"{grid.place}, row {table.header_number}: expected a column per customer, or the "
            "columns date, customer and quantity"
        )
    table.check_rows()
    columns, find = used_columns(table), index_finder(customers)
    strangers = [at for at in columns if at >= len(table.header) or find(table.header[at]) < 0]
    days = [
        at
        for at in strangers
        if at < len(table.header) and label_of(table.header[at]) in _DAY_LABELS
    ]
    if strangers == columns[:1] and len(columns) == len(customers.names) + 1:
        days = strangers
    for day in days[:1]:
        columns.remove(day)
        table.check_no_total(day)
    order = header_indices(table, columns, customers)
    values = read_numbers(table, columns, "amount", -1.0, takes_flags=True)
    if (values < 0).any():
        if (values == 0).any():  # here a blank is no way of saying none
            read_numbers(table, columns, "amount", takes_flags=True)
        for number in [] if days else [n for n in grid.blank_numbers if n > table.header_number]:
            raise InputError(
                f"{grid.place}, row {number}: is empty; if it is a day with no requests, add a "
                "date column or write 0"
            )
    history = np.empty(values.shape)
    history[:, order] = np.maximum(values, 0)
    return history


def _is_headless(grid: Grid, customers: Places) -> bool:
    """Its first row is a day, and not numbers that are mostly the customers' names."""
    first = [text_of(cell) for cell in grid.rows[0] if not is_blank(cell)]
    if set(map(label_of, first)) <= {"0", "1", "yes", "no", "true", "false"}:
        return True
    is_names = 2 * name_counter(customers)(first) > len(customers.names)
    return (
        not is_names and len(first) > 1 and all(readings(text) or is_flag(text) for text in first)
    )
