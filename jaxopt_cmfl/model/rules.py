"""What `site_rules` and `pair_rules` share: weights that must add up to between two limits."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.errors import InputError, brief, located, unknown
from jaxopt_cmfl.model.typed_values import as_decimals, is_narrow
from jaxopt_cmfl.model.values import as_plain, fault, is_list, to_array, to_text

RULE_AXES = {"site_rules": ("sites",), "pair_rules": ("sites", "customers")}  # of their weights
NO_LIMIT = {"min": -math.inf, "max": math.inf}


class Rule(Mapping[str, Any]):
    """A checked rule, with the keys that it has in a file. It cannot be changed."""

    KEYS: tuple[str, ...]

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = {key: entries[key] for key in self.KEYS if key in entries}

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping) or self.keys() != other.keys():
            return False
        return all(np.array_equal(value, other[key]) for key, value in self.items())

    def __hash__(self) -> int:
        return hash((self.get("name"), self.limits, self.weights.shape))

    def __repr__(self) -> str:
        return repr(self._entries)

    def for_file(self) -> dict[str, Any]:
        return {key: _listed(value) for key, value in self.items()}

    def with_limit(self, key: str, limit: float) -> Self:
        other = copy.copy(self)
        other._entries = self._entries | {key: _limit(key, limit)}
        return other

    @property
    def weights(self) -> NDArray[np.float64]:
        return np.asarray(self["weights"], float)

    @property
    def limits(self) -> tuple[float, float]:
        return self.get("min", -math.inf), self.get("max", math.inf)


R = TypeVar("R", bound=Rule)


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        is_whole = np.abs(value).max() < 2**53 and (value == np.floor(value)).all()
        return (value.astype(np.int64) if is_whole else value).tolist()
    return list(value) if type(value) is tuple else value


def to_rules(field: str, given: Any, checked: Callable[[Any], R], most: int) -> tuple[R, ...]:
    """They may have `most` weights in all."""
    if not is_list(given):
        raise InputError(f"{field}: expected a list of rules, got {brief(given)}")
    rules, size = [], 0
    for at, rule in enumerate(given):
        with located(f"{field}[{at}]"):
            rules.append(checked(rule))
        if (size := size + 1 + rules[-1].weights.size) > most:
            raise InputError(f"{field}: have over the limit of {most:,} weights")
    return tuple(rules)


def known_entries(given: Any, keys: Sequence[str]) -> dict[str, Any]:
    """Those that have a value, with the name checked."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected an object with {', '.join(keys)}, got {brief(given)}")
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys)
    rule = {key: value for key, value in given.items() if value is not None}
    return rule | ({"name": to_text("name", rule["name"])} if "name" in rule else {})


def to_weights(given: Any, sizes: Mapping[str, int]) -> NDArray[np.float64]:
    """With an axis for each of the sizes."""
    if hasattr(given, "dtype") and is_narrow(given.dtype):
        given = as_decimals(np.asarray(given))
    with located("weights"):
        given = as_plain(given)
    return to_array("weights", given, sizes, "weight", axes=tuple(sizes))


def with_limits(rule: dict[str, Any]) -> dict[str, Any]:
    """Checked, and without an infinite one. The rule's weights have been checked."""
    if not (given := rule.keys() & NO_LIMIT.keys()):
        raise InputError("needs a min, a max or both")
    for key in given:
        if (limit := _limit(key, rule.pop(key))) != NO_LIMIT[key]:
            rule[key] = limit
    if rule.keys() & NO_LIMIT.keys():
        return rule
    # With both limits infinite, it keeps its place and holds for every plan.
    return rule | {"min": 2 * float(np.minimum(rule.get("weights", 0), 0).sum())}


def _limit(key: str, given: Any) -> float:
    if isinstance(value := as_plain(given), float) and value == NO_LIMIT[key]:
        return value
    if problem := fault(value, "weight"):
        raise InputError(f"{key}: {problem}")
    return shortest(float(value))


def shortest(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def title_of(field: str, rules: Sequence[Rule], number: int) -> str:
    """For messages."""
    name, kind = rules[number].get("name"), field.removesuffix("_rules")
    return f"{field}[{number}]" if name is None else f"the {kind} rule {brief(name)}"


def missed_limit(rule: Rule, total: float) -> str:
    """For a total that breaks the rule."""
    low, high = rule.limits
    return f"below its min of {low:.12g}" if total < low else f"above its max of {high:.12g}"
