"""The table of sites or of customers: names, coordinates, and a value per row for each field."""

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Grid, Table, is_blank, label_counter, label_of, text_of
from jaxopt_cmfl.io.tables.numbers import holds, read_numbers
from jaxopt_cmfl.model.errors import InputError, brief, note
from jaxopt_cmfl.model.fields import FIELDS, Kind, kind_of
from jaxopt_cmfl.model.instance import Instance
from rounding.runtime.arrays import Floats

_EARTH_RADIUS_KM = 6371.0088  # the mean

# Other headers that are taken for a column.
_ALIASES = {
    "longitude": ("lon", "long", "lng"),
    "latitude": ("lat",),
    "requests": ("request",),
}
# Tables may have used these headers for something else before they were fields.
_LATER_FIELDS = ("demand", "outside_cost", "hard_capacity")
_COORDINATES = (("x", "y"), ("longitude", "latitude"))


def fields_of(noun: str) -> list[str]:
    return [name for name, field in FIELDS.items() if field.axes == (f"{noun}s",)]


def keys_of(noun: str) -> list[str]:
    return ["name", *fields_of(noun), *(key for pair in _COORDINATES for key in pair)]


def name_labels(noun: str) -> tuple[str, ...]:
    return noun, f"{noun}_name", f"{noun}_id"


class Places(NamedTuple):
    noun: str  # "site" or "customer"
    source: str
    names: list[str]
    values: dict[str, Any]
    coordinates: Floats | None
    on_globe: bool


def places_of(instance: Instance, noun: str) -> Places:
    names = [text_of(name) for name in getattr(instance, f"{noun}_names")]
    return Places(noun, f"instance {brief(instance.name)}", names, {}, None, on_globe=False)


def read_places(
    noun: str, grid: Grid, given: Mapping[str, Any], *, is_strict: bool, has_sizes: bool
) -> Places:
    """`given` has a column's header or a constant for some keys. Others go by their own name."""
    labels = {key: (key, *_ALIASES.get(key, ())) for key in keys_of(noun)}
    labels["name"] = ("name", *name_labels(noun), "id")
    labels |= {key: (value,) for key, value in given.items() if isinstance(value, str)}
    table = _under_header(grid, [label for options in labels.values() for label in options])
    columns, values = {}, {}
    for key, options in labels.items():
        if key in given and not isinstance(given[key], str):
            values[key] = given[key]
            if (column := table.find(key)) is not None:
                note(
                    str(
                        table.error(
                            None,
                            column,
                            f"is not used, as {key} is set to {given[key]} for every {noun}",
                        )
                    )
                )
        elif (
            column := table.require(*options)
            if key in given or key == "name"
            else table.find(*options)
        ) is not None:
            columns[key] = column
    table.check_rows()
    for key in [key for key in _LATER_FIELDS if key in columns and key not in given]:
        column, kind = columns[key], FIELDS[key].kind
        if list(columns.values()).count(column) > 1:
            del columns[key]
        elif not _mostly_holds(table.cells(column), kind):
            del columns[key], labels[key]
            what = "no numbers, or few, so it is not used"
            if kind == "flag":
                what = "no yes or no, so it is not used; amounts go under capacity"
            note(str(table.error(None, column, f"holds {what}")))
    _check_unused(
        table,
        columns,
        [key for key in labels if key not in columns and key not in values],
        is_strict=is_strict,
    )
    names = table.unique_texts(columns["name"])
    table.check_no_total(columns["name"])
    if label_of(names[0]) in map(label_of, labels["name"]):
        raise table.error(
            0,
            columns["name"],
            f"{brief(names[0])} looks like the header; delete the title above it",
        )
    table.amount_columns = [columns[key] for key in fields_of(noun) if key in columns]
    for key in fields_of(noun):
        if key in columns:
            kind = kind_of(key, has_sizes=has_sizes)
            values[key] = read_numbers(
                table, [columns[key]], kind, 0.0 if kind == "flag" else None
            )[:, 0]
    return Places(noun, grid.place, names, values, *_coordinates(table, columns, given))


def _mostly_holds(cells: list[Any], kind: Kind) -> bool:
    """A slip among numbers is an error, and a number among words is none."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(holds(cell, kind) for cell in filled) > len(filled)


def _under_header(grid: Grid, labels: list[str]) -> Table:
    count = label_counter(labels)
    # A title such as 'Sites' may match a label too, but the real header is fuller.
    table = grid.table(
        lambda row: count(row) and 1000 * count(row) + sum(not is_blank(cell) for cell in row)
    )
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        if number != table.header_number and count(row) > 1:
            raise InputError(
                f"{grid.place}: rows {min(number, table.header_number)} and "
                f"{max(number, table.header_number)} both look like a header; keep one table here"
            )
    return table


def _check_unused(
    table: Table, used: Mapping[str, int], missing: list[str], *, is_strict: bool
) -> None:
    """A misspelt header would silently give its field the default."""
    unused = [at for at, text in enumerate(table.header) if text and at not in used.values()]
    long_keys = [key for key in missing if len(key) > 1]
    remedy = "name it {!r}" if is_strict else "set {} to its header"
    for column in unused:
        label = label_of(table.header[column])[:100]
        close = difflib.get_close_matches(label, long_keys, 1, 0.8)
        close = close or [key for key in long_keys if label.startswith(f"{key}_")]
        if close and is_strict and close[0] not in _LATER_FIELDS:
            raise table.error(
                None,
                column,
                f"unknown column; name it {close[0]!r}, or something else if it is not that",
            )
        if close:
            note(
                str(table.error(None, column, f"is not used; to use it, {remedy.format(close[0])}"))
            )
    if unused:
        note(
            f"{table.grid.place}: columns not used: "
            + ", ".join(brief(table.header[at]) for at in unused[:20])
        )


def _coordinates(
    table: Table, columns: Mapping[str, int], given: Mapping[str, Any]
) -> tuple[Floats | None, bool]:
    pairs = [pair for pair in _COORDINATES if pair[0] in given or pair[1] in given]
    pairs = pairs or [pair for pair in _COORDINATES if pair[0] in columns or pair[1] in columns]
    if not pairs:
        return None, False
    if len(pairs) > 1:
        raise InputError(
            f"{table.grid.place}: has both x and y and longitude and latitude; keep one pair"
        )
    on_globe = pairs[0][0] == "longitude"
    both = [columns[key] if key in columns else table.require(key) for key in pairs[0]]
    points = read_numbers(table, both, "coordinate", is_small=on_globe)
    for row, axis in np.argwhere(on_globe & (np.abs(points) > (360, 90))):
        raise table.error(
            row,
            both[axis],
            f"{points[row, axis]:g} is not a {pairs[0][axis]} in degrees; are the columns swapped?",
        )
    return points, on_globe


def distances_between(sites: Places, others: Places) -> Floats:
    """In km: by great circle, or on the plane with coordinates taken as km."""
    if sites.coordinates is None or others.coordinates is None:
        lacking = sites if sites.coordinates is None else others
        table = "site_distances" if others is sites else "distances"
        raise InputError(f"a cost per km needs a {table} table, or coordinates in {lacking.source}")
    if sites.on_globe != others.on_globe:
        raise InputError(f"{sites.source} and {others.source} have different kinds of coordinates")
    here, there = sites.coordinates.T[:, :, None], others.coordinates.T[:, None]
    if not sites.on_globe:
        return np.asarray(np.hypot(*(here - there)))
    (east, north), (to_east, to_north) = np.radians(here), np.radians(there)
    haversine = (
        np.sin((to_north - north) / 2) ** 2
        + np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    )
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))))
