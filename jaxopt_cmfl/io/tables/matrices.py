"""A value per pair, from a wide matrix or a long table, joined by name."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxopt_cmfl.io.tables.grid import Grid, Table, is_blank, label_counter, label_of, text_of
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.places import Places, name_labels
from jaxopt_cmfl.model.errors import InputError, brief, note, unknown
from rounding.runtime.arrays import Floats, Ints

_ENDS = ("from", "from_site", "origin"), ("to", "to_site", "destination")


def read_matrix(
    name: str, grid: Grid, rows: Places, columns: Places, headers: Mapping[str, str]
) -> tuple[Floats, str]:
    """The values, NaN where there is none, and their column's header if the table is long.

    `headers` maps a long table's columns.
    """
    defaults = _ENDS if rows is columns else (name_labels("site"), name_labels("customer"))
    ends = [(headers[labels[0]],) if labels[0] in headers else labels for labels in defaults]
    counters = list(map(label_counter, ends))

    def is_long_header(row: Sequence[Any]) -> int:
        return all(count(row) for count in counters)

    table = grid.table(is_long_header)
    if not (headers or is_long_header(table.header)):
        return _read_wide(grid, rows, columns), ""
    if not is_long_header(table.header):
        table = grid.table(label_counter([*ends[0], *ends[1], *headers.values()]))
    pair = [table.require(*labels) for labels in ends]
    table.check_rows()
    at = [
        indices(table, column, places) for column, places in zip(pair, (rows, columns), strict=True)
    ]
    column = (
        table.require(headers["value"]) if "value" in headers else _value_column(table, name, pair)
    )
    _check_repeats(table, at[0] * len(columns.names) + at[1], pair)
    for places, found in zip((rows, columns), at, strict=True):
        if absent := sorted(set(range(len(places.names))) - set(found.tolist())):
            names = ", ".join(brief(places.names[index]) for index in absent[:10])
            note(f"{grid.place}: has no row at all for {places.noun} {names}")
    if rows is columns:
        table.rows = [
            _without(cells, column) if here == there else cells
            for cells, here, there in zip(table.rows, *at, strict=True)
        ]
    matrix = np.full((len(rows.names), len(columns.names)), np.nan)
    matrix[at[0], at[1]] = read_numbers(table, [column], "cost", np.nan)[:, 0]
    return matrix, table.header[column]


def index_finder(places: Places) -> Callable[[str], int]:
    index = {name: at for at, name in enumerate(places.names)}
    # An apostrophe is how a CSV file keeps '=name' from being a formula.
    return lambda text: index.get(text, index.get(text[1:], -1) if text[:1] == "'" else -1)


def indices(table: Table, column: int, places: Places) -> Ints:
    texts = table.texts(column)
    found = np.array(list(map(index_finder(places), texts)), np.int64)
    for row in np.flatnonzero(found < 0).tolist():
        raise table.error(row, column, _unknown(texts[row], places))
    return found


def header_indices(table: Table, columns: Sequence[int], places: Places) -> Ints:
    """Which place each column is headed by. Each must be there, once."""
    find, seen = index_finder(places), {}
    loose = {name.casefold(): at for at, name in enumerate(places.names)}
    for column in columns:
        text = table.header[column] if column < len(table.header) else ""
        at = find(text)
        if at < 0 and len(loose) == len(places.names):  # a header's case is often changed
            at = loose.get(text.casefold(), -1)
        if at < 0 or at in seen:
            cause = f"duplicate {places.noun} {brief(text)}" if at >= 0 else _unknown(text, places)
            raise table.error(None, column, cause if text else "has values but no header")
        seen[at] = column
    _check_complete(table, list(seen), places, "column")
    return np.array(list(seen), np.int64)


def used_columns(table: Table) -> list[int]:
    width = max(len(table.header), *map(len, table.rows))
    return [
        column
        for column in range(width)
        if (column < len(table.header) and table.header[column])
        or not all(map(is_blank, table.cells(column)))
    ]


def name_counter(places: Places) -> Callable[[Sequence[Any]], int]:
    names = {name.casefold() for name in places.names}
    return lambda row: len(names.intersection(text_of(cell).casefold() for cell in row))


def _unknown(text: str, places: Places) -> str:
    return f"{unknown(places.noun, text, places.names)} (from {places.source})"


def _check_complete(table: Table, found: Sequence[int], places: Places, what: str) -> None:
    for at in sorted(set(range(len(places.names))) - set(found)):
        raise InputError(
            f"{table.grid.place}: has no {what} for {places.noun} {brief(places.names[at])}"
        )


def _value_column(table: Table, name: str, pair: list[int]) -> int:
    others = [at for at, text in enumerate(table.header) if text and at not in pair]
    labels = name, "value", "cost" if "cost" in name else "distance"
    column = table.find(*labels)
    if column is None or len(others) > 1:
        column = others[0] if len(others) == 1 else table.require(*labels)
        unused = ", ".join(brief(table.header[at]) for at in others[:20] if at != column)
        used = f"{table.grid.place}: the values are those under {brief(table.header[column])}"
        note(used + f"; columns not used: {unused}" * bool(unused))
    return column


def _check_repeats(table: Table, keys: Ints, pair: list[int]) -> None:
    order = np.argsort(keys, kind="stable")
    for at in np.flatnonzero(np.diff(keys[order]) == 0):
        first, again = order[at], order[at + 1]
        names = " and ".join(brief(text_of(table.rows[again][column])) for column in pair)
        raise table.error(
            again, max(pair), f"duplicate pair {names}, already in row {table.row_numbers[first]}"
        )


def _read_wide(grid: Grid, rows: Places, columns: Places) -> Floats:
    """Sites down the side and customers along the top, or the other way round."""
    counters = name_counter(columns), name_counter(rows)
    axes = [{name.casefold() for name in places.names} for places in (columns, rows)]

    def score(row: Sequence[Any]) -> int:
        # Where names are numbers, a row of costs can match many; only a header matches all.
        texts = [text_of(cell).casefold() for cell in row if not is_blank(cell)]
        is_whole = any(
            len(part) == len(axis) and set(part) == axis
            for axis in axes
            for part in (texts, texts[1:])
        )
        return sys.maxsize if is_whole else max(count(texts[1:] or texts) for count in counters)

    table = grid.table(score)
    table.check_rows()
    side, *body = used_columns(table)
    header, labels = [table.header[at] for at in body if at < len(table.header)], table.cells(side)
    upright = counters[0](header) + counters[1](labels)
    turned = counters[1](header) + counters[0](labels)
    looks_long = (
        len(body) == 2
        and len(set(map(text_of, labels))) < len(labels)
        and table.header_number != grid.row_numbers[0]
    )
    corner = label_of(table.header[side]).partition("_")[0]
    if max(count(header) for count in counters) == 0 or looks_long:
        raise InputError(
            f"{grid.place}, row {table.header_number}: expected {columns.noun} names along the top "
            "and "
            f"{rows.noun} names down the side, or the columns "
            + ("from, to and value" if rows is columns else "site, customer and value")
        )
    if (
        upright == turned
        and rows is not columns
        and corner not in ("site", "sites", "customer", "customers")
    ):
        cause = "sites and customers have the same names, so head this column 'site' or 'customer'"
        raise table.error(None, side, cause)
    is_turned = turned > upright or (
        turned == upright and corner in ("customer", "customers", *_ENDS[1])
    )
    down, across = (columns, rows) if is_turned else (rows, columns)
    table.unique_texts(side)
    at_row, at_column = indices(table, side, down), header_indices(table, body, across)
    _check_complete(table, at_row.tolist(), down, "row")
    if rows is columns:  # the unused diagonal often holds a dash
        table.rows = [
            _without(cells, body[list(at_column).index(at)])
            for at, cells in zip(at_row, table.rows, strict=True)
        ]
    matrix = np.empty((len(down.names), len(across.names)))
    matrix[np.ix_(at_row, at_column)] = read_numbers(table, body, "cost", np.nan)
    return matrix.T if is_turned else matrix


def _without(cells: Sequence[Any], column: int) -> list[Any]:
    return [None if at == column else cell for at, cell in enumerate(cells)]
