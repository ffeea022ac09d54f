"""A grid of what-if scenarios of one instance, solved as one batch."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.output import PathLike
from jaxopt_cmfl.io.tables.writing import write_tables
from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import InputError, brief, located, note, one_of
from jaxopt_cmfl.model.fields import FIELDS, POSED, UNLIMITED, kind_of
from jaxopt_cmfl.model.growth import has_only_a_history
from jaxopt_cmfl.model.instance import Instance, has_sizes
from jaxopt_cmfl.model.limits import MAX_SWEEP, check_grid
from jaxopt_cmfl.model.result import Result, result_row
from jaxopt_cmfl.model.rules import NO_LIMIT, RULE_AXES
from jaxopt_cmfl.model.values import as_plain, fault
from rounding.runtime.arrays import Flags

NUMERIC_FIELDS = tuple(x for x in POSED if FIELDS[x].kind != "flag" or x == "hard_capacity")
_OPEN_SITES = "open_sites"  # stands for both bounds on their number
# The objectives that see a field, where not all do. The first is used if the default does not.
_SEEN_BY = {
    "probability": ("expected",),
    "demand": ("expected",),
    "outside_cost": ("expected", "history"),
    "history": ("history",),
}


class Axis(NamedTuple):
    field: str
    values: list[float]
    scales: bool
    name: str = ""  # as the user gave it

    @property
    def column(self) -> str:
        if self.field == _OPEN_SITES:  # A row has their names under that key.
            return "num_open_sites"
        return f"{self.name}_scale" if self.scales else self.name

    def apply(self, instance: Instance, value: float) -> Any:
        now = getattr(instance, self.field)
        if not self.scales:
            is_matrix = now is not None and len(FIELDS[self.field].axes) == 2
            return np.where(np.isinf(now), np.inf, value) if is_matrix else value
        if now is None:
            return value if self.field == "demand" else None
        unbounded = np.isinf(now)  # stays forbidden, or unlimited
        if self.field == "capacity" and unbounded.all():
            return None
        changed = np.where(unbounded, 0, now) * float(value)
        if self.field in UNLIMITED:  # a site with no limit keeps none
            changed = np.where(
                now == min(UNLIMITED[self.field], instance.num_customers), now, changed
            )
        if kind_of(self.field, has_sizes=has_sizes(instance)) == "count":
            changed = np.floor(changed + 0.5)
        return np.where(unbounded, np.inf, changed)


def _limits_of(instance: Instance) -> dict[str, list[tuple[str, int, str]]]:
    """The field, the number and the key of the limits that go by each name.

    A name is like `budget.max`; or like `budget`, if the rule has no other limit.
    """
    limits = defaultdict(list)
    for field in RULE_AXES:
        for number, rule in enumerate(getattr(instance, field)):
            name, keys = rule.get("name", f"{field}[{number}]"), [x for x in NO_LIMIT if x in rule]
            for key in keys:
                limits[f"{name}.{key}"].append((field, number, key))
            if len(keys) == 1 and name not in (*FIELDS, _OPEN_SITES):
                limits[name].append((field, number, keys[0]))
    return dict(limits)


def _changed(instance: Instance, settings: list[tuple[Axis, float]], **changes: Any) -> Instance:
    for axis, value in settings:
        if axis.field == _OPEN_SITES:
            changes |= {"min_open_sites": value, "max_open_sites": value}
        elif axis.field in FIELDS:
            changes[axis.field] = axis.apply(instance, value)
        for field, number, key in _limits_of(instance).get(axis.field, ()):
            rules = changes.setdefault(field, list(getattr(instance, field)))
            limit = value * rules[number][key] if axis.scales else value
            rules[number] = rules[number].with_limit(key, limit)
    return instance.replace(**changes)


class Scenarios(NamedTuple):
    axes: list[Axis]
    objective: str
    instances: Iterator[Instance]


@dataclass(frozen=True, repr=False)
class Sweep:
    """What `sweep` returns.

    Attributes:
        parameters: the names of what was varied.
        rows: a dict for each scenario, with its parameters and then its result's main figures.
        results: the `Result` of each scenario.
        instance: the one that was varied.
        held: "plan" if each scenario has the same plan, whose gap is then the most that a new plan
            could save. With "sites" only those are the same, and the gap is that of the assignment.
    """

    parameters: list[str]
    rows: list[dict[str, Any]]
    results: list[Result]
    instance: Instance | None = dataclasses.field(default=None, compare=False)
    held: str | None = None

    def summary(self) -> str:
        """The sweep for people.

        Returns:
            A text table of the first scenarios.
        """
        from jaxopt_cmfl.report.text import sweep_summary

        return sweep_summary(self)

    def _repr_html_(self) -> str:
        from jaxopt_cmfl.report.notebook import sweep_html

        return sweep_html(self)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the rows.

        Args:
            path: a .csv or .xlsx file.
            overwrite: whether to replace a file that has content.

        Raises:
            InputError: the name has the wrong ending, or the file exists.
            CmflError: the file cannot be written, or an extra is missing.
        """
        write_tables({"sweep": self.rows}, Path(path), overwrite=overwrite)


