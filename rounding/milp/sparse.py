"""A mixed-integer program as arrays, and a builder that adds to it block by block."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, vstack

from rounding.runtime.arrays import Flags, Floats, Ints

Term = tuple[ArrayLike, ArrayLike, ArrayLike]  # row within the block, column, coefficient
Settings = Mapping[str, Any]  # a solver's parameters, by its own names
Indices = tuple[ArrayLike, ...]  # They are broadcast, and each entry then names a variable or row.
Blocks = tuple[tuple[str, Ints], ...]  # each block's prefix, and the indices of each of its members


@dataclasses.dataclass(frozen=True)
class Milp:
    """Minimise cost @ x, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    No variable is negative, so rounding a cost down never raises the optimum.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    is_integer: Flags
    matrix: Any  # scipy.sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    start: Floats | None  # a value for every variable
    blocks: Blocks
    row_blocks: Blocks

    def names(self) -> list[str]:
        """Names from indices alone, so they are safe whatever the sites are called."""
        return _names(self.blocks)

    def row_names(self) -> list[str]:
        return _names(self.row_blocks)

    def with_rows(self, rows: Any, lower: Floats, upper: Floats, blocks: Blocks) -> "Milp":
        matrix = csr_array(vstack([self.matrix, rows]))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return dataclasses.replace(
            self,
            matrix=matrix,
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            row_blocks=self.row_blocks + blocks,
        )

    def values_of(self, prefix: str, solution: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
        """The indices and values of the first block with this prefix."""
        first = 0
        for name, rows in self.blocks:
            if name == prefix:
                return rows, solution[first : first + len(rows)]
            first += len(rows)
        raise KeyError(prefix)


class MilpOutcome(NamedTuple):
    """What a solver made of a `Milp`."""

    solution: Floats | None
    bound: float  # inf if the model is infeasible
    seconds: float = 0.0  # the solver's own, once it had the model
    nodes: int = 0  # of its search tree; for CP-SAT, its branches
    stop: str = ""  # why it ended, in its own words
    effort: float = 0.0  # CP-SAT's deterministic seconds


class Builder:
    def __init__(self) -> None:
        self._variables: list[list[NDArray[Any]]] = []
        self._blocks: list[tuple[str, Ints]] = []
        self._row_blocks: list[tuple[str, Ints]] = []
        self._entries: list[list[NDArray[Any]]] = []
        self._limits: list[list[NDArray[Any]]] = []
        self._columns = self._rows = 0

    def variables(
        self,
        prefix: str,
        indices: Indices,
        *,
        start: ArrayLike,
        cost: ArrayLike = 0,
        lower: ArrayLike = 0,
        upper: ArrayLike = 1,
        integer: bool = True,
    ) -> Ints:
        """Add one variable per entry of `indices`, and return their columns."""
        rows = labels(indices)
        self._blocks.append((prefix, rows))
        fields = cost, lower, upper, integer, start
        self._variables.append([np.broadcast_to(field, len(rows)) for field in fields])
        self._columns += len(rows)
        return np.arange(self._columns - len(rows), self._columns)

    def rows(
        self,
        prefix: str,
        indices: Indices,
        *terms: Term,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add one row per entry of `indices`, or a single row if there are none."""
        self._row_blocks.append((prefix, rows := labels(indices)))
        for term in terms:
            row, column, coefficient = (part.ravel() for part in np.broadcast_arrays(*term))
            self._entries.append([row + self._rows, column, coefficient])
        self._limits.append([np.broadcast_to(limit, len(rows)) for limit in (lower, upper)])
        self._rows += len(rows)

    def each(
        self,
        prefix: str,
        indices: Indices,
        *terms: tuple[Ints, ArrayLike],
        lower: float = -np.inf,
        upper: float = np.inf,
    ) -> None:
        """As `rows`, where each term has one column for each row."""
        rows = np.arange(len(terms[0][0]))
        self.rows(prefix, indices, *((rows, *term) for term in terms), lower=lower, upper=upper)

    def finish(self, *, has_start: bool) -> Milp:
        cost, lower, upper, integer, start = _join(self._variables)
        row, column, coefficient = _join(self._entries)
        places = row.astype(np.int64), column.astype(np.int64)
        matrix = csr_array((coefficient, places), shape=(self._rows, self._columns))
        matrix.eliminate_zeros()
        row_lower, row_upper = _join(self._limits)
        needed = (np.diff(matrix.indptr) > 0) | (row_lower > 0) | (row_upper < 0)
        matrix, row_lower, row_upper = matrix[needed], row_lower[needed], row_upper[needed]
        own = np.split(needed, np.cumsum([len(rows) for _, rows in self._row_blocks]))
        kept = ((name, rows[x]) for (name, rows), x in zip(self._row_blocks, own, strict=False))
        return Milp(
            cost, lower, upper, integer > 0, matrix, row_lower, row_upper,
            start if has_start else None, tuple(self._blocks), tuple(kept),
        )  # fmt: skip


def labels(indices: Indices) -> Ints:
    """[member, index]"""
    if not indices:
        return np.empty((1, 0), np.int64)
    return np.column_stack(np.broadcast_arrays(*indices)).astype(np.int64)


def _names(blocks: Blocks) -> list[str]:
    return ["_".join([prefix, *map(str, row)]) for prefix, rows in blocks for row in rows.tolist()]


def _join(blocks: list[list[NDArray[Any]]]) -> list[Floats]:
    return [np.concatenate(parts).astype(float) for parts in zip(*blocks, strict=True)]
