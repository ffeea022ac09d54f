"""Numbers as people write them: 1.234,5 and 1 234.5, 80%, $12, yes and no.

A lone mark before exactly three digits, as in 1,234, has two readings. It is read only when other
numbers settle it, and is otherwise an error.
"""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table, Unusable, is_blank, text_of
from jaxopt_cmfl.model.errors import brief
from jaxopt_cmfl.model.fields import Kind
from jaxopt_cmfl.model.values import fault, in_range
from rounding.runtime.arrays import Floats

_YES = (
    "yes",
    "y",
    "true",
    "t",
    "x",
    "ja",
    "wahr",
    "oui",
    "vrai",
    "si",
    "sí",
    "sim",
    "verdadero",
    "✓",
)
_NO = ("no", "n", "false", "f", "nein", "falsch", "non", "faux", "não", "falso")
_FLAGS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)

_INFINITIES = {"inf", "+inf", "infinity", "∞"}
_NULLS = {"na", "n/a", "#n/a", "<na>", "nan", "null", "<null>", "\\n", "none", *_INFINITIES}
_DECORATED = re.compile(
    r"'?([-+]?)\s*[$€£¥]?\s*([-+]?[0-9.,][0-9.,'\u2019\s]*?)((?:[eE][-+]?[0-9]{1,3})?)\s*([%$€£¥]?)"
)
_LONGEST = 400


def _digits(decimal: str, group: str) -> re.Pattern[str]:
    threes = rf"(?:{group}\d{{3}})+|(?:['\u2019\s]\d{{3}})+"
    lakhs = rf"(?:{group}\d\d)+{group}\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{threes}|{lakhs})"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)")


_BY_DECIMAL = {".": _digits(r"\.", ","), ",": _digits(",", r"\.")}


class AmbiguousNumber(ValueError):
    """It is a number, but it could be either of two."""


