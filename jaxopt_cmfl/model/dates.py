"""When a history's days were. A day of the model may be a week, a month or a quarter."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from rounding.runtime.arrays import Ints

NUMBERED = "numbered day"  # the unit of days that have no place in the calendar

_MONTHS_IN = {"month": 1, "quarter": 3}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Dates(NamedTuple):
    numbers: Ints  # which rise by 1 from each day, week, month or quarter to the next
    unit: str = "day"

    @classmethod
    def counting(cls, days: int) -> "Dates":
        return cls(np.arange(1, days + 1), NUMBERED)

    @property
    def noun(self) -> str:
        return "day" if self.unit == NUMBERED else self.unit

    def take(self, which: Any) -> "Dates":
        return Dates(self.numbers[which], self.unit)

    def first_days(self) -> Ints:
        """The day on which each begins, as `date.toordinal` counts."""
        if self.unit in _MONTHS_IN:
            months = (self.numbers * _MONTHS_IN[self.unit] - 12 * 1970).astype("datetime64[M]")
            return months.astype("datetime64[D]").astype(np.int64) + _EPOCH
        return 7 * self.numbers + 1 if self.unit == "week" else self.numbers

    def on_an_axis(self) -> Any:
        days = self.first_days()
        return days if self.unit == NUMBERED else (days - _EPOCH).astype("datetime64[D]")

    def label(self, at: int) -> str:
        """As it is written in a log."""
        first = int(self.take([at]).first_days()[0])
        if self.unit == NUMBERED:
            return str(first)
        date = datetime.date.fromordinal(first)
        if self.unit == "week":
            return "{:04}-W{:02}".format(*date.isocalendar())
        if self.unit == "quarter":
            return f"{date.year:04}-Q{date.month // 3 + 1}"
        return date.isoformat()[: 7 if self.unit == "month" else None]

    def show(self, at: int) -> str:
        return "day " * (self.unit == NUMBERED) + self.label(at)


def number_of(date: datetime.date, unit: str) -> int:
    """Of the day, week, month or quarter that holds the date."""
    if unit in _MONTHS_IN:
        return (12 * date.year + date.month - 1) // _MONTHS_IN[unit]
    return (date.toordinal() - 1) // 7 if unit == "week" else date.toordinal()


def dates_of_index(history: Any) -> Dates | None:
    """Those of a DataFrame with a row per date."""
    index: Any = getattr(history, "index", None)
    if not hasattr(index, "normalize") or index.hasnans or not index.normalize().is_unique:
        return None
    return Dates(np.array([stamp.toordinal() for stamp in index], np.int64))
