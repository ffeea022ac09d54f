"""One facility location problem, checked and immutable."""

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxopt_cmfl.model.dates import Dates, dates_of_index
from jaxopt_cmfl.model.distances import check_units
from jaxopt_cmfl.model.errors import InputError, brief, located, one_of, refuse_tracers, unknown
from jaxopt_cmfl.model.fields import (
    CAPACITIES,
    FIELDS,
    NAME_FIELDS,
    UNITS,
    UNLIMITED,
    kind_of,
    may_forbid,
)
from jaxopt_cmfl.model.file_fields import fields_for_file
from jaxopt_cmfl.model.geography import DEGREES
from jaxopt_cmfl.model.labels import (
    Known,
    Labels,
    fill_sparse,
    has_labelled_weights,
    is_labelled,
    join_by_label,
)
from jaxopt_cmfl.model.limits import check_format
from jaxopt_cmfl.model.pair_rules import PairRules, to_pair_rules
from jaxopt_cmfl.model.planning_rules import following
from jaxopt_cmfl.model.provenance import Provenance
from jaxopt_cmfl.model.rules import RULE_AXES
from jaxopt_cmfl.model.site_rules import SiteRules, to_site_rules
from jaxopt_cmfl.model.values import (
    as_meant,
    as_plain,
    find_sizes,
    is_list,
    to_array,
    to_count,
    to_days,
    to_names,
    to_text,
    with_plain_limits,
)
from rounding.runtime.arrays import frozen

_KEYS = dict.fromkeys(["name", *NAME_FIELDS, *FIELDS, *RULE_AXES, *UNITS])
# A transposed matrix is easier to recognise than the lists that it throws out of line.
_ARRAYS = sorted(
    (key for key in FIELDS if FIELDS[key].axes and key != "history"),
    key=lambda key: -len(FIELDS[key].axes),
)
_COUNTS = [key for key in FIELDS if not FIELDS[key].axes]
_MAY_BE_ABSENT = {
    "transfer_cost", "requests", "site_coordinates", "customer_coordinates", "demand",
    "outside_cost", "distances", *UNLIMITED,
}  # fmt: skip
_PLAIN = {list, tuple, int, float, bool, str, np.ndarray}
_KINDS = [{key: kind_of(key, has_sizes=sized) for key in _ARRAYS} for sized in (False, True)]


