"""Every rule on the set of open sites, as a row: `weights @ is_open >= floor`.

A rule with an upper limit has its signs turned, and one with two limits makes two rows. Engines
know the rules only in this form. `open_sites.py` has what compiled code asks of the rows.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rounding.runtime.arrays import Flags, Floats, Ints, Records, frozen, record_type

SUM_TOLERANCE = 1e-9  # A sum may miss its limit by this share of its terms' absolute sum.
BUILT_IN = -1  # as the number of the rule that a row comes from

# A row's form tells a bound how to keep it. All are exact but the first.
(
    PRICED,  # any row, which then gets a Lagrange multiplier
    KNAPSACK,  # rule 3, on the open sites' capacity
    CARDINALITY,  # a bound on the number of open sites
    GROUP,  # at most one of some sites, or at least one of the same sites; no two groups overlap
    CLOSED,  # `must_close`, which a domain starts out with
) = range(5)

LIMIT = record_type(
    [
        ("floor", float),
        ("scale", float),  # a typical weight; prices and violations are in this unit
        ("form", np.int64),
        ("rule", np.int64),  # its number among the instance's further rules, or BUILT_IN
    ]
)
TERM = record_type([("row", np.int64), ("weight", float)])
MEMBER = record_type([("site", np.int64), ("end", np.int64), ("is_required", bool)])
SUMMARY = record_type(
    [
        ("priced_rows", np.int64),  # They come first, and the KNAPSACK row follows them.
        ("required_capacity", float),
        ("required_cover", np.int64),  # the same in the whole steps of a site's `cover`
        ("min_open_sites", np.int64),
        ("max_open_sites", np.int64),
    ]
)

_MOST_DECIMALS, _LARGEST_INTEGER, _ROUNDING = 6, 1e9, 1e-14


class SiteRows(NamedTuple):
    """A sparse matrix, stored by site."""

    limits: Records  # [row], of LIMIT
    terms: Records  # of TERM
    starts: Ints  # [site]: where its terms begin; then their end
    # Every site, group by group, with the place where its group ends. A site that is in no GROUP
    # row is a group of its own. One site of a group must open if it `is_required`.
    groups: Records
    summary: Records  # one SUMMARY


class Row(NamedTuple):
    sites: Ints  # in rising order
    weights: Any  # In a stack, these and the floor may have a leading axis of lanes.
    floor: Any
    rule: int = BUILT_IN
    form: int = PRICED


def rows_of_rule(rule: int, sites: Ints, weights: Floats, low: float, high: float) -> Iterator[Row]:
    """For `low <= weights @ is_open[sites] <= high`, with the tolerance built into the weights."""
    order = np.argsort(sites)[weights[np.argsort(sites)] != 0]
    for sign, floor in (1, low), (-1, -high):
        if floor > -math.inf:
            yield Row(sites[order], *tightened(sign * weights[order], floor), rule)


def tightened(weights: Floats, floor: float) -> tuple[Floats, float]:
    """In the smallest integers if the weights are short decimals, so that every sum is exact."""
    size, steps = np.abs(weights).sum(), decimal_scale(weights)
    if not (steps and weights.any() and abs(floor) <= 2 * size):
        return weights + SUM_TOLERANCE * np.abs(weights), floor
    integers = np.rint(weights * steps)
    divisor = float(np.gcd.reduce(integers.astype(np.int64), axis=None))
    exact, tolerance = (each * steps / divisor for each in (floor, SUM_TOLERANCE * size))
    if abs(exact - round(exact)) <= _ROUNDING * abs(exact) and tolerance < 1:
        return integers / divisor, float(round(exact))
    if exact - math.floor(exact) > 2 * tolerance:  # so the tolerance lets no further sum pass
        return integers / divisor, float(math.ceil(exact))
    return weights + SUM_TOLERANCE * np.abs(weights), floor


def decimal_scale(values: Floats) -> float | None:
    """The least power of ten that makes the values integers, if that leaves them small enough."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = np.abs(values) * 10.0**decimals
        if scaled.max(initial=0) > _LARGEST_INTEGER:
            break
        if (np.abs(scaled - np.rint(scaled)) <= _ROUNDING * scaled).all():
            return 10.0**decimals
    return None


def common_step(amounts: Floats) -> float:
    """The largest that all are multiples of, if they are short decimals; and else 0."""
    scale = decimal_scale(amounts)
    return float(np.gcd.reduce(np.rint(amounts * scale).astype(np.int64)) / scale) if scale else 0.0


def make_site_rows(
    sites: Records, summary: Records, customers: int, further: list[Row]
) -> SiteRows:
    """`summary` lacks only `priced_rows`. With a leading axis of lanes, it makes a stack's rows."""
    *lanes, count = sites.shape
    further, groups = _with_groups([row for row in further if not _is_redundant(row)], count)
    rows = sorted([*further, *_built_in(sites, summary[..., 0], customers)], key=lambda x: x.form)
    summary["priced_rows"] = sum(row.form == PRICED for row in rows)
    columns, end = np.concatenate([row.sites for row in rows]), 0
    limits, terms = np.empty((*lanes, len(rows)), LIMIT), np.empty((*lanes, len(columns)), TERM)
    floors, scales, numbers, weights = (
        limits["floor"],
        limits["scale"],
        terms["row"],
        terms["weight"],
    )
    for at, row in enumerate(rows):
        own = slice(end, end := end + len(row.sites))
        floors[..., at], scales[..., at] = row.floor, _typical_weight(row)
        numbers[..., own], weights[..., own] = at, row.weights
    limits["form"], limits["rule"] = [row.form for row in rows], [row.rule for row in rows]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(count + 1))
    shared = (np.tile(each, (*lanes, 1)) for each in (starts, groups))
    return SiteRows(*map(frozen, (limits, terms.take(order, axis=-1), *shared, summary)))


