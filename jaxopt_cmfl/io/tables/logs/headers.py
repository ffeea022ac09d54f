"""Which columns of a log hold the date, the customer, the quantity and the point."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.coordinates import GEOMETRY, PAIRS, is_point
from jaxopt_cmfl.io.tables.grid import HEADER_DEPTH, Grid, Table, label_of, words_of
from jaxopt_cmfl.io.tables.logs.settings import HEADER_KEYS, POINT_KEYS, LogSettings
from jaxopt_cmfl.io.tables.places import ALIASES, name_labels
from jaxopt_cmfl.model.errors import InputError, brief, some

_MOST_WORDS = 3  # in a header
# For each column: its usual headers, words that another header may have, and the last resorts.
_LOG_COLUMNS: dict[str, tuple[tuple[str, ...], set[str], tuple[str, ...]]] = {
    "date": (
        ("date", "order_date"),
        {"date", "datetime", "timestamp"},
        ("day", "week", "month", "quarter", "period"),
    ),
    "customer": ((*name_labels("customer"), "client"), {"customer", "client"}, ()),
    "quantity": (("quantity", "qty"), {"quantity", "qty"}, ("units", "demand", "amount")),
    **{key: ((key,), set(), ()) for key in PAIRS[0]},
    **{key: ((key, *ALIASES[key]), {key}, ()) for key in PAIRS[1]},
    "geometry": (GEOMETRY, set(), ()),
}


class Layout(NamedTuple):
    table: Table  # the first rows
    columns: dict[str, int]  # by key

    def remark(self, *, is_quantity_set: bool) -> str | None:
        """What was taken for the quantity, unless that is plain."""
        header, at = self.table.header, self.columns.get("quantity")
        unused = [
            text for each, text in enumerate(header) if text and each not in self.columns.values()
        ]
        others = f"; columns not used: {some(unused)}" * bool(unused)
        if at is None:
            return f"has no column 'quantity', so each row counts as 1{others}"
        if unused or not (is_quantity_set or label_of(header[at]) == "quantity"):
            return f"the amounts are those under {brief(header[at])}{others}"
        return None


def log_columns(header: Sequence[Any], key: str, options: Mapping[str, str]) -> list[int]:
    """The columns that suit best."""
    labels, (usual, words, last) = list(map(label_of, header)), _LOG_COLUMNS[key]
    if key == "date" and ("year" in labels or {"month", "day"} <= set(labels)):
        last = ()  # each is only part of a date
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


def headers_for(grid: Grid, settings: LogSettings) -> dict[str, str]:
    """Those that are set, without usual ones that this table lacks."""
    return {
        key: header
        for key in HEADER_KEYS
        if (header := settings.get(key))
        and (
            key in settings.given
            or any(log_columns(row, key, {key: header}) for row in grid.rows[:HEADER_DEPTH])
        )
    }


def log_header(
    grid: Grid, headers: Mapping[str, str], *, takes_points: bool = False
) -> tuple[Table, int]:
    """The table under the likeliest header of a log, and how many of when and who that has."""
    who = ("customer", *POINT_KEYS) if takes_points else ("customer",)

    def score(row: Sequence[Any]) -> int:
        return sum(any(log_columns(row, key, headers) for key in keys) for keys in (("date",), who))

    table = grid.table(score)
    return table, score(table.header)


def find_layout(grid: Grid, settings: LogSettings, *, takes_points: bool) -> Layout:
    headers = headers_for(grid, settings)
    table = log_header(grid, headers, takes_points=takes_points)[0]
    keys = ["date", *(_point_keys(table, headers) if takes_points else ())]
    # With a grid, an order's own point says all, and its customer may well be blank.
    is_named = "customer" in headers or log_columns(table.header, "customer", headers)
    if len(keys) == 1 or (is_named and not settings.get("grid")):
        keys.append("customer")
    if "quantity" in headers or log_columns(table.header, "quantity", headers):
        keys.append("quantity")
    return Layout(table, {key: _column(table, key, headers) for key in keys})


def _point_keys(table: Table, headers: Mapping[str, str]) -> tuple[str, ...]:
    kinds = [*PAIRS, ("geometry",)]
    if named := [keys for keys in kinds if headers.keys() & keys]:
        found = named
    else:
        found = [keys for keys in PAIRS if all(log_columns(table.header, key, {}) for key in keys)]
        shapes = log_columns(table.header, "geometry", {})
        # Such a header may as well stand over the names of places.
        if (
            not found
            and shapes
            and (table.grid.systems or any(map(is_point, table.cells(shapes[0]))))
        ):
            found = kinds[-1:]
    if len(found) > 1:
        both = " and ".join(" and ".join(keys) for keys in found[:2])
        raise InputError(
            f"{table.grid.place}: has both {both}; set the keys of just one kind to their headers"
        )
    return found[0] if found else ()


def _column(table: Table, key: str, headers: Mapping[str, str]) -> int:
    found = log_columns(table.header, key, headers)
    if len(found) > 1:
        names = some([table.header[at] for at in found])
        raise table.error(
            None,
            found[1],
            f"any of {names} could be the {key}; head one {key!r}, or set {key} in a case file",
        )
    if not found:
        hint = f"; in a case file, set {key} to its header" * (key not in headers)
        raise InputError(
            f"{table.grid.place}, row {table.header_number}: no column "
            f"{brief(headers.get(key, key))}; the header has "
            f"{some(list(filter(None, table.header)), 20)}{hint}"
        )
    return found[0]
