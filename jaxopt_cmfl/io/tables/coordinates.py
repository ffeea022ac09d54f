"""Where sites and customers are: two columns of numbers, or one of WKT points."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table, text_of
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.units import DEGREES
from jaxopt_cmfl.model.errors import InputError, brief, note
from jaxopt_cmfl.model.fields import fault
from jaxopt_cmfl.model.geography import MOST_DEGREES, could_be_degrees
from rounding.runtime.arrays import Floats

PAIRS = (("x", "y"), ("longitude", "latitude"))
GEOMETRY = ("geometry", "wkt", "geom", "the_geom", "wkt_geom", "point", "shape", "location")
GEOGRAPHIC = ("4326", "4269", "4258", "4283", "4979", "CRS84")  # reference systems in degrees

_EARTH_RADIUS_KM = 6371.0088  # the mean
_WEB_MERCATOR, _MERCATOR_RADIUS_M = ("3857", "900913", "102100"), 6_378_137
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_POINT = re.compile(
    rf"(?:srid=(\w+);)?\s*(?:multi)?point\s*z?m?\s*\(+\s*({_NUMBER})\s+({_NUMBER})(?:\s+{_NUMBER}){{0,2}}\s*\)+",
    re.IGNORECASE,
)
_LONGEST = 200


class Points(NamedTuple):
    values: Floats  # [place, x or y]
    on_globe: bool
    system: str | None = None  # of reference, where the file names one


def point_column(table: Table) -> int | None:
    """Under a usual header. One that holds other shapes is left alone."""
    for column in table.find_all(*GEOMETRY):
        is_point = [bool(_match_point(cell)) for cell in table.cells(column)]
        if all(is_point):
            return column
        if any(is_point):
            note(
                str(
                    table.error(
                        is_point.index(False), column, "is no point, so the column is not used"
                    )
                )
            )
    return None


def read_points(
    table: Table, columns: Mapping[str, int], given: Mapping[str, Any], unit: str | None
) -> Points | None:
    """`unit` is the `coordinate_unit`, if it is set."""
    if "geometry" in columns:
        return _from_wkt(table, columns["geometry"], unit)
    pairs = [pair for pair in PAIRS if pair[0] in given or pair[1] in given]
    pairs = pairs or [pair for pair in PAIRS if pair[0] in columns or pair[1] in columns]
    if not pairs:
        return None
    if len(pairs) > 1:
        raise InputError(
            f"{table.grid.place}: has both x and y and longitude and latitude; keep one pair"
        )
    both = [columns[key] if key in columns else table.require(key) for key in pairs[0]]
    if pairs[0][0] == "longitude" and unit not in (None, DEGREES):
        raise table.error(None, both[0], f"is in degrees, but coordinate_unit is {unit!r}")
    on_globe = pairs[0][0] == "longitude" or unit == DEGREES
    values = read_numbers(table, both, "coordinate", is_small=on_globe)
    return _checked(table, both, Points(values, on_globe))


def _match_point(cell: Any) -> re.Match[str] | None:
    return _POINT.fullmatch(text_of(cell)[:_LONGEST])


def _from_wkt(table: Table, column: int, unit: str | None) -> Points:
    values, systems = np.empty((len(table.rows), 2)), set()
    for row, cell in enumerate(table.cells(column)):
        if not (match := _match_point(cell)):
            raise table.error(
                row, column, f"expected a point such as POINT (4.9 52.4), got {brief(cell)}"
            )
        values[row] = point = float(match[2]), float(match[3])
        if problem := fault(max(point, key=abs), "coordinate"):
            raise table.error(row, column, problem)
        systems.add(match[1])
    if len(systems) > 1:
        raise table.error(None, column, "has points in several reference systems")
    system, could_be = systems.pop(), could_be_degrees(values)
    if unit is not None and (unit != DEGREES and system in GEOGRAPHIC and could_be):
        raise table.error(None, column, f"is in degrees, but coordinate_unit is {unit!r}")
    if system in _WEB_MERCATOR:  # its metres are stretched away from the equator
        east, north = values.T / _MERCATOR_RADIUS_M
        north = 2 * np.arctan(np.tanh(north / 2))
        note(f"{table.grid.place}: its points are in Web Mercator, so they are turned into degrees")
        return _checked(table, [column] * 2, Points(np.degrees([east, north]).T, on_globe=True))
    if unit is None and system not in GEOGRAPHIC and could_be:
        note(f"{table.grid.place}: its points are taken as degrees; if not, set coordinate_unit")
    on_globe = unit == DEGREES if unit else system in GEOGRAPHIC or could_be
    return _checked(table, [column] * 2, Points(values, on_globe, system))


def _checked(table: Table, columns: list[int], points: Points) -> Points:
    for row, axis in np.argwhere(points.on_globe & (np.abs(points.values) > MOST_DEGREES)):
        value, name = points.values[row, axis], PAIRS[1][axis]
        hint = (
            "are the columns swapped?"
            if abs(value) <= 180
            else "for projected x and y, set coordinate_unit"
        )
        raise table.error(row, columns[axis], f"{value:g} is not a {name} in degrees; {hint}")
    return points


def between(here: Points, there: Points) -> Floats:
    """By great circle in km, or on the plane in the coordinates' unit."""
    start, end = here.values.T[:, :, None], there.values.T[:, None]
    if not here.on_globe:
        return np.asarray(np.hypot(*(start - end)))
    (east, north), (to_east, to_north) = np.radians(start), np.radians(end)
    haversine = (
        np.sin((to_north - north) / 2) ** 2
        + np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    )
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))))
