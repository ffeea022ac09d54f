"""What every form of tables comes down to: grids, and the settings that say how to read them."""

from dataclasses import dataclass, field
from typing import Any

from jaxopt_cmfl.io.tables.distances import UNIT_SETTINGS
from jaxopt_cmfl.io.tables.grid import Grid
from jaxopt_cmfl.io.tables.history_tables import HISTORY_CHOICES
from jaxopt_cmfl.io.tables.joins import Part
from jaxopt_cmfl.io.tables.places import fields_of
from jaxopt_cmfl.io.tables.units import COORDINATE_UNITS, DISTANCE_UNITS, RATES, to_unit
from jaxopt_cmfl.model.errors import InputError, brief, one_of
from jaxopt_cmfl.model.fields import FIELDS, as_plain, fault, kind_of

PLACES = ("sites", "customers")
COSTS = ("allocation_cost", "service_cost", "transfer_cost")
DISTANCES = tuple(UNIT_SETTINGS)
TABLES = (*PLACES, *COSTS, *DISTANCES, "history")
WHOLE = "whole"  # stands for a table in the keys of the instance as a whole
OPEN_SITES = ("min_open_sites", "max_open_sites")

# The flat keys of a settings table and of `from_frames`: key to (table, key there).
TOP_SETTINGS = {
    **{setting: (table, "unit") for table, setting in UNIT_SETTINGS.items()},
    **{key: (WHOLE, key) for key in (*OPEN_SITES, "coordinate_unit", "max_distance")},
}
SETTINGS = {
    **{key: (f"{noun}s", key) for noun in ("site", "customer") for key in fields_of(noun)},
    **{cost: (cost, "fixed") for cost in COSTS},
    **{f"{cost}_{rate}": (cost, rate) for rate in RATES for cost in COSTS},
    **{key: ("history", key) for key in HISTORY_CHOICES},
    **TOP_SETTINGS,
}
WORDS = ("unit", "coordinate_unit", *HISTORY_CHOICES)  # the keys whose value is no number


@dataclass
class Case:
    place: str
    name: str
    grids: dict[str, Grid] = field(default_factory=dict)  # of pairs, and the history
    parts: dict[str, list[Part]] = field(default_factory=lambda: {name: [] for name in PLACES})
    # By table: a column's header or a constant for each key that the user has set.
    options: dict[str, dict[str, Any]] = field(
        default_factory=lambda: {name: {} for name in (*TABLES, WHOLE)}
    )
    is_strict: bool = True  # about near misses; off when the user has chosen the columns
    expects_history: bool = False  # from elsewhere; then capacities may have decimals already
    is_history_meant: bool = True  # or else a table of that name may be something else

    def add(self, table: str, grid: Grid, options: dict[str, Any] | None = None) -> None:
        if table in PLACES:
            self.parts[table].append(Part(grid, options or {}))
        else:
            self.grids[table] = grid

    def set(self, table: str, key: str, value: Any) -> None:
        if key in self.options[table]:
            raise InputError("is set twice")
        self.options[table][key] = checked_option(table, key, value)


def checked_option(table: str, key: str, value: Any) -> Any:
    value = as_plain(value)
    if key in ("unit", "coordinate_unit"):
        return to_unit(value, DISTANCE_UNITS if key == "unit" else COORDINATE_UNITS)
    if key in HISTORY_CHOICES:
        return one_of(key, value, HISTORY_CHOICES[key])
    if table == WHOLE or key in ("fixed", *RATES) or (key in FIELDS and not isinstance(value, str)):
        if problem := fault(value, kind_of(key, has_sizes=True) if key in FIELDS else "cost"):
            raise InputError(problem)
    elif not isinstance(value, str):
        raise InputError(f"expected a column's header, got {brief(value)}")
    return value