class Instance:
    """Sites, customers and their costs.

    Each field takes a list, an array, or one number for every entry. The attributes are read-only
    arrays of the full shape. With `demand` or `history`, a request is a unit of amount, and
    capacities may have decimals. DataFrames and Series are joined by label where their labels are
    the same set. In a SciPy sparse matrix of costs, a missing entry is forbidden.

    Args:
        allocation_cost: [site, customer], for assigning the pair. None or inf forbids it. It
            may be 0, or None, if `service_cost` is a matrix.
        name: for its results.
        opening_cost: per site; 0 by default.
        min_customers: the fewest that an open site has; 0 by default.
        capacity: the requests that a site's facility serves; by default all.
        subsource_capacity: the further requests that its sub-source serves; 0 by default.
        subsource_cost: per site, for each of those; 0 by default.
        must_open: per site; false by default.
        probability: each customer's chance of a request; 1 by default.
        requests: one observed pattern, 0 or 1 per customer, for the `paper` objective.
        service_cost: [site, customer], for each request; 0 by default. None or inf forbids it.
        transfer_cost: [from, to], for each request sent; 0 by default. With `outside_cost`, None or
            inf forbids a route, and by default all are forbidden.
        site_names: distinct texts; by default numbered from 1.
        customer_names: the same.
        site_coordinates: [x, y] pairs, for maps.
        customer_coordinates: the same.
        demand: the amount that each customer asks for when it asks; 1 by default.
        history: [day, customer], the amounts asked for, for the `history` objective.
        outside_cost: per site, for each unit of its excess that an outside provider serves. With
            it, the open sites need not have room for everyone.
        hard_capacity: per site, whether its own customers must always fit; false by default.
        min_open_sites: the fewest sites that a plan opens.
        max_open_sites: the most.
        must_close: per site, whether it may not open, even as a reserve; false by default.
        max_customers: the most that a site has. None or inf is no limit, as by default.
        site_rules: a list of dicts. In each, the `weights` of the open sites must add up to at
            least `min` and at most `max`, either of which may be left out. With `sites`, a list of
            indices or names, the weights are for those alone, and 1 by default. Messages use
            its `name`.
        min_load: the least mean load that an open site has; 0 by default.
        max_overflow_chance: per site, the highest chance that its own customers ask for more than
            its facility and sub-source hold. With a history it is a share of the days.
        pair_rules: as `site_rules`, but the `weights` are [site, customer], and those of the
            assigned pairs add up.
        distances: [site, customer], for the figures on service. No cost depends on them. None or
            inf is unknown.
        distance_unit: theirs: "km", "m", "mi", "ft", "s", "min" or "h".
        coordinate_unit: "degrees" or a length. With it, absent `distances` are straight lines.

    Raises:
        InputError: a field is unknown or not valid; the message names the entry.
    """

    name: str
    site_names: tuple[str, ...]
    customer_names: tuple[str, ...]
    opening_cost: NDArray[np.float64]
    min_customers: NDArray[np.int64]
    capacity: NDArray[Any]  # whole, or else floats, with inf for no limit
    subsource_capacity: NDArray[Any]
    subsource_cost: NDArray[np.float64]
    must_open: NDArray[np.bool_]
    probability: NDArray[np.float64]
    requests: NDArray[np.bool_] | None
    allocation_cost: NDArray[np.float64]
    service_cost: NDArray[np.float64]
    transfer_cost: NDArray[np.float64] | None
    site_coordinates: NDArray[np.float64] | None
    customer_coordinates: NDArray[np.float64] | None
    demand: NDArray[np.float64] | None
    history: NDArray[np.float64] | None
    outside_cost: NDArray[np.float64] | None
    hard_capacity: NDArray[np.bool_]
    min_open_sites: int | None
    max_open_sites: int | None
    must_close: NDArray[np.bool_]
    max_customers: NDArray[np.int64] | None
    site_rules: SiteRules
    min_load: NDArray[np.float64] | None
    max_overflow_chance: NDArray[np.float64] | None
    pair_rules: PairRules
    distances: NDArray[np.float64] | None
    distance_unit: str | None
    coordinate_unit: str | None
    # No file holds these.
    _has_capacity: bool
    _labels: Known  # of the pandas objects that it was made from
    _on_globe: bool | None  # whether its tables said that the coordinates are degrees
    _provenance = Provenance()

    def __init__(
        self,
        allocation_cost: Any,
        *,
        name: str = "instance",
        opening_cost: ArrayLike | None = None,
        min_customers: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        subsource_capacity: ArrayLike | None = None,
        subsource_cost: ArrayLike | None = None,
        must_open: ArrayLike | None = None,
        probability: ArrayLike | None = None,
        requests: ArrayLike | None = None,
        service_cost: ArrayLike | None = None,
        transfer_cost: ArrayLike | None = None,
        site_names: Sequence[str] | None = None,
        customer_names: Sequence[str] | None = None,
        site_coordinates: ArrayLike | None = None,
        customer_coordinates: ArrayLike | None = None,
        demand: ArrayLike | None = None,
        history: ArrayLike | None = None,
        outside_cost: ArrayLike | None = None,
        hard_capacity: ArrayLike | None = None,
        min_open_sites: int | None = None,
        max_open_sites: int | None = None,
        must_close: ArrayLike | None = None,
        max_customers: ArrayLike | None = None,
        site_rules: Sequence[Mapping[str, Any]] | None = None,
        min_load: ArrayLike | None = None,
        max_overflow_chance: ArrayLike | None = None,
        pair_rules: Sequence[Mapping[str, Any]] | None = None,
        distances: ArrayLike | None = None,
        distance_unit: str | None = None,
        coordinate_unit: str | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if value is not None}
        del given["self"]
        try:
            self._read(dict(given), name)
        except (InputError, TypeError):
            for key, value in given.items():
                refuse_tracers(key, value)
            raise

    def _read(self, given: dict[str, Any], name: str) -> None:
        labels: Known = {}
        no_service, has_rules = None, not given.keys().isdisjoint(RULE_AXES)
        if has_rules or not _PLAIN.issuperset(map(type, given.values())):
            if dates := dates_of_index(given.get("history")):
                set_provenance(self, Provenance(dates))
            labels, is_sparse = (
                join_by_label(given, {}),
                hasattr(given.get("service_cost"), "tocoo"),
            )
            fill_sparse(given)
            for key, value in given.items():
                with located(key):
                    is_amount = key in ("demand", *CAPACITIES) and hasattr(value, "dtype")
                    given[key] = as_meant(key, value) if is_amount else as_plain(value)
            if is_sparse:
                no_service = np.isinf(given["service_cost"])
                given["service_cost"] = np.where(no_service, 0, given["service_cost"])
        if "allocation_cost" not in given and not is_list(given.get("service_cost")):
            raise InputError("allocation_cost: is required, unless service_cost is a matrix")
        sizes, state = find_sizes(given), self.__dict__
        defaults = {"capacity": sizes["customers"], "probability": 1}
        state["name"] = to_text("name", name)
        is_sized, has_outside = "demand" in given or "history" in given, "outside_cost" in given
        for key, kind in _KINDS[is_sized].items():
            if (value := given.get(key)) is None and key in _MAY_BE_ABSENT:
                state[key] = None
                continue
            value = defaults.get(key, 0) if value is None else value
            value = with_plain_limits(key, value, sizes["customers"])
            is_optional = may_forbid(key, has_outside=has_outside)
            state[key] = to_array(key, value, sizes, kind, is_optional=is_optional)
        if no_service is not None:
            state["allocation_cost"] = frozen(np.where(no_service, np.inf, self.allocation_cost))
        state["_labels"], state["_on_globe"] = labels, None
        state["_has_capacity"] = "capacity" in given
        if is_sized and "capacity" not in given:
            state["capacity"] = frozen(np.full(sizes["sites"], np.inf))
        days = given.get("history")
        state["history"] = None if days is None else to_days("history", days, sizes["customers"])
        for key in _COUNTS:
            state[key] = to_count(key, given[key]) if key in given else None
        for key, axis in NAME_FIELDS.items():
            state[key] = to_names(key, given.get(key), sizes[axis])
        for key in RULE_AXES:
            state[key] = checked_rules(self, key, given[key]) if key in given else ()
        for key, units in UNITS.items():
            state[key] = one_of(key, given[key], units) if key in given else None
        if "distances" in given or "coordinate_unit" in given:
            check_units(self)

    @property
    def num_sites(self) -> int:
        return len(self.site_names)

    @property
    def num_customers(self) -> int:
        return len(self.customer_names)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """Make an instance from the object in an instance file.

        Args:
            data: the fields by name.

        Returns:
            The instance.

        Raises:
            InputError: a field is unknown or not valid; the message names the entry.
        """
        if not isinstance(data, Mapping):
            raise InputError(f"expected an object with an instance's fields, got {brief(data)}")
        fields = dict(data)
        check_format(fields.pop("format", None))
        if not fields.keys() <= _KEYS.keys():
            raise unknown("field", next(key for key in fields if key not in _KEYS), _KEYS)
        if fields.get("name", "") is None:
            del fields["name"]
        return cls(fields.pop("allocation_cost", None), **fields)

    def to_dict(self) -> dict[str, Any]:
        """The instance for a file.

        Returns:
            Its fields as plain lists and numbers.
        """
        return {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in fields_for_file(vars(self)).items()
        }

    def replace(self, **changes: Any) -> "Instance":
        """Copy the instance with some fields changed.

        Args:
            changes: new values by field. None gives a field its default.

        Returns:
            The copy.

        Raises:
            InputError: a field is unknown or not valid; the message names the entry.
        """
        fields = {key: self.__dict__[key] for key in _KEYS}
        if not self._has_capacity:  # it must stay unlimited, whatever the demand becomes
            fields["capacity"] = None
        provenance = dataclasses.replace(self._provenance, for_days=None)
        if "allocation_cost" in changes:
            provenance = dataclasses.replace(provenance, without_max_distance=None)
        if "history" in changes:
            provenance = dataclasses.replace(provenance, dates=dates_of_index(changes["history"]))
        if any(is_labelled(x) or has_labelled_weights(x) for x in changes.values()):
            names = {axis: [Labels(fields[key], key)] for key, axis in NAME_FIELDS.items()}
            join_by_label(
                changes, {axis: [*self._labels.get(axis, ()), *names[axis]] for axis in names}
            )
        if is_moved := any(key.endswith("_coordinates") for key in changes):
            fields["coordinate_unit"] = None  # The new ones may have another.
        copy = Instance.from_dict(fields | changes)
        vars(copy).update(following(self, copy, changes), _labels=self._labels)
        set_provenance(copy, provenance)
        set_on_globe(copy, None if is_moved else self._on_globe)
        return copy

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError(f"an Instance cannot be changed; use instance.replace({key}=...)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        # One that an earlier release has pickled lacks the later fields.
        later: dict[str, Any] = dict.fromkeys([*UNLIMITED, *UNITS, "distances"]) | dict.fromkeys(
            RULE_AXES, ()
        )
        if "must_close" not in state:
            later["must_close"] = frozen(np.zeros(len(state["must_open"]), bool))
        self.__dict__.update(later | state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return False
        return all(
            (operator.eq if key in RULE_AXES else np.array_equal)(vars(self)[key], vars(other)[key])
            for key in _KEYS
            # Tables still equal the instance that was stored from them before it kept distances.
            if key != "distances" and key not in UNITS
        )

    def __hash__(self) -> int:
        return hash((self.name, self.allocation_cost.shape))

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.num_sites} sites x {self.num_customers} customers)"


