"""The keys that say how a history is read."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxopt_cmfl.io.tables.dates import DATE_ORDERS
from jaxopt_cmfl.io.tables.excerpts import to_list
from jaxopt_cmfl.model.errors import InputError, brief, one_of
from jaxopt_cmfl.model.values import fault

POINT_KEYS = ("x", "y", "longitude", "latitude", "geometry")
HEADER_KEYS = ("date", "customer", "quantity", *POINT_KEYS)
CHOICES = {"empty_days": ("skip", "zero"), "date_order": tuple(DATE_ORDERS)}
PERIOD_KEYS = ("from", "until")
CAUSES = BLANK, UNREADABLE, NEGATIVE, UNKNOWN = "blank", "unreadable", "negative", "unknown"
READING_KEYS = (*CHOICES, *PERIOD_KEYS, "skip", "grid", "fill_down")

_FINEST_GRID = 1e-6  # km


class LogSettings(NamedTuple):
    """`given` were set for these files, and must apply. The `usual` ones hold where they fit.

    Those may also have what the rest of the case says: `coordinate_unit`, `plane_unit`, and the
    `places` of customers that a grid has merged.
    """

    given: Mapping[str, Any]
    usual: Mapping[str, Any]

    def get(self, key: str) -> Any:
        return self.given.get(key, self.usual.get(key))


def checked_setting(key: str, value: Any) -> Any:
    """One of READING_KEYS."""
    if key in CHOICES:
        return one_of(key, value, CHOICES[key])
    if key == "skip":
        listed = value.replace(",", " ").split() if isinstance(value, str) else value
        if not isinstance(listed, list | tuple | set):
            raise InputError(
                f"expected a list of causes from {', '.join(CAUSES)}, got {brief(value)}"
            )
        return tuple(one_of("cause", cause, CAUSES) for cause in listed)
    if key == "fill_down":
        return to_list(value)
    if key == "grid":
        if fault(value, "amount") or value < _FINEST_GRID:
            raise InputError(f"expected the side of a cell in km, got {brief(value)}")
        return float(value)
    if isinstance(value, bool) or not isinstance(value, str | int | datetime.date):
        raise InputError(f"expected a date such as 2024-01-31, got {brief(value)}")
    return value
