"""What every form of tables comes down to: grids, and the settings that say how to read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxopt_cmfl.io.tables.distances import UNIT_SETTINGS
from jaxopt_cmfl.io.tables.excerpts import to_list
from jaxopt_cmfl.io.tables.grid import Grid
from jaxopt_cmfl.io.tables.joins import Part
from jaxopt_cmfl.io.tables.logs.blocks import Source
from jaxopt_cmfl.io.tables.logs.orders import Orders
from jaxopt_cmfl.io.tables.logs.settings import CHOICES, PERIOD_KEYS, READING_KEYS, checked_setting
from jaxopt_cmfl.io.tables.places import PLACE, fields_of
from jaxopt_cmfl.io.tables.rule_tables import RULE_TABLES, Stated
from jaxopt_cmfl.io.tables.units import RATES, to_unit
from jaxopt_cmfl.model.errors import InputError, brief, one_of
from jaxopt_cmfl.model.fields import FIELDS, Kind, kind_of
from jaxopt_cmfl.model.geography import COORDINATE_UNITS, DISTANCE_UNITS
from jaxopt_cmfl.model.values import as_plain, fault
from rounding.runtime.arrays import Flags

PLACES = ("sites", "customers")
COSTS = ("allocation_cost", "service_cost", "transfer_cost")
DISTANCES = tuple(UNIT_SETTINGS)
TABLES = (*PLACES, *COSTS, *DISTANCES, "history")
WHOLE = "whole"  # stands for a table in the keys of the instance as a whole
OPEN_SITES = ("min_open_sites", "max_open_sites")
# The keys that choose a table's rows, where its other keys name a column or give a value.
OF_THE_TABLE = {"sites": ("from_customers",), "customers": ("only_with_orders", "skip")}

# The flat keys of a settings table and of `from_frames`: key to (table, key there).
TOP_SETTINGS = {
    **{setting: (table, "unit") for table, setting in UNIT_SETTINGS.items()},
    **{
        key: (WHOLE, key)
        for key in (*OPEN_SITES, "coordinate_unit", "max_distance", "opening_budget")
    },
}
SETTINGS = {
    **{key: (f"{noun}s", key) for noun in ("site", "customer") for key in fields_of(noun)},
    **{cost: (cost, "fixed") for cost in COSTS},
    **{f"{cost}_{rate}": (cost, rate) for rate in RATES for cost in COSTS},
    **{f"{cost}_per_site": (cost, "per_site") for cost in COSTS[:2]},
    **{key: ("history", key) for key in (*READING_KEYS, "date", "customer", "quantity")},
    PLACE: ("sites", PLACE),
    "from_customers": ("sites", "from_customers"),
    "only_with_orders": ("customers", "only_with_orders"),
    "skip_customers": ("customers", "skip"),
    **TOP_SETTINGS,
}
_WORDS = (
    "unit",
    "coordinate_unit",
    *CHOICES,
    *PERIOD_KEYS,
    "skip",
    "fill_down",
    "date",
    "customer",
    "quantity",
    "per_site",
    PLACE,
)
_KINDS: dict[str, Kind] = {"from_customers": "count", "only_with_orders": "flag"}


@dataclass
class Case:
    place: str
    name: str
    grids: dict[str, Grid] = field(default_factory=dict)  # of pairs
    history: list[Source] = field(default_factory=list)
    orders: Orders | None = None  # once its log has been read for its customers
    parts: dict[str, list[Part]] = field(default_factory=lambda: {name: [] for name in PLACES})
    # By table: a column's header or a constant for each key that the user has set.
    options: dict[str, dict[str, Any]] = field(
        default_factory=lambda: {name: {} for name in (*TABLES, WHOLE)}
    )
    rules: dict[str, list[Stated]] = field(default_factory=lambda: {x: [] for x in RULE_TABLES})
    # Its own history's options, if another history took its place.
    usual: dict[str, Any] = field(default_factory=dict)
    period: Mapping[str, Any] = field(default_factory=dict)  # `from` and `until`, over its own
    site_period: Mapping[str, Any] | None = None  # the same, if other days choose the candidates
    unreachable: Flags | None = None  # the customers that are left out, once that is settled
    is_strict: bool = True  # about near misses; off when the user has chosen the columns
    expects_history: bool = False  # from elsewhere; then capacities may have decimals already
    is_history_meant: bool = True  # or else a table of that name may be something else

    def add(self, table: str, grid: Grid, options: dict[str, Any] | None = None) -> None:
        if table in PLACES:
            self.parts[table].append(Part(grid, options or {}))
        else:
            self.grids[table] = grid

    def choose_days(self, given: Mapping[str, Any], sources: list[Source] | None = None) -> None:
        """A command's options, over the case's own. `from` and `until` belong to their files."""
        own = self.options["history"]
        if sources:
            self.usual = {key: value for key, value in own.items() if key not in PERIOD_KEYS}
            self.history, self.is_history_meant, own = sources, True, {}
        self.options["history"] = own | {key: given[key] for key in given.keys() - PERIOD_KEYS}
        self.period = {key: given[key] for key in PERIOD_KEYS if key in given}

    def set(self, table: str, key: str, value: Any) -> None:
        if key in self.options[table]:
            raise InputError("is set twice")
        self.options[table][key] = checked_option(table, key, value)


def kind_of_setting(key: str) -> Kind | None:
    """None if its value is no number."""
    if key in FIELDS:
        return kind_of(key, has_sizes=True)
    return None if key in _WORDS else _KINDS.get(key, "cost")


def checked_option(table: str, key: str, value: Any) -> Any:
    value = as_plain(value)
    if key in ("unit", "coordinate_unit"):
        return to_unit(value, DISTANCE_UNITS if key == "unit" else COORDINATE_UNITS)
    if key in READING_KEYS and table == "history":
        return checked_setting(key, value)
    if (table, key) == ("customers", "skip"):
        return tuple(one_of("cause", each, ["unreachable"]) for each in to_list(value, "causes"))
    if (
        table == WHOLE
        or key in ("fixed", *RATES, *_KINDS)
        or (key in FIELDS and not isinstance(value, str))
    ):
        if problem := fault(value, kind_of_setting(key) or "cost"):
            raise InputError(problem)
        if key == "from_customers" and not value:
            raise InputError("expected how many candidate sites to choose, got 0")
    elif not isinstance(value, str):
        raise InputError(f"expected a column's header, got {brief(value)}")
    return value
