"""Instances of one shape, as arrays with a leading axis of rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.errors import InputError, located
from jaxopt_cmfl.model.fields import POSED, UNLIMITED
from jaxopt_cmfl.model.instance import Instance, checked_rules, has_sizes
from jaxopt_cmfl.model.rule_numbers import checked_numbers, with_numbers
from jaxopt_cmfl.model.rules import RULE_AXES
from jaxopt_cmfl.model.values import as_plain, to_rows, with_plain_limits
from rounding.runtime.arrays import Flags, Ints, frozen

_OPTIONAL = (
    "transfer_cost",
    "requests",
    "demand",
    "outside_cost",
    "min_open_sites",
    "max_open_sites",
    *UNLIMITED,
)


@dataclass(frozen=True)
class Stack:
    """A field has a row per instance in `own`, or else all share the `template`'s.

    A row of `site_rules` or `pair_rules` has only the numbers of the template's rules.
    """

    template: Instance
    own: Mapping[str, NDArray[Any]]
    rows: Ints  # their numbers, before any were left out
    instances: Sequence[Instance] | None = None  # if it was made from them
    names: Sequence[str] | None = None
    is_signed: bool = False  # whether its rows' opening costs may be negative, as a Problem's may
    is_borrowed: bool = False  # its memory may go while threads still work, so parts are copies

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Stack":
        """For instances with the same `stacking_key`."""
        first, states, own = vars(instances[0]), list(map(vars, instances)), {}
        for name in POSED:
            if first[name] is not None and any(each[name] is not first[name] for each in states):
                own[name] = frozen(np.array([each[name] for each in states]))
        return cls(
            instances[0],
            own,
            np.arange(len(instances)),
            instances,
            [each.name for each in instances],
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Flags) -> "Stack":
        own = {name: values[which] for name, values in self.own.items()}
        if self.is_borrowed:
            own = {name: values.copy() for name, values in own.items()}
        return replace(self, own=own, rows=self.rows[which], is_borrowed=False)

    def field(self, name: str) -> Any:
        """With a leading axis, of length 1 if it is shared; or None if it is absent."""
        if name in self.own:
            return self.own[name]
        return (
            None if (shared := getattr(self.template, name)) is None else np.asarray(shared)[None]
        )

    def name(self, at: int) -> str:
        row = int(self.rows[at])
        return f"row {row}" if self.names is None else self.names[row]

    def checked(self) -> tuple["Stack", Flags]:
        """The rows that are plainly sound, as an Instance would hold them, and which they are."""
        own, is_sound, template = {}, np.ones(len(self), bool), self.template
        for name, values in self.own.items():
            if name in RULE_AXES:
                own[name], is_fine = checked_numbers(getattr(template, name), values)
                is_sound &= is_fine
                continue
            own[name], is_fine = to_rows(
                name,
                with_plain_limits(name, values, template.num_customers),
                np.shape(getattr(template, name)),
                has_sizes=has_sizes(template),
                has_outside=template.outside_cost is not None,
                is_signed=self.is_signed and name == "opening_cost",
            )
            is_sound &= is_fine
        checked = replace(self, own=own)
        return checked if is_sound.all() else checked[is_sound], is_sound

    def instance(self, at: int) -> Instance:
        """A checked row. It shares the stack's arrays."""
        if self.instances is not None:
            return self.instances[int(self.rows[at])]
        own = {name: _row_of(values, at) for name, values in self.own.items()}
        for name in own.keys() & RULE_AXES:
            rules = with_numbers(getattr(self.template, name), own[name])
            own[name] = checked_rules(self.template, name, rules)
        instance = object.__new__(Instance)
        vars(instance).update(vars(self.template), **own, name=self.name(at))
        return instance

    def parse(self, at: int) -> Instance:
        """A row that has not been checked. An error names it, and its field."""
        own = {name: plain_row(values[at]) for name, values in self.own.items()}
        for name in own.keys() & RULE_AXES:
            own[name] = with_numbers(getattr(self.template, name), self.own[name][at])
        if self.is_signed:  # the fault lies elsewhere
            own["opening_cost"] = abs(own["opening_cost"])
        with located(self.name(at)):
            if absent := [name for name, value in own.items() if value is None]:
                raise InputError(f"{absent[0]}: expected a number, got null")
            return self.template.replace(name=self.name(at), **own)


def _row_of(values: NDArray[Any], at: int) -> Any:
    return frozen(values[at]) if values.ndim > 1 else values.item(at)


def plain_row(row: Any) -> Any:
    """As Instance takes it: a row of one number stands for that number."""
    return as_plain(row.flat[0] if np.ndim(row) == 1 == np.size(row) else row)


def stacking_key(instance: Instance) -> Hashable:
    """The same for instances that can share a stack. They have no history."""
    state = vars(instance)
    return (
        instance.allocation_cost.shape,
        *map(state.get, RULE_AXES),
        *[state[name] is None for name in _OPTIONAL],
    )
