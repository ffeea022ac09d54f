"""GeoJSON points as a table: a column per property, and one of WKT."""

import re
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import parse_json, read_text
from jaxopt_cmfl.io.tables.grid import Grid, Unusable, label_of
from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.limits import MAX_CUSTOMERS, check_cells
from jaxopt_cmfl.model.values import fault

SUFFIXES = (".geojson", ".json")

_WGS84 = "4326"


def read_geojson(path: Path) -> Grid:
    """Its rows are numbered as its features, from 1."""
    text = read_text(path)
    with located(path):
        data = parse_json(text, path)
        kind = data.get("type") if isinstance(data, dict) else None
        features = (
            [data] if kind == "Feature" else kind == "FeatureCollection" and data.get("features")
        )
        if not isinstance(features, list):
            raise InputError("expected a GeoJSON FeatureCollection of points")
        if len(features) > MAX_CUSTOMERS:
            raise InputError(f"{len(features):,} features is over the limit of {MAX_CUSTOMERS:,}")
        system, rows = _reference_system(data.get("crs")), []
        for number, feature in enumerate(features, 1):
            with located(f"feature {number}"):
                rows.append(_row(feature, system))
    header = list(dict.fromkeys(key for row in rows for key in row))
    check_cells(str(path), len(header) * len(rows))
    grid = Grid.of(
        str(path), enumerate([header, *([row.get(key) for key in header] for row in rows)])
    )
    grid.has_geometry = True
    return grid


def _reference_system(crs: Any) -> str:
    """RFC 7946 has only degrees, but GIS programs still write the older `crs` for a projection."""
    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = properties.get("name") if isinstance(properties, dict) else None
    return (
        match[0] if isinstance(name, str) and (match := re.search(r"\w+$", name[-40:])) else _WGS84
    )


def _row(feature: Any, system: str) -> dict[str, Any]:
    if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
        raise InputError(f"expected a Feature with properties, got {brief(feature)}")
    row = {
        key: Unusable(f"expected one value, got {brief(value)}")
        if isinstance(value, list | dict)
        else value
        for key, value in (feature.get("properties") or {}).items()
        if label_of(key) != "geometry"
    }
    if isinstance(feature.get("id"), str | int) and "id" not in map(label_of, row):
        row["id"] = feature["id"]
    x, y = _point(feature.get("geometry"))
    return row | {"geometry": f"SRID={system};POINT ({x!r} {y!r})"}


def _point(geometry: Any) -> tuple[float, float]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    point = geometry.get("coordinates") if kind in ("Point", "MultiPoint") else None
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        point = point[0]
    if point is None:
        raise InputError(f"expected a Point, got {brief(kind)}; export points, such as centroids")
    if (
        not isinstance(point, list)
        or len(point) < 2
        or any(fault(each, "coordinate") for each in point[:2])
    ):
        raise InputError(f"expected one longitude and latitude, got {brief(point)}")
    return float(point[0]), float(point[1])
