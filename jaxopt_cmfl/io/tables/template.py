"""A small invented case, written in each form of tables for users to copy."""

from pathlib import Path

import numpy as np

from jaxopt_cmfl.io.output import check_target, replacing, writing
from jaxopt_cmfl.io.tables.log_template import log_files
from jaxopt_cmfl.io.tables.writing import write_tables
from jaxopt_cmfl.model.errors import InputError, import_extra
from jaxopt_cmfl.model.result import Row

_CASE = """\
# A number is the value for every row; text is the header of the column that holds it.
format = 1
name = "example"

[sites]
file = "depots.csv"
name = "Depot"
longitude = "Lon"
latitude = "Lat"
opening_cost = "Daily rent"
capacity = 9
subsource_capacity = 3
subsource_cost = 8
min_customers = 2
outside_cost = 25

[customers]
file = "clients.csv"
name = "Client"
longitude = "Lon"
latitude = "Lat"
probability = "Order rate"

# Plan for these days. Without this section, each customer asks with its probability.
[history]
file = "orders.csv"
date = "Delivered"
customer = "Client"
quantity = "Pallets"

# A pair with no row is forbidden. Without this section, distances come from the coordinates.
[distances]
file = "roads.csv"
site = "From"
customer = "To"
value = "Metres"
unit = "m"

[allocation_cost]
per_km = 2

[service_cost]
per_km = 3

# There is no [site_distances] section, so this is per great-circle km.
[transfer_cost]
fixed = 5
per_km = 2
"""
_SITES = {
    "Northgate": (4.885, 52.398, 52),
    "Harbour": (4.838, 52.381, 45),
    "Old Town": (4.897, 52.370, 80),
    "Eastfield": (4.945, 52.358, 48),
    "Southpark": (4.872, 52.340, 55),
}
_CUSTOMERS = 32
_FARTHEST_METRES = 8000
_YEAR, _LATER = ("2025-01-01", "2026-01-01"), "2025-10-01"  # the later orders are to test a plan on
_SETTINGS = {
    "name": "example",
    "distance_unit": "m",
    "allocation_cost_per_km": 2,
    "service_cost_per_km": 3,
    "transfer_cost": 5,
    "transfer_cost_per_km": 2,
}


def write_templates(paths: list[Path], log_folder: Path | None = None, *, overwrite: bool) -> None:
    """Each path is a workbook, a case file or a folder for CSV files. All are the same instance.

    `log_folder` gets another: a raw log of orders.
    """
    ours, theirs = _tables()
    files: dict[Path, dict[str, list[Row]] | bytes] = {}
    for path in paths:
        if path.suffix.lower() == ".xlsx":
            import_extra("openpyxl", "tables")
            files[path] = ours
        elif path.suffix.lower() == ".csv":
            raise InputError(f"{path}: the CSV template is several files; give a folder's name")
        else:
            is_case = path.suffix.lower() == ".toml"
            folder, tables = (path.parent, theirs) if is_case else (path, ours)
            files |= {folder / f"{name}.csv": {name: rows} for name, rows in tables.items()}
            files |= {path: _CASE.encode()} if is_case else {}
    if log_folder:
        files |= {log_folder / name: content for name, content in log_files().items()}
    for file in files:
        with writing(file.parent):
            file.parent.mkdir(parents=True, exist_ok=True)
        check_target(file, overwrite=overwrite)
    for file, content in files.items():
        if isinstance(content, bytes):
            with replacing(file, overwrite=overwrite) as draft:
                draft.write_bytes(content)
        else:
            write_tables(content, file, overwrite=overwrite)


def _tables() -> tuple[dict[str, list[Row]], dict[str, list[Row]]]:
    """The case with our headers, and with headers of the kind that users have."""
    draw = np.random.RandomState(3)
    homes = (draw.uniform((4.83, 52.335), (4.955, 52.402), (_CUSTOMERS, 2))).round(4).tolist()
    chances = draw.choice([0.4, 0.5, 0.6, 0.7, 0.8, 0.9], _CUSTOMERS).tolist()
    customers = [
        (f"C{at + 1:03}", *home, chance)
        for at, (home, chance) in enumerate(zip(homes, chances, strict=True))
    ]
    sites: list[tuple] = [(name, *rest) for name, rest in _SITES.items()]
    roads = [
        (
            site[0],
            customer[0],
            round(
                1300 * float(np.hypot(68 * (site[1] - customer[1]), 111 * (site[2] - customer[2])))
            ),
        )
        for site in sites
        for customer in customers
    ]
    roads = [road for road in roads if road[2] <= _FARTHEST_METRES]

    orders = _orders(draw, customers)
    earlier = [order for order in orders if order[0] < _LATER]

    def rows(header: str, values: list[tuple], **constants: int) -> list[Row]:
        return [dict(zip(header.split(","), row, strict=True)) | constants for row in values]

    ours = {
        "sites": rows(
            "name,longitude,latitude,opening_cost",
            sites,
            capacity=9,
            subsource_capacity=3,
            subsource_cost=8,
            min_customers=2,
            outside_cost=25,
        ),
        "customers": rows("name,longitude,latitude,probability", customers),
        "distances": rows("site,customer,distance", roads),
        "history": rows("date,customer,quantity", earlier),
        "settings": rows("setting,value", list(_SETTINGS.items())),
    }
    theirs = {
        "depots": rows("Depot,Lon,Lat,Daily rent", sites),
        "clients": rows(
            "Client,Lon,Lat,Order rate", [(*row[:3], f"{row[3]:.0%}") for row in customers]
        ),
        "roads": rows("From,To,Metres", roads),
        "orders": rows("Delivered,Client,Pallets", earlier),
        "later-orders": rows("date,customer,quantity", orders[len(earlier) :]),
    }
    return ours, theirs


def _orders(draw: np.random.RandomState, customers: list[tuple]) -> list[tuple]:
    """A year's working days, some of them busy for everyone."""
    days = np.arange(*_YEAR, dtype="datetime64[D]")
    return [
        (str(day), name, int(draw.choice([1, 1, 1, 2, 3])))
        for day, bustle in zip(days, draw.uniform(0.7, 1.3, len(days)), strict=True)
        for name, _, _, chance in customers
        if np.is_busday(day) and draw.random_sample() < chance * bustle
    ]
