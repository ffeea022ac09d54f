"""A column of dates as people write them, as numbers of days.

Day and month are told apart by the whole column, never by a guess.
"""

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table, text_of
from jaxopt_cmfl.model.errors import InputError, brief, counted, located
from jaxopt_cmfl.model.limits import check_history
from rounding.runtime.arrays import Floats, Ints

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy"}

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}(?::\d\d.*|\s?[ap]m$)|(?<=\d{4})\s+\d{1,2}\.\d\d$")
_DATE = re.compile(
    r"([a-z]+|\d+)(?:st|nd|rd|th)?[-/., ]+([a-z]+|\d+)(?:st|nd|rd|th)?[-/., ]+(\d+)\.?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_PACKED = re.compile(r"(\d\d?)([a-z]{3})(\d{4})")
_DAY_NUMBER = re.compile(r"\d{1,5}|[3-6]\d{4}[.,]\d+")  # or a spreadsheet's, with the time
_ORDERS = ["dmy", "mdy", "ymd"]
_SWAPPED = (
    "is text among dates, so the spreadsheet may have swapped day and month in the others; enter "
    "the column again as 2024-01-31"
)
_UNSETTLED = (
    "no other date settles whether the day or the month comes first; write dates as 2024-01-31, "
    "or set date_order to day-first or month-first"
)
_PIVOT = 70  # a year of two digits from here on is in the 1900s
_LONGEST = 80


class Dates(NamedTuple):
    days: Ints  # [row]
    is_calendar: bool  # or else the days are numbered

    def show(self, day: int) -> str:
        return str(datetime.date.fromordinal(day)) if self.is_calendar else f"day {day}"


def is_date(cell: Any) -> bool:
    return bool(_readings(text_of(cell).casefold()))


def read_dates(table: Table, column: int, order: str | None) -> Dates:
    """`order` is a key of DATE_ORDERS, if the user has said."""
    cells = table.cells(column)
    texts = [text_of(cell).casefold() for cell in cells]
    rows: dict[str, int] = {}
    for row, text in enumerate(texts):
        rows.setdefault(text, row)
    if all(_DAY_NUMBER.fullmatch(text) for text in rows):
        return Dates(np.array([int(text[:5]) for text in texts]), is_calendar=False)

    def refusal(text: str, cause: str) -> InputError:
        if not text:
            return table.error(rows[text], column, "is empty; expected a date")
        return table.error(rows[text], column, f"{brief(cells[rows[text]])} {cause}")

    found = {text: _readings(text) for text in rows}
    orders, reason = [DATE_ORDERS[order]] if order else _ORDERS, f"date_order is {order}"
    # A spreadsheet that expects the other order swaps the dates that it can, and no others.
    stored = [cell.day for cell in cells if isinstance(cell, datetime.date)]
    may_be_swapped = bool(stored) and max(stored) <= 12
    for text, readings in found.items():
        if not readings:
            raise refusal(text, "is no date; write it as 2024-01-31")
        if may_be_swapped and len(readings) < len(_ORDERS):
            raise refusal(text, _SWAPPED)
        if not (fitting := [each for each in orders if each in readings]):
            raise refusal(text, f"does not fit, as {reason}")
        if len(fitting) < len(orders):
            orders, reason = (
                fitting,
                f"row {table.row_numbers[rows[text]]} has {brief(cells[rows[text]])}",
            )
    days = _settle_year({each: [readings[each] for readings in found.values()] for each in orders})
    for text, *values in zip(found, *days.values(), strict=True):
        if len(set(values)) > 1:
            both = " or ".join(str(datetime.date.fromordinal(day)) for day in sorted(set(values)))
            raise refusal(text, f"could be {both}, and {_UNSETTLED}")
    chosen = dict(zip(found, next(iter(days.values())), strict=True))
    return Dates(np.array([chosen[text] for text in texts]), is_calendar=True)


def _settle_year(days: dict[str, list[int]]) -> dict[str, list[int]]:
    """With years of two digits, the wrong end spreads one year's dates over decades."""
    span = {order: max(values) - min(values) for order, values in days.items()}
    if "ymd" not in days or len(set(span.values())) == 1:
        return days
    is_first = span["ymd"] < min(span[order] for order in days if order != "ymd")
    return {order: values for order, values in days.items() if (order == "ymd") == is_first}


def _readings(text: str) -> dict[str, int]:
    """The day under each order that fits. A date that speaks for itself fits them all."""
    text = _TIME.sub("", _WEEKDAY.sub("", text[:_LONGEST].lstrip("'")))
    if not (match := _COMPACT.fullmatch(text) or _PACKED.fullmatch(text) or _DATE.fullmatch(text)):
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
        usual = parts["dmy" if first.isdigit() else "mdy"]
        may_lead = first.isdigit() and len(first) == len(third) == 2
        parts = dict.fromkeys(parts, usual) | ({"ymd": parts["ymd"]} if may_lead else {})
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


def add_up_by_date(
    table: Table, column: int, options: Mapping[str, str], customers: Any, amounts: Any, count: int
) -> tuple[Floats, str]:
    """[day, customer] from each row's `customers` and `amounts`, and in words which days it has."""
    dates = read_dates(table, column, options.get("date_order"))
    days, row = np.unique(dates.days, return_inverse=True)
    empty = int(days[-1] - days[0]) + 1 - len(days)
    said = f"{counted(len(days), 'day')}, from {dates.show(days[0])} to {dates.show(days[-1])}; "
    if options.get("empty_days") == "zero" and empty:
        row = dates.days - days[0]
        said += (
            f"{counted(empty, 'date')} between with no order counted too, making {row.max() + 1:,}"
        )
    elif empty:
        said += (
            f"{counted(empty, 'date')} between with no order left out (to count them, set "
            "empty_days to zero)"
        )
    else:
        said += "no date between is missing"
    with located(table.grid.place):
        check_history(int(row.max()) + 1, count)
    history = np.zeros((row.max() + 1, count))
    np.add.at(history, (row[:, None], customers), amounts)
    return history, said
