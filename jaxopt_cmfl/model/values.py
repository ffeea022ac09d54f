"""How the value that a user gives for a field becomes a checked array."""

import itertools
import math
import numbers
import operator
import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.fields import (
    CAPACITIES,
    FIELDS,
    NAME_FIELDS,
    RANGES,
    UNLIMITED,
    Kind,
    kind_of,
    may_forbid,
)
from jaxopt_cmfl.model.limits import check_history, check_size
from jaxopt_cmfl.model.typed_values import as_decimals, is_narrow
from rounding.runtime.arrays import frozen

_SIZE_ORDER = ("allocation_cost", *(name for name in FIELDS if name != "history"), *NAME_FIELDS)
_DTYPES: dict[str, type] = {"count": np.int64, "flag": np.bool_}
_PLAIN = {int, float}
_LARGE = 10**6  # entries
_SCALARS = {*_PLAIN, bool}
_AS_THEY_ARE = {type(None), list, int, float, bool, str}
_LISTS = (list, tuple)


def with_plain_limits(name: str, value: Any, customers: int) -> Any:
    """With numbers for the sites that are UNLIMITED. No limit on customers is all of them."""
    if name not in UNLIMITED:
        return value
    if isinstance(value, _LISTS):
        return [with_plain_limits(name, each, customers) for each in value]
    value = UNLIMITED[name] if value is None else value
    if name != "max_customers":
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(value == math.inf, customers, value)
    return customers if isinstance(value, float) and value == math.inf else value


def fault(value: Any, kind: Kind) -> str | None:
    """What is wrong with one value, or None."""
    if isinstance(value, bool | np.bool_):
        return None if kind == "flag" else f"expected a number, got {str(value).lower()}"
    if not isinstance(value, numbers.Real) or isinstance(value, np.timedelta64):
        wanted = "0, 1, true or false" if kind == "flag" else "a number"
        return f"expected {wanted}, got {'null' if value is None else brief(value)}"
    number: Any = value.item() if isinstance(value, np.generic) else value
    low, high = RANGES[kind]
    if number != number or abs(number) == math.inf:
        return f"must be finite, got {'NaN' if number != number else 'infinity'}"
    if kind == "flag" and number not in (0, 1):
        return f"must be 0 or 1, got {brief(number)}"
    if kind == "chance" and not low <= number <= high:
        return f"must be between 0 and 1, got {brief(number)}"
    if number < 0 <= low:
        return f"must not be negative, got {brief(number)}"
    if not low <= number <= high:
        return f"{brief(number)} is over the limit of {high:g}"
    if kind == "count" and number != int(number):
        return f"must be a whole number, got {number}"
    return None


def in_range(values: NDArray[np.float64], kind: Kind) -> NDArray[np.bool_]:
    """Which values `fault` would pass."""
    low, high = RANGES[kind]
    fine = (values >= low) & (values <= high)
    return fine & (values == np.floor(values)) if kind in _DTYPES else fine


def find_sizes(values: Mapping[str, Any]) -> dict[str, int]:
    """The numbers of sites and customers, from the first fields that show them."""
    sizes = {"coordinates": 2}
    for name in _SIZE_ORDER:
        value: Any = values.get(name)
        for axis in FIELDS[name].axes if name in FIELDS else (NAME_FIELDS[name],):
            if not is_list(value):
                break
            if len(value) == 0:
                raise InputError(
                    f"{name}: is empty; there must be at least one site and one customer"
                )
            sizes.setdefault(axis, len(value))
            value = value[0]
        if len(sizes) == 3:
            try:
                check_size(sizes["sites"], sizes["customers"])
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            return sizes
    raise InputError(
        "allocation_cost: expected a matrix with a row per site and a column per customer"
    )


def as_plain(value: Any) -> Any:
    """Lists and scalars as they are; pandas, JAX and other arrays as NumPy arrays."""
    if type(value) in _AS_THEY_ARE:
        return value
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist()  # a masked entry becomes None
    if hasattr(value, "todense") and not hasattr(value, "tocoo"):
        raise InputError(
            f"cannot read a {type(value).__name__}; give a SciPy sparse matrix, or a dense array "
            "with inf for each forbidden pair"
        )
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind == "V" and array.dtype.name == "bfloat16":  # JAX's, which NumPy lacks
            array = array.astype(np.float32)
        if array.ndim or array.dtype.kind in "mM":
            return array if array.ndim else array[()]
        return (as_decimals(array) if is_narrow(array.dtype) else array).item()
    return value


def unmasked(value: Any) -> Any:
    """With None for each masked entry, at any depth. NumPy drops the masks of a list's arrays."""
    if isinstance(value, _LISTS) and not _SCALARS.issuperset(map(type, value)):
        return list(map(unmasked, value))
    return value.tolist() if np.ma.is_masked(value) else value