def checked_rules(instance: Instance, field: str, given: Any) -> SiteRules | PairRules:
    if field == "site_rules":
        return to_site_rules(given, instance.site_names)
    return to_pair_rules(given, instance.num_sites, instance.num_customers)


def has_sizes(instance: Instance) -> bool:
    return instance.demand is not None or instance.history is not None


def forbidden_pairs(instance: Instance) -> NDArray[np.bool_]:
    return np.asarray(np.isinf(instance.allocation_cost) | np.isinf(instance.service_cost))


def on_globe(instance: Instance) -> bool | None:
    unit = instance.coordinate_unit
    return instance._on_globe if unit is None else unit == DEGREES


def set_on_globe(instance: Instance, is_so: bool | None) -> None:
    vars(instance)["_on_globe"] = is_so


def provenance_of(instance: Instance) -> Provenance:
    return instance._provenance


def set_provenance(instance: Instance, provenance: Provenance) -> None:
    vars(instance)["_provenance"] = provenance


def dates_of(instance: Instance) -> Dates:
    """Of its history's rows, which count from 1 if they have none."""
    assert instance.history is not None
    return instance._provenance.dates or Dates.counting(len(instance.history))


def with_history(instance: Instance, history: ArrayLike, dates: Dates | None) -> Instance:
    copy = instance.replace(history=history)
    set_provenance(copy, dataclasses.replace(copy._provenance, dates=dates))
    return copy


def with_only(instance: Instance, axis: str, is_kept: NDArray[np.bool_]) -> Instance:
    """Some of its "customers"; or of its "sites", if it has no site rules.

    A pair rule keeps its limits, as if the customers that are left out weighed nothing.
    """
    if is_kept.all():
        return instance

    def part(name: str, values: Any) -> Any:
        for at in [at for at, each in enumerate(FIELDS[name].axes) if each == axis]:
            values = None if values is None else values.compress(is_kept, at)
        return values

    names, known = f"{axis[:-1]}_names", instance._provenance
    changes = {name: part(name, getattr(instance, name)) for name in FIELDS}
    changes["pair_rules"] = [
        {**rule, "weights": part("allocation_cost", rule.weights)} for rule in instance.pair_rules
    ]
    changes["coordinate_unit"] = instance.coordinate_unit
    changes[names] = np.array(getattr(instance, names), object)[is_kept]
    fewer = instance.replace(**changes | ({} if instance._has_capacity else {"capacity": None}))
    unlimited = part("allocation_cost", known.without_max_distance)
    set_provenance(fewer, dataclasses.replace(known, without_max_distance=unlimited))
    set_on_globe(fewer, instance._on_globe)
    return fewer
