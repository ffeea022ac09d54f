"""A history from a log with a row per order: a date, a customer and perhaps a quantity."""

from collections.abc import Mapping

import numpy as np

from jaxopt_cmfl.io.tables.dates import read_dates
from jaxopt_cmfl.io.tables.grid import Grid, Table, label_counter, label_of
from jaxopt_cmfl.io.tables.matrices import indices
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.places import Places, name_labels
from jaxopt_cmfl.model.errors import brief, located, note, some
from jaxopt_cmfl.model.limits import check_history
from rounding.runtime.arrays import Floats

EMPTY_DAYS = ("skip", "zero")
LOG_COLUMNS = {
    "date": ("date", "order_date", "delivery_date", "day", "timestamp", "datetime"),
    "customer": (*name_labels("customer"), "client"),
    "quantity": ("quantity", "qty", "units", "demand", "amount"),
}


def find_log(grid: Grid, options: Mapping[str, str]) -> Table | None:
    """The table, if its header is a log's or the user has named one of a log's columns."""
    counters = [label_counter(_labels(key, options)) for key in ("date", "customer")]
    table = grid.table(lambda row: sum(bool(count(row)) for count in counters))
    is_log = all(count(table.header) for count in counters) or options.keys() & LOG_COLUMNS
    return table if is_log else None


def read_log(table: Table, customers: Places, options: Mapping[str, str]) -> Floats:
    when, who = (table.require(*_labels(key, options)) for key in ("date", "customer"))
    how_much, place = _quantity_column(table, options), table.grid.place
    table.check_rows()
    for column in when, who:
        table.check_no_total(column)
    found, dates = (
        indices(table, who, customers),
        read_dates(table, when, options.get("date_order")),
    )
    amounts = 1.0 if how_much is None else read_numbers(table, [how_much], "amount")[:, 0]
    days, row = np.unique(dates.days, return_inverse=True)
    span, count = int(days[-1] - days[0]) + 1, len(days)
    said = (
        f"{place}: {len(found):,} orders on {count:,} days, from {dates.show(days[0])} to "
        f"{dates.show(days[-1])}"
    )
    if options.get("empty_days") == "zero" and span > count:
        said += (
            f"; the {span - count:,} dates between with no order count as days with none, making "
            f"{span:,}"
        )
        row, count = dates.days - days[0], span
    elif span > count:
        said += (
            f"; the {span - count:,} dates between with no order are left out (set empty_days to "
            "zero to count them)"
        )
    else:
        said += "; every date between has an order"
    with located(place):
        check_history(count, len(customers.names))
    history = np.zeros((count, len(customers.names)))
    np.add.at(history, (row, found), amounts)
    note(said)
    unused = [
        text for at, text in enumerate(table.header) if text and at not in (when, who, how_much)
    ]
    if how_much is None:
        note(
            f"{place}: has no column 'quantity', so each row counts as 1"
            + f"; columns not used: {some(unused)}" * bool(unused)
        )
    elif unused:
        note(
            f"{place}: the amounts are those under {brief(table.header[how_much])}; columns "
            f"not used: {some(unused)}"
        )
    if silent := [customers.names[at] for at in np.setdiff1d(range(history.shape[1]), found)]:
        note(f"{place}: {len(silent):,} of the customers have no order: {some(silent)}")
    return history


def _labels(key: str, options: Mapping[str, str]) -> tuple[str, ...]:
    return (options[key],) if key in options else LOG_COLUMNS[key]


def _quantity_column(table: Table, options: Mapping[str, str]) -> int | None:
    if "quantity" in options:
        return table.require(options["quantity"])
    # Such as 'Order qty' or 'Quantity (kg)'. They come before 'amount', which may be money.
    like = [text for text in table.header if {"quantity", "qty"} & set(label_of(text).split("_"))]
    if len(like) > 1 and table.find(*LOG_COLUMNS["quantity"][:2]) is None:
        raise table.error(
            None,
            table.header.index(like[1]),
            f"either of {some(like)} could be the quantity; head one 'quantity'",
        )
    return table.find(*LOG_COLUMNS["quantity"][:2], *like, *LOG_COLUMNS["quantity"][2:])