def to_array(
    name: str,
    value: Any,
    sizes: Mapping[str, int],
    kind: Kind,
    *,
    is_optional: bool = False,
    axes: tuple[str, ...] = (),
) -> NDArray[Any]:
    """A read-only array of the field's shape. A forbidden pair or route becomes inf."""
    axes = axes or FIELDS[name].axes
    shape = (sizes[axes[0]],) if len(axes) == 1 else (sizes[axes[0]], sizes[axes[1]])
    if type(value) in _SCALARS and len(shape) == 1:
        return _constant(name, kind, value, shape)
    if type(value) is list and (array := _if_plainly_fine(value, kind, shape)) is not None:
        return _finished(name, kind, array)
    if kind == "amount":
        value = as_meant(name, value)
    if type(value) is np.ndarray and value.shape == shape and _is_plainly_fine(value, kind):
        if value.size > _LARGE and not value.any():  # fresh zeros take no memory
            return _filled(name, kind, 0, shape)
        return _finished(name, kind, value.astype(_DTYPES.get(kind, float), order="C"))
    if is_list(value):
        array = _checked(name, kind, _flatten(name, value, axes, shape), shape, is_optional)
        return _finished(name, kind, array.reshape(shape))
    if kind == "coordinate":
        raise InputError(f"{name}: expected a list of [x, y] pairs, got {brief(value)}")
    return _filled(name, kind, as_plain(value), shape)


def to_days(name: str, value: Any, customers: int) -> NDArray[np.float64]:
    """A read-only array with an amount per day and customer."""
    if not is_list(value) or len(value) == 0 or not is_list(value[0]):
        raise InputError(
            f"{name}: expected a row per day with an amount per customer, got {brief(value)}"
        )
    shape = len(value), customers
    with located(name):
        check_history(*shape)
    flat = as_meant(name, _flatten(name, value, FIELDS["history"].axes, shape))
    return _finished(name, "amount", _checked(name, "amount", flat, shape).reshape(shape))


