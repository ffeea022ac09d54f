"""A model as the lines of a free MPS or an LP file, and its start as those of a solution file.

OR-Tools can write both, but rounds every number to six digits, which changes the optimum.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from rounding.milp.sparse import Milp

_OPERATORS = {"E": "=", "G": ">=", "L": "<="}
_TERMS_PER_LINE = 5  # some readers take no more than 255 characters


def _senses(milp: Milp) -> list[tuple[str, float]]:
    """Each row's sense and right-hand side. No row has two different limits."""
    limits = zip(milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True)
    return [
        ("E", low) if low == high else ("G", low) if math.isfinite(low) else ("L", high)
        for low, high in limits
    ]


def _entries(matrix: Any, at: int) -> Iterator[tuple[int, float]]:
    span = slice(matrix.indptr[at], matrix.indptr[at + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


def mps_lines(milp: Milp, comments: Iterable[str]) -> Iterator[str]:
    names, row_names, by_column = milp.names(), milp.row_names(), milp.matrix.tocsc()
    senses = list(zip(row_names, _senses(milp), strict=True))
    yield from (f"* {comment}" for comment in comments)
    yield from ("NAME cmfl FREE", "ROWS", " N  cost")
    yield from (f" {sense}  {row}" for row, (sense, _) in senses)
    yield "COLUMNS"
    in_marker = False
    for column, (name, cost, whole) in enumerate(
        zip(names, milp.cost.tolist(), milp.is_integer.tolist(), strict=True)
    ):
        if whole != in_marker:
            in_marker = whole
            yield f"    MARKER  'MARKER'  '{'INTORG' if whole else 'INTEND'}'"
        yield f"    {name}  cost  {cost!r}"
        yield from (
            f"    {name}  {row_names[row]}  {value!r}" for row, value in _entries(by_column, column)
        )
    if in_marker:
        yield "    MARKER  'MARKER'  'INTEND'"
    yield "RHS"
    yield from (f"    rhs  {row}  {value!r}" for row, (_, value) in senses if value)
    yield "BOUNDS"
    for name, low, high in zip(names, milp.lower.tolist(), milp.upper.tolist(), strict=True):
        kind = "FX" if low == high else "UP"  # A lower limit is 0, or fixes the variable.
        yield f" {kind} bound  {name}  {high!r}"
    yield "ENDATA"


def lp_lines(milp: Milp, comments: Iterable[str]) -> Iterator[str]:
    names = milp.names()

    def expression(entries: Iterable[tuple[int, float]]) -> Iterator[str]:
        terms = [f"{value:+} {names[column]}" for column, value in entries] or [f"0 {names[0]}"]
        for first in range(0, len(terms), _TERMS_PER_LINE):
            yield "  " + " ".join(terms[first : first + _TERMS_PER_LINE])

    yield from (f"\\ {comment}" for comment in comments)
    yield from ("Minimize", " cost:", *expression(enumerate(milp.cost.tolist())), "Subject To")
    for row, (name, (sense, value)) in enumerate(zip(milp.row_names(), _senses(milp), strict=True)):
        *lines, last = expression(_entries(milp.matrix, row))
        yield from (f" {name}:", *lines, f"{last} {_OPERATORS[sense]} {value!r}")
    yield "Bounds"
    for name, low, high in zip(names, milp.lower.tolist(), milp.upper.tolist(), strict=True):
        yield f" {low!r} <= {name} <= {high!r}"
    yield "Generals"
    yield from (
        f" {name}" for name, whole in zip(names, milp.is_integer.tolist(), strict=True) if whole
    )
    yield "End"


def start_lines(milp: Milp, suffix: str) -> Iterator[str]:
    """For Gurobi's .mst, for CBC, or else in MIPLIB's solution format."""
    assert milp.start is not None
    cost = float((milp.cost * milp.start).sum())
    if suffix == ".cbc":
        yield f"Stopped on iterations - objective value {cost!r}"
    elif suffix != ".mst":
        yield f"=obj= {cost!r}"
    for column, (name, value) in enumerate(zip(milp.names(), milp.start.tolist(), strict=True)):
        yield f"{column} " * (suffix == ".cbc") + f"{name} {value:.17g}"
