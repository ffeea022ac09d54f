"""A history of amounts, from a table with a row per day or from a log of orders."""

from collections.abc import Mapping

import numpy as np

from jaxopt_cmfl.io.tables.dates import DATE_ORDERS, add_up_by_date, is_date
from jaxopt_cmfl.io.tables.grid import (
    HEADER_DEPTH,
    Grid,
    Table,
    column_letters,
    is_blank,
    label_of,
    text_of,
)
from jaxopt_cmfl.io.tables.names import header_indices, index_finder, name_counter, used_columns
from jaxopt_cmfl.io.tables.numbers import holds, is_flag, read_numbers, readings
from jaxopt_cmfl.io.tables.order_logs import (
    EMPTY_DAYS,
    LOG_COLUMNS,
    log_columns,
    log_header,
    read_log,
)
from jaxopt_cmfl.io.tables.places import Places
from jaxopt_cmfl.model.errors import InputError, brief, counted, located, note
from jaxopt_cmfl.model.limits import check_history
from rounding.runtime.arrays import Floats

HISTORY_CHOICES = {"empty_days": EMPTY_DAYS, "date_order": tuple(DATE_ORDERS)}

_DAY_LABELS = ("", "day", "date", "time", "week", "period", "scenario", "index")


def is_history(grid: Grid, customers: Places) -> bool:
    """Whether it is meant as one, and is not some other table of that name."""
    return bool(grid.rows) and (
        log_header(grid, {})[1] == 2 or _is_wide(grid, customers) or _is_headless(grid, customers)
    )


def read_history_grid(
    grid: Grid,
    customers: Places,
    options: Mapping[str, str],
    usual: Mapping[str, str] | None = None,
) -> Floats:
    """`options` has a log's headers, and HISTORY_CHOICES. The `usual` ones hold where they fit."""
    fitting = {
        key: value
        for key, value in (usual or {}).items()
        if key in HISTORY_CHOICES
        or any(log_columns(row, key, {key: value}) for row in grid.rows[:HEADER_DEPTH])
    }
    table, score = log_header(grid, {**fitting, **options})
    is_log = score == 2 and name_counter(customers)(table.header) < max(len(customers.names), 3)
    if not (is_log or options.keys() & LOG_COLUMNS):
        if _is_headless(grid, customers):
            return _undated(grid.place, _by_position(grid, customers), options)
        if _is_wide(grid, customers):
            return _by_name(grid.table(name_counter(customers)), customers, options, fitting)
        if score == 0:
            raise InputError(
                f"{grid.place}, row {table.header_number}: expected a column per customer, or the "
                "columns date, customer and quantity"
            )
    return read_log(table, customers, {**fitting, **options})


def _is_wide(grid: Grid, customers: Places) -> bool:
    count = name_counter(customers)
    found = count(grid.table(count).header)
    return found > 1 or found == len(customers.names)


def _undated(place: str, history: Floats, options: Mapping[str, str]) -> Floats:
    for key in options:
        raise InputError(f"{place}: {key} is set, but this history has no dates")
    with located(place):
        check_history(*history.shape)
    note(f"{place}: {counted(len(history), 'day')}, one per row; a date with no row is left out")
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


def _by_name(
    table: Table, customers: Places, options: Mapping[str, str], usual: Mapping[str, str]
) -> Floats:
    """Beside at most one column for the date, and any that hold only text."""
    grid = table.grid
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
    remarks = [
        at
        for at in strangers
        if at in columns
        and not any(holds(cell, "amount") or is_flag(cell) for cell in table.cells(at))
    ]
    if remarks and len(columns) - len(remarks) == len(customers.names):
        columns = [at for at in columns if at not in remarks]
        note(f"{grid.place}: columns not used: " + ", ".join(map(column_letters, remarks)))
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
    labels = table.cells(days[0]) if days else []
    if 2 * sum(map(is_date, labels)) <= len(labels):
        return _undated(grid.place, history, options)
    for row, cell in enumerate(labels):
        if not is_date(cell):
            raise table.error(
                row, days[0], f"expected a date, got {brief(text_of(cell))}; delete a row of totals"
            )
    # Which date a row has matters only where it repeats, or where the gaps count.
    if (settings := {**usual, **options}).get("empty_days") != "zero" and len(
        set(map(text_of, labels))
    ) == len(labels):
        return _undated(grid.place, history, {})
    history, said = add_up_by_date(
        table, days[0], settings, np.arange(len(order)), history, len(order)
    )
    note(f"{grid.place}: {said}")
    return history


def _is_headless(grid: Grid, customers: Places) -> bool:
    """Its first row is a day, and not numbers that are mostly the customers' names."""
    first = [text_of(cell) for cell in grid.rows[0] if not is_blank(cell)]
    if set(map(label_of, first)) <= {"0", "1", "yes", "no", "true", "false"}:
        return True
    if len(first) > 2 and first == list(map(str, range(len(first)))):  # pandas' numbers for columns
        return False
    is_names = 2 * name_counter(customers)(first) > len(customers.names)
    return (
        not is_names and len(first) > 1 and all(readings(text) or is_flag(text) for text in first)
    )
