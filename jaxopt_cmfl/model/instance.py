"""One facility location problem, checked and immutable."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxopt_cmfl.model.errors import InputError, brief, unknown
from jaxopt_cmfl.model.fields import (
    FIELDS,
    NAME_FIELDS,
    as_plain,
    find_sizes,
    numbered,
    to_array,
    to_names,
    to_text,
)
from jaxopt_cmfl.model.limits import check_format
from jaxopt_cmfl.model.version import FORMAT

_KEYS = dict.fromkeys(["name", *NAME_FIELDS, *FIELDS])
# A transposed matrix is easier to recognise than the lists that it throws out of line.
_MATRICES_FIRST = sorted(FIELDS, key=lambda key: -len(FIELDS[key].axes))
_MAY_BE_ABSENT = {"transfer_cost", "requests", "site_coordinates", "customer_coordinates"}


class Instance:
    """Sites, customers and their costs.

    Each field takes a list, an array, or one number for every entry. The attributes are read-only
    arrays of the full shape.

    Args:
        allocation_cost: [site][customer], for assigning the pair. None or inf forbids it.
        name: for its results.
        opening_cost: per site; 0 by default.
        min_customers: the fewest that an open site has; 0 by default.
        capacity: the requests that a site's facility serves; by default all.
        subsource_capacity: the further requests that its sub-source serves; 0 by default.
        subsource_cost: per site, for each of those; 0 by default.
        must_open: per site; false by default.
        probability: each customer's chance of a request; 1 by default.
        requests: one observed pattern, 0 or 1 per customer, for the `paper` objective.
        service_cost: [site][customer], for each request; 0 by default.
        transfer_cost: [from][to], for each request sent; 0 by default.
        site_names: distinct texts; by default numbered from 1.
        customer_names: the same.
        site_coordinates: [x, y] pairs, for maps.
        customer_coordinates: the same.

    Raises:
        InputError: a field is unknown or not valid; the message names the entry.
    """

    name: str
    site_names: tuple[str, ...]
    customer_names: tuple[str, ...]
    opening_cost: NDArray[np.float64]
    min_customers: NDArray[np.int64]
    capacity: NDArray[np.int64]
    subsource_capacity: NDArray[np.int64]
    subsource_cost: NDArray[np.float64]
    must_open: NDArray[np.bool_]
    probability: NDArray[np.float64]
    requests: NDArray[np.bool_] | None
    allocation_cost: NDArray[np.float64]
    service_cost: NDArray[np.float64]
    transfer_cost: NDArray[np.float64] | None
    site_coordinates: NDArray[np.float64] | None
    customer_coordinates: NDArray[np.float64] | None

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
    ) -> None:
        given = {key: as_plain(value) for key, value in locals().items() if key in _KEYS}
        if allocation_cost is None:
            raise InputError("allocation_cost: is required")
        sizes, state = find_sizes(given), self.__dict__
        defaults = {"capacity": sizes["customers"], "probability": 1}
        state["name"] = to_text("name", name)
        for key in _MATRICES_FIRST:
            value = given[key]
            if value is None and key in _MAY_BE_ABSENT:
                state[key] = None
            else:
                state[key] = to_array(key, defaults.get(key, 0) if value is None else value, sizes)
        for key, axis in NAME_FIELDS.items():
            state[key] = to_names(key, given[key], sizes[axis])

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
        fields = {
            key: value for key, value in data.items() if value is not None or key not in _KEYS
        }
        check_format(fields.pop("format", None))
        for key in fields:
            if key not in _KEYS:
                raise unknown("field", key, _KEYS)
        return cls(fields.pop("allocation_cost", None), **fields)

    def to_dict(self) -> dict[str, Any]:
        """The instance for a file.

        Returns:
            Its fields as plain lists and numbers.
        """
        data: dict[str, Any] = {"format": FORMAT, "name": self.name}
        for key in NAME_FIELDS:
            if (names := getattr(self, key)) != numbered(len(names)):
                data[key] = list(names)
        for key in FIELDS:
            if (array := getattr(self, key)) is not None:
                data[key] = _plain(key, array)
        return data

    def replace(self, **changes: Any) -> "Instance":
        """Copy the instance with some fields changed.

        Args:
            changes: new values by field. None gives a field its default.

        Returns:
            The copy.

        Raises:
            InputError: a field is unknown or not valid; the message names the entry.
        """
        return Instance.from_dict({**self.__dict__, **changes})

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError(f"an Instance cannot be changed; use instance.replace({key}=...)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and all(
            np.array_equal(getattr(self, key), getattr(other, key)) for key in _KEYS
        )

    def __hash__(self) -> int:
        return hash((self.name, self.allocation_cost.shape))

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.num_sites} sites x {self.num_customers} customers)"


def names_digest(instance: Instance) -> str | None:
    """A fingerprint of the names in their order, which a plan's indices depend on."""
    names = instance.site_names, instance.customer_names
    if all(each == numbered(len(each)) for each in names):
        return None
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:12]


def _plain(key: str, array: NDArray[Any]) -> Any:
    """Lists, with whole numbers as such and one number for a field that has the same everywhere."""
    forbidden = np.isinf(array)
    if forbidden.any():
        return np.where(forbidden, np.array(None), array).tolist()
    if key != "must_open" and np.abs(array).max() < 2**53 and (array == np.floor(array)).all():
        array = array.astype(np.int64)
    keeps_shape = key in ("allocation_cost", "requests") or FIELDS[key].kind == "coordinate"
    if not keeps_shape and (array == array.flat[0]).all():
        return array.flat[0].item()
    return array.tolist()
