"""An instance's fields: their names, shapes and ranges."""

import math
from typing import Literal, NamedTuple

from jaxopt_cmfl.model.geography import COORDINATE_UNITS, DISTANCE_UNITS
from jaxopt_cmfl.model.limits import MAX_COST, MAX_WHOLE

Kind = Literal["cost", "amount", "count", "chance", "flag", "coordinate", "weight"]


class Field(NamedTuple):
    axes: tuple[str, ...]
    kind: Kind


FIELDS = {
    "opening_cost": Field(("sites",), "cost"),
    "min_customers": Field(("sites",), "count"),
    "capacity": Field(("sites",), "count"),
    "subsource_capacity": Field(("sites",), "count"),
    "subsource_cost": Field(("sites",), "cost"),
    "must_open": Field(("sites",), "flag"),
    "probability": Field(("customers",), "chance"),
    "requests": Field(("customers",), "flag"),
    "allocation_cost": Field(("sites", "customers"), "cost"),
    "service_cost": Field(("sites", "customers"), "cost"),
    "transfer_cost": Field(("sites", "sites"), "cost"),
    "site_coordinates": Field(("sites", "coordinates"), "coordinate"),
    "customer_coordinates": Field(("customers", "coordinates"), "coordinate"),
    "demand": Field(("customers",), "amount"),
    "history": Field(("days", "customers"), "amount"),
    "outside_cost": Field(("sites",), "cost"),
    "hard_capacity": Field(("sites",), "flag"),
    "min_open_sites": Field((), "count"),
    "max_open_sites": Field((), "count"),
    "must_close": Field(("sites",), "flag"),
    "max_customers": Field(("sites",), "count"),
    "min_load": Field(("sites",), "amount"),
    "max_overflow_chance": Field(("sites",), "chance"),
    "distances": Field(("sites", "customers"), "cost"),
}
# No plan and no cost depends on these, nor on the units.
DESCRIPTIVE = ("site_coordinates", "customer_coordinates", "distances")
UNITS = {"distance_unit": DISTANCE_UNITS, "coordinate_unit": COORDINATE_UNITS}
POSED = [name for name in FIELDS if name not in DESCRIPTIVE]
# What a site has if it has no such limit. Null in a list, or a blank cell, stands for it.
UNLIMITED = {"max_customers": math.inf, "min_load": 0.0, "max_overflow_chance": 1.0}
CAPACITIES = ("capacity", "subsource_capacity")  # amounts, where there is a demand or a history
NAME_FIELDS = {"site_names": "sites", "customer_names": "customers"}

RANGES = {
    "cost": (0, MAX_COST),
    "amount": (0, MAX_WHOLE),
    "count": (0, MAX_WHOLE),
    "chance": (0, 1),
    "flag": (0, 1),
    "coordinate": (-MAX_COST, MAX_COST),
    "weight": (-MAX_COST, MAX_COST),
}


def kind_of(name: str, *, has_sizes: bool) -> Kind:
    return "amount" if has_sizes and name in CAPACITIES else FIELDS[name].kind


def may_forbid(name: str, *, has_outside: bool) -> bool:
    """Whether null or inf in this field forbids a pair or a route, or is an unknown distance."""
    is_of_pairs = name in ("allocation_cost", "service_cost", "distances")
    return is_of_pairs or (has_outside and name == "transfer_cost")
