"""One table of sites or customers from several sheets or files, joined by name."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import HEADER_DEPTH, Grid, label_counter
from jaxopt_cmfl.io.tables.places import Places, Reading, read_places
from jaxopt_cmfl.model.errors import InputError, counted, some


class Part(NamedTuple):
    grid: Grid
    options: Mapping[str, Any]  # for this part alone


def read_joined(parts: Sequence[Part], shared: Mapping[str, Any], how: Reading) -> Places:
    """The order is the first part's. A `shared` header is looked for in every part."""
    givens = [dict(part.options) for part in parts]
    for key, value in shared.items():
        having = [
            given for part, given in zip(parts, givens, strict=True) if _has(part.grid, value)
        ]
        for given in having or (givens[:1] if isinstance(value, str) else givens):
            given.setdefault(key, value)
    whole, *others = (
        read_places(part.grid, given, how) for part, given in zip(parts, givens, strict=True)
    )
    for other in others:
        whole = _join(whole, other)
    return whole


def _has(grid: Grid, header: Any) -> bool:
    return isinstance(header, str) and any(map(label_counter([header]), grid.rows[:HEADER_DEPTH]))


def _join(whole: Places, other: Places) -> Places:
    for one, two in (whole, other), (other, whole):
        known = set(two.names)
        if absent := [name for name in one.names if name not in known]:
            raise InputError(
                f"{two.source}: has no row for {counted(len(absent), one.noun)} of "
                f"{one.source}: {some(absent)}"
            )
    row = {name: at for at, name in enumerate(other.names)}
    other, values = other.take([row[name] for name in whole.names]), dict(whole.values)

    def conflict(what: str) -> InputError:
        return InputError(
            f"{other.source}: its {what} differ from those in {whole.source}; keep one"
        )

    for key, value in other.values.items():
        if np.any(values.setdefault(key, value) != value):
            raise conflict(f"values of {key}")
    points = other.points
    if points and whole.points and not np.array_equal(points.values, whole.points.values):
        raise conflict("coordinates")
    return whole._replace(values=values, points=whole.points or points)
