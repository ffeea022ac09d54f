"""Where sites and customers are: two columns of numbers, or one of WKT points."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table, text_of
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.reference_systems import ReferenceSystem, from_code
from jaxopt_cmfl.model.errors import InputError, brief, note
from jaxopt_cmfl.model.geography import (
    DEGREES,
    KM_PER_UNIT,
    MOST_DEGREES,
    could_be_degrees,
    straight_distances,
)
from jaxopt_cmfl.model.values import fault
from rounding.runtime.arrays import Floats

PAIRS = (("x", "y"), ("longitude", "latitude"))
GEOMETRY = ("geometry", "wkt", "geom", "the_geom", "wkt_geom", "point", "shape", "location")

_BLOCK_PAIRS = 2**20
_MERCATOR_RADIUS_M = 6_378_137
_SAME_UNIT = 1e-4  # relative; there are several feet
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_POINT = re.compile(
    rf"(?:srid=(\w+);)?\s*(?:multi)?point\s*z?m?\s*\(+\s*({_NUMBER})\s+({_NUMBER})(?:\s+{_NUMBER}){{0,2}}\s*\)+",
    re.IGNORECASE,
)
_LONGEST = 200


class Points(NamedTuple):
    values: Floats  # [place, x or y]
    on_globe: bool
    system: ReferenceSystem | None = None  # where the file names one


def point_column(table: Table) -> int | None:
    """Under a usual header. One that holds other shapes is left alone."""
    for column in table.find_all(*GEOMETRY):
        fits = list(map(is_point, table.cells(column)))
        if all(fits):
            return column
        if any(fits):
            note(
                str(
                    table.error(fits.index(False), column, "is no point, so the column is not used")
                )
            )
    return None


def read_points(
    table: Table, columns: Mapping[str, int], given: Mapping[str, Any], unit: str | None
) -> Points | None:
    """`unit` is the `coordinate_unit`, if it is set."""
    if "geometry" in columns:
        return from_wkt(table, columns["geometry"], unit)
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


def is_point(cell: Any) -> bool:
    return bool(_match_point(cell))


def _match_point(cell: Any) -> re.Match[str] | None:
    return _POINT.fullmatch(text_of(cell)[:_LONGEST])


def from_wkt(table: Table, column: int, unit: str | None) -> Points:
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
    code, could_be = systems.pop(), could_be_degrees(values)
    system = from_code(code) if code else table.grid.systems.get(table.header[column])
    is_geographic = system.is_geographic if system else None
    if unit not in (None, DEGREES) and is_geographic and could_be:
        raise table.error(None, column, f"is in degrees, but coordinate_unit is {unit!r}")
    if system and system.is_web_mercator:  # its metres are stretched away from the equator
        east, north = values.T / _MERCATOR_RADIUS_M
        north = 2 * np.arctan(np.tanh(north / 2))
        note(f"{table.grid.place}: its points are in Web Mercator, so they are turned into degrees")
        return _checked(table, [column] * 2, Points(np.degrees([east, north]).T, on_globe=True))
    if unit is None and is_geographic is None and could_be:
        note(f"{table.grid.place}: its points are taken as degrees; if not, set coordinate_unit")
    on_globe = unit == DEGREES if unit else could_be if is_geographic is None else is_geographic
    return _checked(table, [column] * 2, Points(values, on_globe, system))


def _checked(table: Table, columns: list[int], points: Points) -> Points:
    for row, axis in np.argwhere(points.on_globe & (np.abs(points.values) > MOST_DEGREES)):
        raise table.error(row, columns[axis], why_no_degrees(points.values[row, axis], axis))
    return points


def why_no_degrees(value: float, axis: int) -> str:
    hint = (
        "are the columns swapped?"
        if abs(value) <= 180
        else "for projected x and y, set coordinate_unit"
    )
    return f"{value:g} is not a {PAIRS[1][axis]} in degrees; {hint}"


def km_per_unit(source: str, points: Points, plane: str | None) -> float | None:
    """Of points on a plane: by the unit that is set, or by their reference system, if any."""
    system = points.system
    own = system and system.km_per_unit
    if system and own and plane and abs(own / KM_PER_UNIT[plane] - 1) > _SAME_UNIT:
        raise InputError(
            f"{source}: the unit of its reference system {system.code} is {1000 * own:g} m, but "
            f"{plane!r} is set; leave that out"
        )
    if system and not (own or plane):
        raise InputError(
            f"{source}: the unit of its reference system {system.code} is not known; set "
            'coordinate_unit, or for an EPSG code run: pip install "jaxopt-cmfl[gis]"'
        )
    return KM_PER_UNIT[plane] if plane else own


def between(here: Points, there: Points) -> Floats:
    """By great circle in km, or on the plane in the coordinates' unit."""
    distances = np.empty((len(here.values), len(there.values)))
    size = max(_BLOCK_PAIRS // len(there.values), 1)
    for rows in (slice(first, first + size) for first in range(0, len(distances), size)):
        start, end = here.values[rows].T[:, :, None], there.values.T[:, None]
        distances[rows] = straight_distances(start, end, on_globe=here.on_globe)
    return distances