def to_rows(
    name: str,
    values: NDArray[Any],
    shape: tuple[int, ...],
    *,
    has_sizes: bool,
    has_outside: bool,
    is_signed: bool,
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A field of many instances, as `to_array` would give each, and which rows are plainly fine."""
    kind, count = kind_of(name, has_sizes=has_sizes), len(values)
    if values.dtype.kind not in ("iufb" if kind == "flag" else "iuf"):
        return values, np.zeros(count, bool)
    is_number = values.shape[1:] in ((), (1,))
    if is_narrow(values.dtype) and (kind == "amount" or is_number):
        values = as_meant(name, values) if kind == "amount" else as_decimals(values)
    rows = np.empty((count, *shape))
    rows[:] = values.reshape(count, *[1] * len(shape)) if is_number else values
    fine = in_range(np.abs(rows) if is_signed else rows, kind)
    if not is_number and may_forbid(name, has_outside=has_outside):
        fine |= rows == math.inf
    if name == "transfer_cost":
        at = np.arange(shape[0])
        fine[:, at, at] |= rows[:, at, at] == math.inf
        rows[:, at, at] = 0
    is_fine = np.asarray(fine.reshape(count, -1).all(axis=1))
    rows[~is_fine] = 0
    return frozen(rows.astype(_DTYPES.get(kind, float), copy=False)), is_fine


def as_meant(name: str, amounts: Any) -> Any:
    """Only amounts meet a capacity, where the last digits of a narrow float would decide.

    So one that is no short decimal, such as a sixth, gets the benefit of the doubt.
    """
    if isinstance(amounts, _LISTS):
        is_plain = _SCALARS.issuperset(map(type, amounts))
        return amounts if is_plain else [as_meant(name, each) for each in amounts]
    if not (hasattr(amounts, "dtype") and is_narrow(amounts.dtype)) or np.ma.is_masked(amounts):
        return as_plain(amounts)
    return as_plain(as_decimals(np.asarray(amounts), lean=1 if name in CAPACITIES else -1))


def to_count(name: str, value: Any) -> int:
    if problem := fault(as_plain(value), "count"):
        raise InputError(f"{name}: {problem}")
    return int(value)


def _filled(name: str, kind: Kind, value: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    if problem := fault(value, kind):
        raise InputError(f"{name}: {problem}{_hint(name, problem)}")
    return _finished(name, kind, np.full(shape, value, float) if value else np.zeros(shape))


_constant = lru_cache(maxsize=64, typed=True)(_filled)  # a batch's instances mostly share these


def _finished(name: str, kind: Kind, array: NDArray[Any]) -> NDArray[Any]:
    if name == "transfer_cost":
        array.reshape(-1)[:: len(array) + 1] = 0
    elif dtype := _DTYPES.get(kind):
        array = array.astype(dtype, copy=False)
    array.setflags(write=False)
    return array


def _hint(name: str, problem: str) -> str:
    if may_forbid(name, has_outside=False) and "NaN" in problem:
        return f" (null or None {'is unknown' if name == 'distances' else 'forbids a pair'})"
    if name == "transfer_cost" and problem.endswith(("null", "infinity")):
        return " (a route can be forbidden only with an outside_cost)"
    if name == "max_overflow_chance" and "between" in problem:
        return " (5% is 0.05)"
    if name in CAPACITIES and "whole number" in problem:
        return " (decimals need a demand or a history)"
    return ""


def is_list(value: Any) -> bool:
    return isinstance(value, _LISTS) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _flatten(name: str, value: Any, axes: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    if isinstance(value, np.ndarray):
        found = value.shape
    elif len(shape) == 2 and all(map(is_list, value)) and len(value):
        found = len(value), len(value[0])
        for row, entries in enumerate(value):
            if len(entries) != found[1]:
                raise InputError(
                    f"{name}: row {row} has {len(entries)} values, but row 0 has {found[1]}"
                )
    else:
        found = (len(value),)
    if found != shape:
        wanted = " x ".join(f"{size} {axis}" for size, axis in zip(shape, axes, strict=True))
        got = f"a list of {found[0]}" if len(found) == 1 else " x ".join(map(str, found))
        hint = ""
        if found == shape[::-1]:
            hint = "; it looks transposed" + (
                ", or allocation_cost is" if name == "service_cost" else ""
            )
        elif len(found) == len(axes) == 1:
            hint = (
                " (the sizes come from allocation_cost, which is [site][customer]: is it "
                "transposed?)"
            )
        raise InputError(f"{name}: expected {wanted}, got {got}{hint}")
    if isinstance(value, np.ndarray):
        return value.ravel()
    return value if len(shape) == 1 else list(itertools.chain.from_iterable(value))


def _checked(
    name: str, kind: Kind, flat: Any, shape: tuple[int, ...], is_optional: bool = False
) -> NDArray[np.float64]:
    """Check all the values at once, and one by one only those that this leaves in doubt."""
    if isinstance(flat, np.ndarray):
        is_numeric = flat.dtype.kind in ("iufb" if kind == "flag" else "iuf")
    else:
        types = set(map(type, flat))
        is_numeric = types <= _PLAIN or types <= {*_PLAIN, bool if kind == "flag" else type(None)}
    try:
        array = np.array(flat, float) if is_numeric else np.full(len(flat), np.nan)
    except OverflowError:
        array = np.full(len(flat), np.nan)
    fine = in_range(array, kind) | (is_optional and array == math.inf)
    if np.count_nonzero(fine) == len(fine):
        return array
    for at in np.flatnonzero(~fine).tolist():
        value = flat[at]
        is_blank = (
            value is None
            or value is np.ma.masked
            or (isinstance(value, float | np.floating) and value == math.inf)
        )
        if is_optional and is_blank:
            value = math.inf
        elif name == "transfer_cost" and is_blank and at % (shape[0] + 1) == 0:
            value = 0
        elif problem := fault(value, kind):
            place = "".join(f"[{index}]" for index in np.unravel_index(at, shape))
            raise InputError(f"{name}{place}: {problem}{_hint(name, problem)}")
        array[at] = value
    return array


def _if_plainly_fine(value: list[Any], kind: Kind, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """The quick way for what JSON usually holds. With None, `_checked` finds out what is wrong."""
    if len(value) != shape[0] or not value:
        return None
    if len(shape) == 2:
        if set(map(type, value)) != {list} or set(map(len, value)) != {shape[1]}:
            return None
        value = reduce(operator.iadd, value, [])
    high, types = RANGES[kind][1], [*map(type, value)]
    whole = types.count(int) if types[0] is int else 0
    if whole == len(value):
        with suppress(ValueError):  # it takes only 0 to 255, which it checks and converts at once
            content = bytearray(value)
            if high >= 255 or max(content) <= high:
                return np.ndarray(shape, np.uint8, content).astype(_DTYPES.get(kind, float))
    elif kind in _DTYPES or not _PLAIN.issuperset(types):
        return None
    try:
        array = np.ndarray(shape, float, struct.pack(f"{len(value)}d", *value))
    except (OverflowError, struct.error):
        return None
    return array.copy() if _is_in_range(array, kind) else None


def _is_plainly_fine(array: NDArray[Any], kind: Kind) -> bool:
    letters = "ib" if kind == "flag" else "i" if kind == "count" else "if"
    return array.dtype.kind in letters and array.size > 0 and _is_in_range(array, kind)


def _is_in_range(array: NDArray[Any], kind: Kind) -> bool:
    """A NaN counts as both the least and the greatest."""
    low, high = RANGES[kind]
    return bool(low <= array.item(array.argmin()) and array.item(array.argmax()) <= high)


def to_text(name: str, value: Any) -> str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise InputError(f"{name}: expected text, got {brief(value)}")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InputError(f"{name}: {brief(value)} is not valid Unicode text") from None
    return str(value)


@lru_cache(maxsize=16)
def numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def to_names(name: str, value: Any, count: int) -> tuple[str, ...]:
    if value is None:
        return numbered(count)
    if not is_list(value) or len(value) != count:
        got = f"a list of {len(value)}" if is_list(value) else brief(value)
        raise InputError(f"{name}: expected a list of {count} names, got {got}")
    seen: dict[str, int] = {}
    for at, entry in enumerate(value):
        text = to_text(f"{name}[{at}]", entry)
        if seen.setdefault(text, at) != at:
            raise InputError(
                f"{name}[{at}]: {brief(text)} is also {name}[{seen[text]}]; names must differ"
            )
    return tuple(seen)
