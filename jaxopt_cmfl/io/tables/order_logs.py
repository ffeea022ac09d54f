"""A history from a log with a row per order: a date, a customer and perhaps a quantity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxopt_cmfl.io.tables.dates import add_up_by_date
from jaxopt_cmfl.io.tables.grid import Grid, Table, label_of, text_of, words_of
from jaxopt_cmfl.io.tables.names import indices
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.places import Places, name_labels
from jaxopt_cmfl.model.errors import InputError, brief, counted, note, some
from rounding.runtime.arrays import Floats

EMPTY_DAYS = ("skip", "zero")
_MOST_WORDS = 3  # in a header
# For each column: its usual headers, words that another header may have, and the last resorts.
LOG_COLUMNS = {
    "date": (("date", "order_date"), {"date", "datetime", "timestamp"}, ("day",)),
    "customer": ((*name_labels("customer"), "client"), {"customer", "client"}, ()),
    "quantity": (("quantity", "qty"), {"quantity", "qty"}, ("units", "demand", "amount")),
}


def log_columns(header: Sequence[Any], key: str, options: Mapping[str, str]) -> list[int]:
    """The columns that suit best."""
    labels, (usual, words, last) = list(map(label_of, header)), LOG_COLUMNS[key]
    if key == "date" and {"month", "year"} & set(labels):  # then a day is only part of a date
        last = ()
    if key in options:
        usual, words, last = (label_of(options[key]),), set(), ()

    def rank_of(label: str, cell: Any) -> float:
        if label in usual:
            return usual.index(label)
        parts = words_of(cell)  # a title has more words, and a customer's name ends in a number
        if len(parts) <= _MOST_WORDS and words & set(parts) and not parts[-1].isdigit():
            return len(usual)
        return len(usual) + 1 + last.index(label) if label in last else np.inf

    rank = list(map(rank_of, labels, header))
    best = min(rank, default=np.inf)
    return [at for at, each in enumerate(rank) if each == best < np.inf]


def log_header(grid: Grid, options: Mapping[str, str]) -> tuple[Table, int]:
    """The table under the likeliest header of a log, and how many of date and customer that has."""

    def score(row: Sequence[Any]) -> int:
        return sum(bool(log_columns(row, key, options)) for key in ("date", "customer"))

    table = grid.table(score)
    return table, score(table.header)


def read_log(table: Table, customers: Places, options: Mapping[str, str]) -> Floats:
    (when, who, how_much), place = (
        (_column(table, key, options) for key in LOG_COLUMNS),
        table.grid.place,
    )
    assert when is not None and who is not None
    table.check_rows()
    for column in when, who:
        table.check_no_total(column)
    found = indices(table, who, customers)
    amounts = 1.0 if how_much is None else _read_quantities(table, how_much)
    history, days = add_up_by_date(
        table, when, options, found[:, None], amounts, len(customers.names)
    )
    note(f"{place}: {counted(len(found), 'order')} on {days}")
    unused = [
        text for at, text in enumerate(table.header) if text and at not in (when, who, how_much)
    ]
    others = f"; columns not used: {some(unused)}" * bool(unused)
    if how_much is None:
        note(f"{place}: has no column 'quantity', so each row counts as 1{others}")
    elif unused or not ("quantity" in options or label_of(table.header[how_much]) == "quantity"):
        note(f"{place}: the amounts are those under {brief(table.header[how_much])}{others}")
    if silent := [customers.names[at] for at in np.setdiff1d(range(history.shape[1]), found)]:
        note(f"{place}: has no order from {counted(len(silent), 'customer')}: {some(silent)}")
    return history


def _column(table: Table, key: str, options: Mapping[str, str]) -> int | None:
    found = log_columns(table.header, key, options)
    if len(found) > 1:
        headers = some([table.header[at] for at in found])
        raise table.error(None, found[1], f"any of {headers} could be the {key}; head one {key!r}")
    if not found and (key in options or key != "quantity"):
        raise InputError(
            f"{table.grid.place}, row {table.header_number}: no column "
            f"{brief(options.get(key, key))}; "
            f"the header has {some(list(filter(None, table.header)))}"
        )
    return found[0] if found else None


def _read_quantities(table: Table, column: int) -> Floats:
    for row, cell in enumerate(table.cells(column)):
        if isinstance(cell, str) and set(cell) & set("$€£¥"):
            raise table.error(row, column, f"{brief(text_of(cell))} is money, not a quantity")
    return read_numbers(table, [column], "amount")