def _built_in(sites: Records, summary: Records, customers: int) -> Iterator[Row]:
    """In a stack, a lane that has no need of a row gets one that always holds."""
    every, capacity = np.arange(sites.shape[-1]), sites["capacity"] + sites["subsource_capacity"]
    yield Row(every, capacity, summary["required_capacity"], form=KNAPSACK)
    if (fewest := summary["min_open_sites"]).any():
        yield Row(every, 1, fewest, form=CARDINALITY)
    if ((most := summary["max_open_sites"]) < len(every)).any():
        yield Row(every, -1, -most, form=CARDINALITY)
    if sites["must_close"].any():
        yield Row(every, -1.0 * sites["must_close"], 0, form=CLOSED)
    # Any assignment implies this row. With it, a search opens enough sites before it assigns.
    if (is_limited := sites["has_max_customers"].any(axis=-1)).any():
        yield Row(every, sites["max_customers"], customers * is_limited)


def _is_redundant(row: Row) -> bool:
    return bool(np.minimum(row.weights, 0).sum() >= row.floor)


def lower_median(sizes: Floats) -> float:
    """Of two sizes it is the smaller, so it is never a lone huge one. It is 1 if there are none."""
    return float(np.sort(sizes)[(len(sizes) - 1) // 2]) if len(sizes) else 1.0


def _typical_weight(row: Row) -> Any:
    """A user's weights may hold a prohibitive cost, which must not set the scale."""
    sizes = np.abs(np.atleast_1d(row.weights))
    if row.rule != BUILT_IN:
        return lower_median(sizes)
    mean = sizes.sum(axis=-1) / np.maximum(np.count_nonzero(sizes, axis=-1), 1)
    return np.where(mean > 0, mean, 1.0)


def _with_groups(rows: list[Row], count: int) -> tuple[list[Row], Records]:
    """Mark the rows that can be kept as groups. Earlier ones win where they overlap."""
    leaders, is_taken, is_required = np.arange(count), *np.zeros((2, count), bool)
    rows, known = list(rows), set()
    for sign in -1, 1:
        for at, row in enumerate(rows):
            if row.floor != sign or not len(row.sites) or (row.weights != sign).any():
                continue
            if sign < 0 and not is_taken[row.sites].any():
                leaders[row.sites], is_taken[row.sites] = row.sites[0], True
                known.add(row.sites.tobytes())
            if row.sites.tobytes() in known:
                is_required[row.sites] |= sign > 0
                rows[at] = row._replace(form=GROUP)
    groups, order = np.empty(count, MEMBER), np.argsort(leaders, kind="stable")
    groups["site"], groups["is_required"] = order, is_required[order]
    groups["end"] = np.searchsorted(leaders[order], leaders[order], "right")
    return rows, groups


def free_rows(count: int) -> SiteRows:
    """For so many sites, of which any set may open."""
    fields = "capacity", "subsource_capacity", "must_close", "has_max_customers"
    summary = np.zeros(1, SUMMARY)
    summary["max_open_sites"] = count
    return make_site_rows(np.zeros(count, [(name, int) for name in fields]), summary, 0, [])


def sites_of_terms(rows: SiteRows) -> Ints:
    return np.repeat(np.arange(len(rows.groups)), np.diff(rows.starts))


def slack_of(rows: SiteRows, is_open: Any) -> Floats:
    """[row]: how far its sum is above its floor. The sites may be open in part."""
    terms = rows.terms["weight"] * is_open[sites_of_terms(rows)]
    return np.asarray(
        np.bincount(rows.terms["row"], terms, len(rows.limits)) - rows.limits["floor"]
    )


def can_bind(rows: SiteRows) -> Flags:
    """[row]: whether some set of sites breaks it."""
    lowest = np.minimum(rows.terms["weight"], 0)
    return np.asarray(
        np.bincount(rows.terms["row"], lowest, len(rows.limits)) < rows.limits["floor"]
    )


def rows_of_part(rows: SiteRows, sites: Ints, is_open: Flags | None = None) -> list[Row]:
    """The further rules for these sites alone. The others are closed, or as `is_open` has them."""
    is_further = rows.limits["rule"] != BUILT_IN
    if not is_further.any():
        return []
    places, outside = np.full(len(rows.groups), -1), np.zeros(len(rows.groups), bool)
    places[sites] = np.arange(len(sites))
    floors = -slack_of(rows, outside if is_open is None else is_open & (places < 0))
    columns = places[sites_of_terms(rows)]
    terms, columns = rows.terms[columns >= 0], columns[columns >= 0]
    order = np.lexsort((columns, terms["row"]))
    ends = np.searchsorted(terms["row"][order], np.arange(len(floors) + 1))
    found = []
    for at in np.flatnonzero(is_further & ((np.diff(ends) > 0) | (floors > 0))).tolist():
        own = order[ends[at] : ends[at + 1]]
        found.append(Row(columns[own], terms["weight"][own], floors[at], rows.limits["rule"][at]))
    return found
