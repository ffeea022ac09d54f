"""A column of dates as people write them, as numbers of days.

Day and month are told apart by the whole column, never by a guess.
"""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table, text_of
from jaxopt_cmfl.model.errors import brief
from rounding.runtime.arrays import Ints

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy"}

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d.*")
_DATE = re.compile(
    r"([a-z]+|\d+)(?:st|nd|rd|th)?[-/., ]+([a-z]+|\d+)(?:st|nd|rd|th)?[-/., ]+(\d+)\.?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DAY_NUMBER = re.compile(r"(\d{1,6})(?:[.,]\d+)?")  # a spreadsheet's, whose fraction is the time
_PIVOT = 70  # a year of two digits from here on is in the 1900s
_LONGEST = 80


class Dates(NamedTuple):
    days: Ints  # [row]
    is_calendar: bool  # or else the days are numbered

    def show(self, day: int) -> str:
        return str(datetime.date.fromordinal(day)) if self.is_calendar else f"day {day}"


def read_dates(table: Table, column: int, order: str | None) -> Dates:
    """`order` is a key of DATE_ORDERS, if the user has said."""
    cells = table.cells(column)
    texts = [text_of(cell).casefold() for cell in cells]
    rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    if all(_DAY_NUMBER.fullmatch(text) for text in rows):
        return Dates(
            np.array([int(re.split("[.,]", text)[0]) for text in texts]), is_calendar=False
        )
    found = {text: _readings(text) for text in sorted(rows, key=rows.__getitem__)}
    orders, settled_by = (
        [DATE_ORDERS[order]] if order else ["dmy", "mdy", "ymd"],
        f"date_order is {order}",
    )
    for text, readings in found.items():
        if not (fitting := [each for each in orders if each in readings]):
            cause = (
                f"does not fit, as {settled_by}"
                if readings
                else "is no date; write it as 2024-01-31"
            )
            raise table.error(
                rows[text],
                column,
                f"{brief(cells[rows[text]])} {cause}" if text else "is empty; expected a date",
            )
        if len(fitting) < len(orders):
            orders, settled_by = (
                fitting,
                f"row {table.row_numbers[rows[text]]} has {brief(cells[rows[text]])}",
            )
    _check_half_converted(table, column, cells, found, rows)
    days = {each: [readings[each] for readings in found.values()] for each in orders}
    # With years of two digits, the wrong end spreads one year's dates over decades.
    span = {each: max(values) - min(values) for each, values in days.items()}
    if "ymd" in days and len(days) > 1 and len(set(span.values())) > 1:
        is_first = span["ymd"] < min(span[each] for each in days if each != "ymd")
        days = {each: values for each, values in days.items() if (each == "ymd") == is_first}
    for text, *values in zip(found, *days.values(), strict=True):
        if len(set(values)) > 1:
            both = " or ".join(str(datetime.date.fromordinal(day)) for day in sorted(set(values)))
            raise table.error(
                rows[text], column,
                f"{brief(cells[rows[text]])} could be {both}, and no other date settles "
                "whether the "
                "day or the month comes first; write dates as 2024-01-31, or set date_order to "
                "day-first or month-first",
            )  # fmt: skip
    chosen = dict(zip(found, next(iter(days.values())), strict=True))
    return Dates(np.array([chosen[text] for text in texts]), is_calendar=True)


def _check_half_converted(
    table: Table,
    column: int,
    cells: list[Any],
    found: dict[str, dict[str, int]],
    rows: dict[str, int],
) -> None:
    """A spreadsheet that expects the other order swaps the dates that it can, and no others."""
    stored = [cell for cell in cells if isinstance(cell, datetime.date)]
    for text, readings in (
        found.items() if stored and all(cell.day <= 12 for cell in stored) else ()
    ):
        if len(readings) < 3:
            raise table.error(
                rows[text], column,
                f"{brief(cells[rows[text]])} is text among dates, so the spreadsheet may have "
                "swapped "
                "day and month in the others; enter the column again as 2024-01-31",
            )  # fmt: skip


def _readings(text: str) -> dict[str, int]:
    """The day under each order that fits. A date that speaks for itself fits them all."""
    text = _TIME.sub("", _WEEKDAY.sub("", text[:_LONGEST].lstrip("'")))
    if not (match := _COMPACT.fullmatch(text) or _DATE.fullmatch(text)):
        return {}
    first, second, third = match.groups()
    parts = {
        "dmy": (third, second, first),
        "mdy": (third, first, second),
        "ymd": (first, second, third),
    }
    if len(first) == 4 and first.isdigit():
        parts = dict.fromkeys(parts, parts["ymd"])
    elif not (first + second).isdigit():
        parts = dict.fromkeys(parts, parts["dmy" if first.isdigit() else "mdy"])
    days = {order: _day(*each) for order, each in parts.items()}
    return {order: day for order, day in days.items() if day is not None}


def _day(year: str, month: str, day: str) -> int | None:
    named = [at for at, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    if len(year) not in (2, 4):
        return None
    try:
        whole_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000)
        return datetime.date(whole_year, named[0] if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None
