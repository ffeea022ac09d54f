"""A history of amounts, from wherever the user has it, as a [day, customer] array."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.results import read_objects
from jaxopt_cmfl.io.tables.logs.days import History
from jaxopt_cmfl.io.tables.logs.finding import find_files, is_path, listed, sources_of
from jaxopt_cmfl.io.tables.logs.layouts import read_sources
from jaxopt_cmfl.io.tables.logs.settings import PERIOD_KEYS, LogSettings, checked_setting
from jaxopt_cmfl.io.tables.places import places_of
from jaxopt_cmfl.model.errors import InputError, counted, located, note, without_notes
from jaxopt_cmfl.model.instance import Instance, provenance_of
from jaxopt_cmfl.model.typed_values import frame_values
from jaxopt_cmfl.model.values import as_plain, to_days
from rounding.runtime.arrays import Floats

_JSON = (".json", ".jsonl")


class DayOptions(NamedTuple):
    """What a command's options, or a function's, say about the history."""

    source: Any  # in place of the instance's own; or None
    settings: Mapping[str, Any]  # by their keys in a case file

    @classmethod
    def of(
        cls,
        source: Any = None,
        empty_days: str | None = None,
        date_order: str | None = None,
        since: Any = None,
        until: Any = None,
        skip: Any = None,
    ) -> "DayOptions | None":
        given = {
            "empty_days": empty_days,
            "date_order": date_order,
            "from": since,
            "until": until,
            "skip": skip,
        }
        settings = {}
        for key in [key for key, value in given.items() if value is not None and value != ""]:
            with located(key):
                settings[key] = checked_setting(key, as_plain(given[key]))
        return cls(source, settings) if settings or source is not None else None

    @property
    def period(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key in PERIOD_KEYS}

    @property
    def tables(self) -> list[Any] | None:
        """Its files or DataFrames, unless it is an array or JSON."""
        sources = listed(self.source)
        return None if sources and any(map(_is_json, sources)) else sources

    def files(self) -> list[Path]:
        with without_notes():
            return find_files(list(filter(is_path, listed(self.source) or ())))


def _is_json(source: Any) -> bool:
    return is_path(source) and Path(source).suffix.lower() in _JSON


def read_history(
    instance: Instance,
    source: Any,
    *,
    empty_days: str | None = None,
    date_order: str | None = None,
    since: Any = None,
    until: Any = None,
    skip: Sequence[str] | None = None,
) -> Floats:
    """Read the amounts that an instance's customers asked for, for its `history`.

    If the instance came from tables, the source is read as they read their own history, but for
    `from` and `until`.

    Args:
        instance: the one whose customers the source names.
        source: a file, a pattern, a folder or a DataFrame, or a list of them; or an array. It has
            a row per day and a column per customer, or a row per order with the columns date,
            customer and optionally quantity.
        empty_days: for dates with no order: "skip" by default, or "zero" to count them as days.
        date_order: "day-first", "month-first" or "year-first", if the dates do not show it.
        since: the first date to keep.
        until: the last.
        skip: the rows to leave out and count: "blank", "unreadable", "negative" or "unknown".

    Returns:
        An array with a row per day and a column per customer.

    Raises:
        InputError: it cannot be read; the message names the file, the cell and the cause.
        CmflError: an extra is missing.
    """
    options = DayOptions.of(source, empty_days, date_order, since, until, skip)
    return read_days(instance, options or DayOptions(None, {})).amounts


def read_days(instance: Instance, options: DayOptions) -> History:
    history = _read(instance, options)
    limit = instance.num_customers  # which files have for no limit
    if (instance.replace(demand=1).capacity == limit).all() and history.amounts.sum(
        axis=1
    ).max() > limit:
        note(f"every capacity is {limit}, which now limits amounts; leave it out for no limit")
    return history


def _read(instance: Instance, options: DayOptions) -> History:
    customers, source = places_of(instance, "customer"), options.source
    is_numbered = hasattr(source, "iloc") and list(getattr(source, "columns", ())) == list(
        range(instance.num_customers)
    )
    if is_numbered and "0" not in customers.names:
        source = frame_values(source)
    elif tables := options.tables:
        settings = LogSettings(options.settings, provenance_of(instance).log_settings)
        return read_sources(sources_of(tables), customers, settings)
    for key in options.settings:
        raise InputError(f"{key}: is set, but this history has no dates")
    if files := options.files():
        return History(np.concatenate([_from_json(instance, path) for path in files]), None)
    return History(_from_rows(instance, as_plain(source)), None)


def _from_json(instance: Instance, path: Path) -> Floats:
    if not _is_json(path):
        raise InputError(f"{path}: cannot be joined to days from JSON, which have no dates")
    rows = [data for _, data in read_objects(path)]
    with located(path):
        history = _from_rows(instance, rows[0] if path.suffix.lower() == ".json" else rows)
    note(f"{path}: {counted(len(history), 'day')}")
    return history


def _from_rows(instance: Instance, rows: Any) -> Floats:
    if isinstance(rows, np.ndarray):
        rows = rows.astype(float) if rows.dtype == bool else rows
    elif isinstance(rows, list | tuple):
        rows = [
            [int(cell) if isinstance(cell, bool | np.bool_) else cell for cell in row]
            if isinstance(row, list | tuple | np.ndarray)
            else row
            for row in rows
        ]
    return to_days("history", rows, instance.num_customers)