def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that makes it a number."""
    match = _DECORATED.fullmatch(text.replace("\u2212", "-")) if len(text) < _LONGEST else None
    if match is None or (match[1] and match[2][0] in "+-"):
        return {}
    sign, digits, exponent, unit = match.groups()
    values = {}
    for mark, pattern in _BY_DECIMAL.items():
        if pattern.fullmatch(digits) and not (exponent and ",.".replace(mark, "") in digits):
            plain = re.sub(rf"[^-+0-9{mark}]", "", digits).replace(mark, ".")
            # As a Decimal, so that 57% is the same float as 0.57.
            values[mark] = float(Decimal(sign + plain + exponent).scaleb(-2 if unit == "%" else 0))
    return values


def is_flag(cell: Any) -> bool:
    return text_of(cell).casefold() in _FLAGS


def is_null(cell: Any) -> bool:
    """As routers, databases and spreadsheets say that there is no value."""
    if isinstance(cell, Unusable):
        return cell.cause.endswith("#N/A")
    return text_of(cell).casefold() in _NULLS


def holds(cell: Any, kind: Kind) -> bool:
    """Whether the cell is meant as a value of this kind, be it a valid one or not."""
    values = readings(text_of(cell)).values()
    return is_flag(cell) or bool({0, 1} & set(values)) if kind == "flag" else bool(values)


def read_numbers(
    table: Table,
    columns: Sequence[int],
    kind: Kind,
    blank: float | None = None,
    *,
    is_small: bool = False,
    takes_flags: bool = False,
    takes_nulls: bool = False,
) -> Floats:
    """[row, column] of checked values. A blank cell is `blank`, or an error if that is None.

    `is_small` says that no value reaches a thousand, so that a lone mark is a decimal one.
    With `takes_flags`, yes and no are 1 and 0. With `takes_nulls`, words such as NULL are
    `blank` if that is a number, and else inf.
    """
    width = len(columns)
    cells = [row[column] if column < len(row) else None for row in table.rows for column in columns]
    if kind == "chance" and "%" in table.header[columns[0]]:
        cells = _as_percentages(table, columns[0], cells)
    values = _plain_numbers(table, cells)
    if takes_flags and values is None:
        flags = {cell: _FLAGS[text_of(cell).casefold()] for cell in set(cells) if is_flag(cell)}
        cells = [
            int(cell) if isinstance(cell, bool | np.bool_) else flags.get(cell, cell)
            for cell in cells
        ]
    if values is not None and in_range(values, kind).all():
        return values.reshape(-1, width)
    values = np.empty(len(cells))
    found = {
        cell: readings(text_of(cell))
        for cell in set(filter(lambda cell: isinstance(cell, str), cells))
    }
    if is_small or kind == "chance":
        found = {cell: smallest_reading(each) for cell, each in found.items()}
    marks = decimal_marks(table, found.values())
    known: dict[tuple[type, Any], float] = {}
    for at, cell in enumerate(cells):
        if (key := (type(cell), cell)) not in known and takes_nulls and is_null(cell):
            if blank == 0 and text_of(cell).casefold() in _INFINITIES:
                cause = "is a minimum, so it must be finite; leave it blank for no limit"
                raise table.error(at // width, columns[at % width], cause)
            known[key] = math.inf if blank is None or math.isnan(blank) else blank
        elif key not in known:
            try:
                known[key] = value_of(table, cell, found.get(cell, {}), marks, kind, blank)
            except ValueError as error:
                raise table.error(at // width, columns[at % width], str(error)) from None
        values[at] = known[key]
    return values.reshape(-1, width)


def _as_percentages(table: Table, column: int, cells: list[Any]) -> list[Any]:
    """Under a header with %, 80 is 80%. Text that is never above 1 could be either."""
    plain = [readings(text_of(cell)) if "%" not in text_of(cell) else {} for cell in cells]
    if any(min(values.values()) > 1 for values in plain if values):
        return [
            f"{text_of(cell)}%" if values else cell
            for cell, values in zip(cells, plain, strict=True)
        ]
    for row, (cell, values) in enumerate(zip(cells, plain, strict=True)):
        if values and isinstance(cell, str):
            cause = "is ambiguous under this header; write 80%, or 0.8 with no % in the header"
            raise table.error(row, column, f"{brief(cell)} {cause}")
    return cells


def _plain_numbers(table: Table, cells: list[Any]) -> Floats | None:
    """All at once, if they are already numbers or are written as a program would write them."""
    types = set(map(type, cells))
    is_plain_text = types == {str} and table.grid.delimiter == "," and table.grid.decimal != ","
    if is_plain_text:
        joined = "".join(cells)
        is_plain_text = joined.isascii() and "_" not in joined and not _needs_care(table, cells)
    try:
        return np.array(cells, float) if is_plain_text or types <= {int, float} else None
    except (ValueError, OverflowError):
        return None


def _needs_care(table: Table, cells: list[str]) -> bool:
    """Whether every point may be a thousands mark, in a table that has decimal commas."""
    dotted = [cell for cell in cells[:1000] if "." in cell]
    return bool(dotted) and all(len(readings(cell.strip())) == 2 for cell in dotted)


def smallest_reading(values: dict[str, float]) -> dict[str, float]:
    return dict([min(values.items(), key=lambda pair: abs(pair[1]))]) if values else values


def decimal_marks(table: Table, all_readings: Iterable[dict[str, float]]) -> set[str]:
    return {table.grid.decimal} if table.grid.decimal else _decimal_marks(all_readings)


def _decimal_marks(all_readings: Iterable[dict[str, float]]) -> set[str]:
    """The marks that some number can only be read with."""
    return {next(iter(values)) for values in all_readings if len(values) == 1}


def value_of(
    table: Table,
    cell: Any,
    values: dict[str, float],
    marks: set[str],
    kind: Kind,
    blank: float | None,
) -> float:
    """`values` are the cell's readings, and `marks` its column's. Raises ValueError."""
    if is_blank(cell):
        if blank is None:
            raise ValueError("is empty; expected a number")
        return blank
    if isinstance(cell, Unusable):
        raise ValueError(cell.cause)
    if isinstance(cell, str):
        if kind == "flag" and not values:
            if (flag := _FLAGS.get(text_of(cell).casefold())) is None:
                raise ValueError(f"expected yes or no, got {brief(cell)}")
            return flag
        cell = _choose(table, cell, values, marks, kind)
    elif isinstance(cell, Decimal):
        cell = float(cell)
    elif isinstance(cell, datetime.timedelta | datetime.time):
        raise ValueError(
            f"expected a number, got the duration {cell}; give it in a unit such as minutes"
        )
    elif not isinstance(cell, numbers.Real | np.bool_):
        raise ValueError(f"expected a number, got {brief(text_of(cell))}")
    if problem := fault(cell, kind):
        percent = (
            f"; write {cell:g}% if that is meant" if kind == "chance" and 1 < cell <= 100 else ""
        )
        raise ValueError(problem + percent)
    return float(cell)


def _choose(
    table: Table, cell: str, values: dict[str, float], marks: set[str], kind: Kind
) -> float:
    if stated := table.grid.decimal:
        values = {mark: value for mark, value in values.items() if mark == stated}
    if not values:
        raise ValueError(
            f"expected a number, got {brief(cell)}"
            + (f", with {stated!r} as the decimal mark" if stated else "")
        )
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if len(marks) == 1:
        return values[next(iter(marks))]
    # Other columns can confirm that a mark is a decimal one, but not that it marks thousands here.
    own, elsewhere = "," if "," in cell else ".", _marks_in_table(table)
    is_usual = own == "." and table.grid.delimiter == "," and not elsewhere and kind != "count"
    if not marks and (elsewhere == {own} or is_usual):
        return values[own]
    small, large = sorted(values.values(), key=abs)
    raise AmbiguousNumber(
        f"{brief(cell)} is ambiguous: it could be {large:.10g} or {small:.10g}; write it without a "
        "thousands mark or with a fourth decimal, or set `decimal` in the settings or case file"
    )


def _marks_in_table(table: Table) -> set[str]:
    if table.decimal_marks is None:
        texts = {
            cell
            for column in table.amount_columns
            for cell in table.cells(column)
            if isinstance(cell, str)
        }
        table.decimal_marks = _decimal_marks(readings(text_of(text)) for text in texts)
    return table.decimal_marks
