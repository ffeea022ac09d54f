"""A plan as GeoJSON (RFC 7946): sites and customers as points, and assignments as lines."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from jaxopt_cmfl.io.output import replacing
from jaxopt_cmfl.model.errors import InputError, note
from jaxopt_cmfl.model.geography import could_be_degrees, looks_like_degrees
from jaxopt_cmfl.model.instance import Instance, on_globe
from jaxopt_cmfl.model.result import Row

SUFFIX = ".geojson"

Position = list[float]


def check_mappable(instance: Instance, path: Path) -> None:
    for field in "site_coordinates", "customer_coordinates":
        if (points := getattr(instance, field)) is None:
            raise InputError(f"{path}: GeoJSON needs {field}, and the instance has none")
        if on_globe(instance) is False or not could_be_degrees(points):
            raise InputError(
                f"{path}: GeoJSON needs longitude and latitude, but {field} are on a plane; give "
                "them in degrees, or write a .csv file and join it by name"
            )


def write_geojson(
    instance: Instance,
    sites: Sequence[Row],
    customers: Sequence[Row],
    path: Path,
    *,
    overwrite: bool,
) -> None:
    """The rows are each place's properties. A customer's has its `site`, if there is a plan."""
    check_mappable(instance, path)
    points = np.concatenate(
        [np.asarray(instance.site_coordinates), np.asarray(instance.customer_coordinates)]
    )
    if not (on_globe(instance) or looks_like_degrees(points)):
        note(
            f"{path}: the coordinates are written as longitude and latitude, though they may not be"
        )
    longitude = points[:, 0]
    points[:, 0] = np.where(np.abs(longitude) > 180, (longitude + 180) % 360 - 180, longitude)
    features = map(orjson.dumps, _features(instance, sites, customers, points.tolist()))
    with replacing(path, overwrite=overwrite) as draft:
        draft.write_bytes(
            b'{"type":"FeatureCollection","features":[\n%s\n]}\n' % b",\n".join(features)
        )


def _features(
    instance: Instance, sites: Sequence[Row], customers: Sequence[Row], points: list[Position]
) -> Iterator[dict[str, Any]]:
    site_at = dict(zip(instance.site_names, points, strict=False))
    homes = points[instance.num_sites :]
    for name, row in zip(instance.site_names, sites, strict=True):
        yield _feature("site", name, row, "Point", site_at[name])
    for name, row, home in zip(instance.customer_names, customers, homes, strict=True):
        yield _feature("customer", name, row, "Point", home)
    for name, row, home in zip(instance.customer_names, customers, homes, strict=True):
        if "site" in row:
            yield _feature("assignment", name, row, *_line(site_at[row["site"]], home))


def _feature(kind: str, name: str, row: Row, shape: str, coordinates: Any) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": {"kind": kind, "name": name, **row},
    }


def _line(start: Position, end: Position) -> tuple[str, Any]:
    """One that crosses the antimeridian is cut there."""
    if abs(start[0] - end[0]) <= 180:
        return "LineString", [start, end]
    edge = 180.0 if start[0] > 0 else -180.0
    share = (edge - start[0]) / ((end[0] + 2 * edge - start[0]) or 1.0)
    latitude = start[1] + share * (end[1] - start[1])
    return "MultiLineString", [[start, [edge, latitude]], [[-edge, latitude], end]]
