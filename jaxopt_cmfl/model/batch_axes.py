"""From a user's arrays to a Stack: which fields have a batch axis, and how long it is."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import InputError, located, refuse_tracers, unknown
from jaxopt_cmfl.model.fields import FIELDS, NAME_FIELDS, UNITS
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.labels import is_labelled
from jaxopt_cmfl.model.limits import check_history, check_size
from jaxopt_cmfl.model.rule_numbers import Rules, Varying, pieces_of, split_varying
from jaxopt_cmfl.model.rules import RULE_AXES
from jaxopt_cmfl.model.stack import Stack, plain_row
from jaxopt_cmfl.model.typed_values import as_decimals, is_narrow
from jaxopt_cmfl.model.values import as_plain, unmasked

Shape = tuple[int, ...]


def stack_arrays(fields: Mapping[str, Any]) -> Stack:
    """The shared fields are checked now, and the others a chunk at a time."""
    for name in (
        fields.keys() - FIELDS.keys() - NAME_FIELDS.keys() - RULE_AXES.keys() - UNITS.keys()
    ):
        raise unknown("field", name, [*FIELDS, *NAME_FIELDS, *RULE_AXES])
    given = {name: value for name, value in fields.items() if value is not None}
    arrays = {name: _as_array(name, given[name]) for name in FIELDS if name in given}
    shapes = {name: np.shape(value) for name, value in arrays.items()}
    sizes = _find_sizes(shapes)
    varying, lengths = dict[str, Varying](), {}
    for field in [field for field in RULE_AXES if field in given]:
        given[field], varying[field] = split_varying(field, given[field], has_batch_axis=True)
        for (at, key), value in varying[field].items():
            rows = varying[field][at, key] = _as_numbers(name := f"{field}[{at}].{key}", value)
            lengths[name] = len(rows)
    counter, count = _counting_field(shapes, sizes, lengths)
    for name in (name for name, length in lengths.items() if length not in (1, count)):
        raise InputError(f"{name}: has {lengths[name]} rows, but {counter} has {count}")
    own = {}
    for name, shape in shapes.items():
        if _has_rows(name, shapes, sizes, counter, count):
            if is_labelled(given[name]) or hasattr(given[name], "tocoo"):
                raise InputError(f"{name}: with a batch axis it must be a NumPy or JAX array")
            own[name] = arrays[name]
        elif shape not in ((), _own_shape(name, sizes)):
            given[name] = plain_row(arrays[name][0])
    if "allocation_cost" in own and hasattr(given.get("service_cost"), "tocoo"):
        raise InputError("service_cost: a sparse matrix needs an allocation_cost that all share")
    stack = stack_rows(given, own, sizes, count)
    for field in filter(varying.get, varying):
        own[field] = _rows_of_numbers(getattr(stack.template, field), varying[field], count)
    return replace(stack, own=own)


def _rows_of_numbers(rules: Rules, varying: Varying, count: int) -> Any:
    pieces = [(value, math.prod(shape)) for _, value, shape in pieces_of(rules, varying)]
    return np.hstack(
        [np.broadcast_to(np.reshape(x, (-1, size)), (count, size)) for x, size in pieces if size]
    )


def _as_numbers(name: str, value: Any) -> Any:
    """Of a rule's key that has a batch axis."""
    rows = _as_array(name, value)
    if rows.dtype.kind not in "iuf":
        raise InputError(f"{name}: expected numbers, got values of type {rows.dtype}")
    return as_decimals(rows) if is_narrow(rows.dtype) else rows


def _as_array(name: str, value: Any) -> Any:
    """An array is not copied."""
    if is_labelled(value) or hasattr(value, "tocoo"):
        return value
    try:
        return np.asarray(as_plain(unmasked(value)))
    except (TypeError, ValueError) as error:  # rows of differing lengths, or a JAX tracer
        refuse_tracers(name, value)
        raise InputError(f"{name}: is not an array: {str(error).splitlines()[0]}") from None


def _sizing_field(shapes: Mapping[str, Shape]) -> str:
    for name in "allocation_cost", "service_cost":
        if len(shapes.get(name, ())) > 1:
            return name
    raise InputError(
        "allocation_cost: expected [site, customer] or [instance, site, customer], unless "
        "service_cost is such an array"
    )


def _find_sizes(shapes: Mapping[str, Shape]) -> dict[str, int]:
    matrix = _sizing_field(shapes)
    sites, customers = shapes[matrix][-2:]
    with located(matrix):
        if not sites * customers:
            raise InputError("is empty; there must be at least one site and one customer")
        check_size(sites, customers)
    days = shapes["history"][-2] if len(shapes.get("history", ())) > 1 else 1
    with located("history"):
        check_history(days, customers)
    return {"sites": sites, "customers": customers, "coordinates": 2, "days": days}


def _own_shape(name: str, sizes: Mapping[str, int]) -> Shape:
    return tuple(sizes[axis] for axis in FIELDS[name].axes)


def _counting_field(
    shapes: Mapping[str, Shape], sizes: Mapping[str, int], of_rules: Mapping[str, int]
) -> tuple[str, int]:
    """One whose first axis can only be the batch's, and its length. Those with all their axes
    come first."""
    full = {name: shape[0] for name, shape in shapes.items() if len(shape) > len(FIELDS[name].axes)}
    numbers = {
        name: shape[0]
        for name, shape in shapes.items()
        if len(shape) == 1 and shape != _own_shape(name, sizes)
    }
    if not (lengths := full | dict(of_rules) | numbers):
        raise InputError(
            "no field has a batch axis: one number per instance has the shape (instances, 1); "
            "for a single instance, use solve"
        )
    return min(lengths.items(), key=lambda item: item[1] == 1)


def _has_rows(
    name: str, shapes: Mapping[str, Shape], sizes: Mapping[str, int], counter: str, count: int
) -> bool:
    """A first axis of length 1 is shared too, as in broadcasting."""
    shape, own, axes = shapes[name], _own_shape(name, sizes), FIELDS[name].axes
    if shape == own == (count,) and count > 1:
        raise InputError(
            f"{name}: there are {count} instances and {count} {axes[0]}, so its shape could mean "
            f"either; make it (1, {count}) to share it, or ({count}, 1) for a number per instance"
        )
    if shape in ((), own):
        return False
    rows = [own]
    if name != "history" and "coordinates" not in axes:  # one number may stand for a row
        rows += [(), (1,)] if len(own) < 2 else [()]
    if shape[1:] in rows and shape[0] in (1, count):
        return shape[0] == count
    shared = f"{own}, which is [{', '.join(axes)}]," if axes else "a number"
    numbers = f", or ({count}, 1) with a number for each" * (len(own) == 1)
    raise InputError(
        f"{name}: has the shape {shape}; expected {shared} for all instances, or "
        f"{(count, *own)} with one for each{numbers}. The {sizes['sites']} sites and "
        f"{sizes['customers']} customers are the last two axes of {_sizing_field(shapes)}, and "
        f"the {count} instances are the first axis of {counter}"
    )


def stack_rows(
    shared: Mapping[str, Any], own: Mapping[str, Any], sizes: Mapping[str, int], count: int
) -> Stack:
    """The template has ones for the fields with rows, since others depend on which are present."""
    ones = {name: np.ones(_own_shape(name, sizes), int) for name in own if name in FIELDS}
    return Stack(Instance.from_dict({**shared, **ones}), own, np.arange(count))
