"""A user's own rows on the variables y and z: how they are written, checked and put in a model.

OR-Tools has such expressions too. But one kind refuses NumPy's integers, and the other crashes
the interpreter once its model has been freed.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.sparse import csr_array

from jaxopt_cmfl.model.errors import InputError, brief
from rounding.milp.assignment import row_unit
from rounding.milp.sparse import Milp, labels
from rounding.model.problem import PlanArrays
from rounding.model.site_rows import lower_median
from rounding.runtime.arrays import Floats, Ints

OPENING = -1  # in place of a customer, for a site's y

_ROUNDING = 1e-13  # relative; any more would let a plan slip through a row with a big M
_LONGEST_NAME = 100
_EXAMPLE = "one comparison such as model.y[2] + model.y[3] <= 1"

Key = tuple[int, int]  # a site and a customer


class Linear:
    """A sum of variables and numbers. It keeps its parts, so a long sum takes linear time."""

    __slots__ = ("_parts",)

    def __init__(self, *parts: tuple[float, "Linear | Key | None"]) -> None:
        self._parts = parts  # each a factor, and what it multiplies; None is the number 1

    def __add__(self, other: Any) -> "Linear":
        return self._plus(1.0, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Linear":
        return self._plus(-1.0, other)

    def __rsub__(self, other: Any) -> "Linear":
        return (-self)._plus(1.0, other)

    def __mul__(self, other: Any) -> "Linear":
        if isinstance(other, Linear):
            raise InputError("a row must be linear, so it cannot have a product of variables")
        return Linear((float(other), self)) if _is_number(other) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Linear":
        return self * (1 / other)

    def __neg__(self) -> "Linear":
        return self * -1

    def __le__(self, other: Any) -> "Comparison":
        return Comparison(self - other, -math.inf, 0.0)

    def __ge__(self, other: Any) -> "Comparison":
        return Comparison(self - other, 0.0, math.inf)

    def __eq__(self, other: Any) -> "Comparison":  # type: ignore[override]
        return Comparison(self - other, 0.0, 0.0)

    def __repr__(self) -> str:
        terms = [f"{weight:+g} {_name(key)}".strip() for key, weight in self.terms().items()]
        return " ".join(terms).removeprefix("+1 ")

    def terms(self) -> dict[Key | None, float]:
        weights, waiting = defaultdict[Key | None, float](float), list(reversed(self._parts))
        while waiting:
            factor, part = waiting.pop()
            if isinstance(part, Linear):
                waiting += [(factor * inner, each) for inner, each in reversed(part._parts)]
            else:
                weights[part] += factor
        return dict(weights)

    def _plus(self, sign: float, other: Any) -> "Linear":
        if isinstance(other, Linear):
            return Linear((1.0, self), (sign, other))
        return (
            Linear((1.0, self), (sign * float(other), None))
            if _is_number(other)
            else NotImplemented
        )


class Comparison(NamedTuple):
    difference: Linear
    lower: float
    upper: float

    def __bool__(self) -> NoReturn:
        raise InputError(
            f"a row is {_EXAMPLE}; add a row for each limit of a range, and for each entry of an "
            "array"
        )


class AddedRow(NamedTuple):
    name: str  # as the user gave it
    label: str  # in the model and its files
    keys: Ints  # [term, 2]
    weights: Floats
    lower: float
    upper: float


def variables(*shape: int) -> Any:
    """An array of the y for so many sites, or of the z for so many sites and customers."""
    found = np.empty(shape, object)
    for at in np.ndindex(shape):
        found[at] = Linear((1.0, (at[0], at[1] if len(at) > 1 else OPENING)))
    found.flags.writeable = False
    return found


def new_row(row: Any, name: Any, shape: tuple[int, ...], earlier: Sequence[AddedRow]) -> AddedRow:
    if not (isinstance(row, Comparison) and isinstance(row.difference, Linear)):
        raise InputError(f"row: expected {_EXAMPLE}, got {brief(row)}")
    if not isinstance(name, str | None):
        raise InputError(f"name: expected text, got {brief(name)}")
    name, terms = name or str(len(earlier)), row.difference.terms()
    if not np.isfinite(list(terms.values())).all():
        raise InputError(f"row {brief(name)}: has a number that is infinite or NaN")
    constant = terms.pop(None, 0.0)
    keys = np.array(list(terms), np.int64).reshape(-1, 2)
    if (keys >= shape).any():
        raise InputError(f"row {brief(name)}: has a variable of another, larger model")
    # Only letters and digits are safe in every solver's files.
    label = "added_" + re.sub(r"[^A-Za-z0-9]+", "_", name[:_LONGEST_NAME])
    taken = {each.label for each in earlier}
    while label in taken:
        label += f"_{len(earlier)}"
    weights = np.array(list(terms.values()), float)
    return AddedRow(name, label, keys, weights, row.lower - constant, row.upper - constant)


def first_broken(rows: Sequence[AddedRow], plan: PlanArrays) -> AddedRow | None:
    for row in rows:
        site, customer = row.keys.T
        is_one = np.where(
            customer == OPENING, plan.is_open[site], plan.assignment[customer] == site
        )
        slack = _ROUNDING * np.abs(terms := row.weights[is_one]).sum()
        if not row.lower - slack <= terms.sum() <= row.upper + slack:
            return row
    return None


def with_added_rows(milp: Milp, rows: Sequence[AddedRow]) -> Milp:
    """A z that the model has left out is 0, and so drops out of the rows."""
    if not rows:
        return milp
    every = np.arange(len(milp.cost))
    (_, y), (pairs, z) = milp.values_of("y", every), milp.values_of("z", every)
    columns = np.full((len(y), pairs[:, 1].max() + 2), -1)
    columns[pairs[:, 0], pairs[:, 1]], columns[:, OPENING] = z, y
    entries, limits = [], []
    for at, row in enumerate(rows):
        own = columns[row.keys[:, 0], row.keys[:, 1]]
        own, weights = own[own >= 0], row.weights[own >= 0]
        unit = float(row_unit(lower_median(np.abs(weights[weights != 0]))))
        entries.append((weights / unit, np.full(len(own), at), own))
        limits.append([_snapped(limit / unit) for limit in (row.lower, row.upper)])
    data, *places = map(np.concatenate, zip(*entries, strict=True))
    matrix = csr_array((data, tuple(places)), shape=(len(rows), len(every)))
    lower, upper = np.array(limits).T
    return milp.with_rows(matrix, lower, upper, tuple((row.label, labels(())) for row in rows))


def _snapped(limit: float) -> float:
    """CP-SAT has no tolerance, so a limit that rounding has put just beside 3 must be 3."""
    whole = float(np.rint(limit))
    return whole if math.isclose(limit, whole, rel_tol=_ROUNDING) else limit


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_)


def _name(key: Key | None) -> str:
    if key is None:
        return ""
    return f"y_{key[0]}" if key[1] == OPENING else f"z_{key[0]}_{key[1]}"
