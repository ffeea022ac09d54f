"""What a coordinate reference system (CRS) says of its points: degrees, or a unit of length."""

import importlib.util
from typing import Any, NamedTuple

from jaxopt_cmfl.model.errors import import_extra

_GEOGRAPHIC = ("4326", "4269", "4258", "4283", "4979", "CRS84")
_WEB_MERCATOR = ("3857", "900913", "102100")


class ReferenceSystem(NamedTuple):
    code: str  # such as 27700; or else its name
    is_geographic: bool | None = None  # None if that is not known
    km_per_unit: float | None = None  # of a projection

    @property
    def is_web_mercator(self) -> bool:
        return self.code in _WEB_MERCATOR


def from_code(code: str) -> ReferenceSystem:
    """Only pyproj knows what an EPSG code stands for."""
    if code in (*_GEOGRAPHIC, *_WEB_MERCATOR):
        return ReferenceSystem(code, is_geographic=code in _GEOGRAPHIC)
    if not (code.isdecimal() and importlib.util.find_spec("pyproj")):
        return ReferenceSystem(code)
    pyproj = import_extra("pyproj", "gis")
    try:
        return from_description(pyproj.CRS.from_epsg(code).to_json_dict())
    except pyproj.exceptions.CRSError:  # another authority's
        return ReferenceSystem(code)


def from_description(crs: Any) -> ReferenceSystem:
    """From PROJJSON, as GeoPandas and GeoParquet have it."""
    if not isinstance(crs, dict):
        return from_code(str(crs).rpartition(":")[2])
    if inner := crs.get("source_crs") or next(iter(crs.get("components", ())), None):
        return from_description(inner)  # beside a shift of datum, or a height
    code = str(crs.get("id", {}).get("code", crs.get("name")))
    if code == "unknown":  # made from parameters, which are all that tells two of them apart
        parameters = crs.get("conversion", {}).get("parameters", ())
        code += str([each.get("value") for each in parameters])
    unit = crs.get("coordinate_system", {}).get("axis", [{}])[0].get("unit")
    if isinstance(unit, dict) and unit.get("type") == "LinearUnit":
        return ReferenceSystem(
            code, is_geographic=False, km_per_unit=unit["conversion_factor"] / 1e3
        )
    if unit == "metre":
        return ReferenceSystem(code, is_geographic=False, km_per_unit=1e-3)
    return ReferenceSystem(code, is_geographic=True if unit == "degree" else None)