def list_scenarios(
    instance: Instance, vary: Mapping[str, Any], scale: Mapping[str, Any], objective: str | None
) -> Scenarios:
    asked = scale
    if objective != "expected" and has_only_a_history(instance):
        scale = _on_the_history(vary, scale)
    objective = _objective_for(instance, [*vary, *scale], objective)
    names = [*vary, *asked]
    axes = [
        x._replace(name=name)
        for x, name in zip(_check_axes(instance, vary, scale), names, strict=True)
    ]

    def scenario(values: tuple[float, ...]) -> Instance:
        pairs = list(zip(axes, values, strict=True))
        label = ", ".join(f"{axis.column}={value}" for axis, value in pairs)
        return _changed(instance, pairs, name=f"{instance.name} [{label}]")

    grid = itertools.product(*(axis.values for axis in axes))
    return Scenarios(axes, objective, map(scenario, grid))


def with_sites_held(instance: Instance, is_open: Flags) -> Instance:
    for field, is_broken in ("must_open", ~is_open), ("must_close", is_open):
        for site in np.flatnonzero(getattr(instance, field) & is_broken).tolist():
            raise InputError(f"its sites break {field} at {brief(instance.site_names[site])}")
    return instance.replace(must_open=is_open, must_close=~is_open)


def _on_the_history(vary: Mapping[str, Any], scale: Mapping[str, Any]) -> dict[str, Any]:
    """Without its history, each customer of such an instance would ask for one unit."""
    for field in ("demand", "probability"):
        if field in vary or (field in scale and (field != "demand" or "history" in scale)):
            raise InputError(
                f"{field}: this instance's demand is its history, which ignores that field; scale "
                "history instead, as in history*=1,1.2, or ask for the expected objective"
            )
    if "demand" in scale:
        note("this instance's demand is its history, so that is what is scaled")
    return {"history" if field == "demand" else field: each for field, each in scale.items()}


def _objective_for(instance: Instance, fields: list[str], asked: str | None) -> str:
    objective, is_settled = choose_objective(instance, asked), asked is not None
    for field in sorted(_SEEN_BY.keys() & set(fields), key=lambda field: len(_SEEN_BY[field])):
        if objective not in _SEEN_BY[field]:
            if is_settled:
                raise InputError(
                    f"a sweep over {field} uses the {_SEEN_BY[field][0]} objective, not {objective}"
                )
            if objective == "history":
                note(
                    f"the history is not used, as it ignores {field}; for more of it, scale history"
                )
            objective = choose_objective(instance, _SEEN_BY[field][0])
        is_settled = True
    return objective


def collect_sweep(
    instance: Instance, axes: list[Axis], stream: Iterable[Result], held: str | None = None
) -> Sweep:
    parameters = [axis.column for axis in axes]
    results = [
        dataclasses.replace(result, instance=None) for result in stream
    ]  # frees the matrices
    grid = itertools.product(*(axis.values for axis in axes))
    settings = [dict(zip(parameters, values, strict=True)) for values in grid]
    rows = [
        own | result_row(result, instance.site_names) | own
        for own, result in zip(settings, results, strict=True)
    ]
    return Sweep(parameters, rows, results, instance, held)


def _check_axes(
    instance: Instance, vary: Mapping[str, Any], scale: Mapping[str, Any]
) -> list[Axis]:
    axes: list[Axis] = []
    for field, given, scales in [(*item, False) for item in vary.items()] + [
        (*item, True) for item in scale.items()
    ]:
        one_of("field", field, (*NUMERIC_FIELDS, _OPEN_SITES, *_limits_of(instance)))
        if field == _OPEN_SITES and (scales or vary.keys() & {"min_open_sites", "max_open_sites"}):
            raise InputError(
                f"{field}: sets both bounds, so it is neither scaled nor joined by one"
            )
        if any(axis.field == field for axis in axes):
            raise InputError(f"{field}: is both set and scaled; choose one")
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"{field}: expected a list of values, got {brief(given)}")
        check_grid([len(given) if isinstance(given, Sized) else 1])
        values = [as_plain(value) for value in itertools.islice(given, MAX_SWEEP + 1)]
        if not values:
            raise InputError(f"{field}: has no values")
        axes.append(Axis(field, values, scales))
        check_grid(len(axis.values) for axis in axes)
        _check_values(instance, axes[-1])
    if not axes:
        raise InputError("a sweep needs at least one field to vary")
    return axes


def _check_values(instance: Instance, axis: Axis) -> None:
    field, values, scales, _ = axis
    is_field = field in FIELDS
    if field == "history" and not scales:
        raise InputError("history: can be scaled, but not set to one value")
    is_absent = is_field and getattr(instance, field) is None
    if scales and is_absent and field not in ("demand", "transfer_cost"):
        raise InputError(f"{field}: is absent, so it cannot be scaled; set it instead")
    kind = kind_of(field, has_sizes=has_sizes(instance)) if is_field else "weight"
    kind = "count" if field == _OPEN_SITES else kind
    for value in values:
        if problem := fault(value, "cost" if scales else kind):
            raise InputError(f"{field}: {problem}")
    if scales:
        with located(f"{field} times {max(values)}"):
            _changed(instance, [(axis, max(values))])
