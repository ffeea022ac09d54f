"""The numbers in a field of rules as one array, so that they can differ along a batch or be traced.

Each rule has its weights, then its `min` and its `max`, with infinity for an absent limit. Which
sites a site rule has is the same for the whole batch.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.errors import is_tracer, located
from jaxopt_cmfl.model.rules import NO_LIMIT, RULE_AXES, Rule
from jaxopt_cmfl.model.site_rules import with_listed_weights
from jaxopt_cmfl.model.typed_values import as_decimals, is_narrow
from jaxopt_cmfl.model.values import in_range, is_list

Rules = Sequence[Rule]
Varying = dict[tuple[int, str], Any]  # by a rule's number and its key


def split_varying(field: str, given: Any, *, has_batch_axis: bool) -> tuple[Any, Varying]:
    """The rules with zeros for their traced values, or for those with a batch axis; and those."""
    if not is_list(given):
        return given, {}
    rules, varying = list(given), Varying()
    axes = {"weights": len(RULE_AXES[field]), "min": 0, "max": 0}  # in one instance
    for at, rule in enumerate(given):
        with located(f"{field}[{at}]"):
            rule = with_listed_weights(rule) if field == "site_rules" else rule
        for key in axes.keys() & rule.keys() if isinstance(rule, Mapping) else ():
            value, shape = rule[key], _shape(rule[key])
            if len(shape) > axes[key] if has_batch_axis else _has_tracer(value):
                own = shape[1:] * (key == "weights") if has_batch_axis else shape
                varying[at, key] = value
                rules[at] = rule = {**rule, key: np.zeros(own) if own else 0}
    return rules, varying


def _shape(value: Any) -> tuple[int, ...]:
    """Of a list, going by its first entries."""
    if isinstance(value, list | tuple | range):
        return len(value), *(_shape(value[0]) if len(value) else ())
    return tuple(getattr(value, "shape", ()))


def _has_tracer(value: Any) -> bool:
    return any(map(_has_tracer, value)) if isinstance(value, list | tuple) else is_tracer(value)


def pieces_of(rules: Rules, varying: Varying) -> Iterator[tuple[str, Any, tuple[int, ...]]]:
    """The array's parts in order, each with its key and its shape in one instance."""
    for at, rule in enumerate(rules):
        yield "weights", varying.get((at, "weights"), rule.weights), rule.weights.shape
        for key, limit in zip(NO_LIMIT, rule.limits, strict=True):
            yield key, varying.get((at, key), limit), ()


def with_numbers(rules: Rules, numbers: NDArray[np.float64]) -> list[dict[str, Any]]:
    """As a user would give them."""
    given, end = [], 0
    for rule in rules:
        first, end = end, end + rule.weights.size + 2
        weights, (low, high) = numbers[first : end - 2], numbers[end - 2 : end].tolist()
        given.append(
            {**rule, "weights": weights.reshape(rule.weights.shape), "min": low, "max": high}
        )
    return given


def with_exact_constants(rules: Rules, rows: Any) -> NDArray[np.float64]:
    """The numbers that were not traced have been rounded with the others, so take the rules'."""
    exact = np.concatenate([np.ravel(value) for _, value, _ in pieces_of(rules, {})])
    with np.errstate(over="ignore"):
        return np.where(rows == exact.astype(rows.dtype), exact, _as_floats(rows))


def _as_floats(rows: Any) -> Any:
    return as_decimals(rows) if is_narrow(rows.dtype) else rows.astype(float)


def checked_numbers(rules: Rules, rows: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """As floats, and which rows are sound."""
    rows = _as_floats(rows)
    return rows, np.asarray((in_range(rows, "weight") | (rows == absent_limits(rules))).all(axis=1))


def absent_limits(rules: Rules) -> NDArray[np.float64]:
    """The infinity that each number may be; 0 for a weight."""
    pieces = pieces_of(rules, {})
    return np.concatenate(
        [np.full(shape, NO_LIMIT.get(key, 0.0)).ravel() for key, _, shape in pieces]
    )
