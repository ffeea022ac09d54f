"""What every form of tables comes down to, and the instance that it makes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxopt_cmfl.io.tables.grid import Grid, label_of
from jaxopt_cmfl.io.tables.history_tables import HISTORY_CHOICES, is_history, read_history_grid
from jaxopt_cmfl.io.tables.matrices import read_matrix
from jaxopt_cmfl.io.tables.places import Places, distances_between, fields_of, read_places
from jaxopt_cmfl.model.errors import InputError, brief, located, note, one_of
from jaxopt_cmfl.model.fields import FIELDS, as_plain, fault, kind_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import check_size
from rounding.runtime.arrays import Floats

COSTS = ("allocation_cost", "service_cost", "transfer_cost")
DISTANCES = ("distances", "site_distances")
TABLES = ("sites", "customers", *COSTS, *DISTANCES, "history")
WHOLE = "whole"  # stands for a table in the keys of the instance as a whole
OPEN_SITES = ("min_open_sites", "max_open_sites")
KM_PER_UNIT = {"km": 1.0, "m": 0.001, "mi": 1.609344}
_UNIT_WORDS = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), "km"),
    **dict.fromkeys(("m", "metres", "meters"), "m"),
    **dict.fromkeys(("mi", "miles"), "mi"),
}

# The flat keys of a settings table and of `from_frames`: key to (table, key there).
SETTINGS = {
    **{key: (f"{noun}s", key) for noun in ("site", "customer") for key in fields_of(noun)},
    **{cost: (cost, "fixed") for cost in COSTS},
    **{f"{cost}_per_km": (cost, "per_km") for cost in COSTS},
    "distance_unit": ("distances", "unit"),
    "site_distance_unit": ("site_distances", "unit"),
    **{key: ("history", key) for key in HISTORY_CHOICES},
    **{key: (WHOLE, key) for key in OPEN_SITES},
}


@dataclass
class Case:
    place: str
    name: str
    grids: dict[str, Grid] = field(default_factory=dict)
    # By table: a column's header or a constant for each key that the user has set.
    options: dict[str, dict[str, Any]] = field(
        default_factory=lambda: {name: {} for name in (*TABLES, WHOLE)}
    )
    is_strict: bool = True  # about near misses; off when the user has chosen the columns
    expects_history: bool = False  # from elsewhere; then capacities may have decimals already
    is_history_meant: bool = True  # or else a table of that name may be something else

    def set(self, table: str, key: str, value: Any) -> None:
        value = as_plain(value)
        if key == "unit":
            one_of("unit", value, KM_PER_UNIT)
        elif key in HISTORY_CHOICES:
            one_of(key, value, HISTORY_CHOICES[key])
        elif key in FIELDS and isinstance(value, str) and table != WHOLE:
            pass
        elif key in (*FIELDS, "fixed", "per_km"):
            if problem := fault(value, kind_of(key, has_sizes=True) if key in FIELDS else "cost"):
                raise InputError(problem)
        elif not isinstance(value, str):
            raise InputError(f"expected a column's header, got {brief(value)}")
        self.options[table][key] = value

    def instance(self) -> Instance:
        self._require("sites")
        customers = self._places("customer", has_sizes=False)
        history = self._history(customers)
        if self.expects_history and history is None:
            customers.values.setdefault("demand", 1)
        sites = self._places("site", has_sizes=history is not None or "demand" in customers.values)
        with located(self.place):
            check_size(len(sites.names), len(customers.names))
        tables = {
            name: self._matrix(
                name, sites, sites if name in ("transfer_cost", "site_distances") else customers
            )
            for name in (*COSTS, *DISTANCES)
            if name in self.grids
        }
        costs = {name: self._cost(name, tables, sites, customers) for name in COSTS}
        for name, users in ("distances", COSTS[:2]), ("site_distances", COSTS[2:]):
            if name in tables and not any("per_km" in self.options[cost] for cost in users):
                raise InputError(
                    f"{self.grids[name].place}: no cost uses it; set a cost per km, such as "
                    f"{users[0]}_per_km"
                )
        if costs["allocation_cost"] is None:
            raise InputError(
                f"{self.place}: allocation_cost is required: give a table of it, or a cost per km"
            )
        costs["allocation_cost"], costs["service_cost"] = self._forbid_missing(
            costs, sites, customers
        )
        if (transfers := costs["transfer_cost"]) is not None:
            np.fill_diagonal(transfers, 0)
            missing = np.isnan(transfers)
            if "outside_cost" not in sites.values:
                why = "a transfer cannot be forbidden without an outside_cost"
                self._check_filled("transfer_cost", missing, sites, sites, why)
            elif missing.any():
                transfers[missing], source = np.inf, self._source("transfer_cost")
                note(f"{source}: {missing.sum():,} routes have no value, so they are forbidden")
        with located(self.place):
            return Instance(
                name=self.name, site_names=sites.names, customer_names=customers.names,
                site_coordinates=sites.coordinates, customer_coordinates=customers.coordinates,
                **sites.values, **customers.values, **costs,
                history=history, **self.options[WHOLE],
            )  # fmt: skip

    def _require(self, table: str) -> Grid:
        if table not in self.grids:
            raise InputError(f"{self.place}: has no table named {table}")
        return self.grids[table]

    def _places(self, noun: str, *, has_sizes: bool) -> Places:
        grid, options = self._require(f"{noun}s"), self.options[f"{noun}s"]
        return read_places(noun, grid, options, is_strict=self.is_strict, has_sizes=has_sizes)

    def _history(self, customers: Places) -> Floats | None:
        grid, options = self.grids.get("history"), self.options["history"]
        if grid is None and (self.expects_history or not options):
            return None
        if grid and not (options or self.is_history_meant or is_history(grid, customers)):
            note(
                f"{grid.place}: is not used, as it has neither a column per customer nor the "
                "columns date and customer; if it is a log of orders, rename its columns"
            )
            return None
        try:
            return read_history_grid(self._require("history"), customers, options)
        except InputError as error:
            if grid is None or self.is_history_meant:
                raise
            raise InputError(f"{error} (to leave this table alone, give it another name)") from None

    def _matrix(self, name: str, rows: Places, columns: Places) -> Floats:
        options = self.options[name]
        headers = {
            key: value for key, value in options.items() if key not in ("fixed", "per_km", "unit")
        }
        matrix, header = read_matrix(name, self.grids[name], rows, columns, headers)
        if name not in DISTANCES:
            return matrix
        place, shown = self.grids[name].place, _UNIT_WORDS.get(label_of(header).rpartition("_")[2])
        unit = options.get("unit", shown)
        if shown not in (None, unit):
            raise InputError(
                f"{place}: the unit is set to {unit!r}, but the column is headed {brief(header)}"
            )
        if unit is None:
            note(f"{place}: no unit is set, so its distances are taken as km")
        return matrix * KM_PER_UNIT[unit or "km"]

    def _cost(self, name: str, tables: dict[str, Floats], sites: Places, customers: Places) -> Any:
        """The sum of a cost's table, fixed part and part per km; None if it has none of them."""
        options = self.options[name]
        others, distances = (
            (sites, "site_distances") if name == "transfer_cost" else (customers, "distances")
        )
        if name not in tables and not options:
            return None
        cost = np.full(
            (len(sites.names), len(others.names)), float(options.get("fixed", 0))
        ) + tables.get(name, 0)
        if "per_km" in options:
            with located(f"{self.place}: {name}"):
                cost += options["per_km"] * (
                    tables[distances] if distances in tables else distances_between(sites, others)
                )
        return cost

    def _forbid_missing(
        self, costs: dict[str, Any], sites: Places, customers: Places
    ) -> tuple[Any, Any]:
        allocation, service = costs["allocation_cost"], costs["service_cost"]
        missing, source = np.isnan(allocation), self._source("allocation_cost")
        if service is not None and "service_cost" not in self.grids:
            source = source if missing.any() else self._source("service_cost")
            missing |= np.isnan(service)
        elif service is not None:
            self._check_filled(
                "service_cost",
                np.isnan(service) & ~missing,
                sites,
                customers,
                "allocation_cost allows it",
            )
        if missing.any():
            note(
                f"{source}: {missing.sum():,} of {missing.size:,} pairs have no value, so they are "
                "forbidden"
            )
        return np.where(missing, np.inf, allocation), service if service is None else np.nan_to_num(
            service
        )

    def _check_filled(
        self, cost: str, missing: Any, rows: Places, columns: Places, why: str
    ) -> None:
        for row, column in np.argwhere(missing)[:1]:
            pair = f"{brief(rows.names[row])} to {brief(columns.names[column])}"
            raise InputError(
                f"{self._source(cost)}: has no value from {pair} ({missing.sum():,} missing in "
                f"all), and {why}"
            )

    def _source(self, cost: str) -> str:
        grid = self.grids.get(cost) or self.grids.get(
            "site_distances" if cost == "transfer_cost" else "distances"
        )
        return grid.place if grid else self.place
