"""An instance's fields as a file holds them: as short as they can be."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.fields import FIELDS, NAME_FIELDS, UNITS
from jaxopt_cmfl.model.rules import RULE_AXES
from jaxopt_cmfl.model.values import numbered
from jaxopt_cmfl.model.version import FORMAT

_KEEP_SHAPE = {"allocation_cost", "requests", "history", "site_coordinates", "customer_coordinates"}


def fields_for_file(state: Mapping[str, Any]) -> dict[str, Any]:
    """From an instance's attributes. Arrays stay so, as JSON is written from them more quickly."""
    data: dict[str, Any] = {"format": FORMAT, "name": state["name"]}
    for key in NAME_FIELDS:
        if (names := state[key]) != numbered(len(names)):
            data[key] = list(names)
    for key in FIELDS:
        if (value := state[key]) is not None:
            data[key] = _shortest(key, value) if FIELDS[key].axes else value
    if ("demand" in data or "history" in data) and not state["_has_capacity"]:
        del data["capacity"]
    for key in "hard_capacity", "must_close":  # so that older releases can read the file
        if data[key] is False:
            del data[key]
    data |= {key: state[key] for key in UNITS if state[key]}
    for key in filter(state.get, RULE_AXES):
        data[key] = [rule.for_file() for rule in state[key]]
    return data


def _shortest(key: str, array: NDArray[Any]) -> Any:
    """With whole numbers as such, and one number for a field that has the same everywhere."""
    least, most = array.item(array.argmin()), array.item(array.argmax())
    if most == math.inf:
        return np.where(np.isinf(array), np.array(None), array).tolist()
    is_exact = max(-least, most) < 2**53
    if least == most and key not in _KEEP_SHAPE:
        return int(most) if type(most) is float and is_exact and most.is_integer() else most
    if is_exact and key not in ("must_open", "must_close", "hard_capacity"):
        whole = array.astype(np.int64)
        if array.dtype.kind != "f" or not np.count_nonzero(whole != array):
            return whole
    return array
