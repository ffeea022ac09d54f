"""What wide and long tables of pairs share: the question put to them, and their cells."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables.grid import Table
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.places import Places
from rounding.runtime.arrays import Floats


class Pairs(NamedTuple):
    """A table to read: from sites to customers, or between sites."""

    name: str
    rows: Places
    columns: Places
    every_name: frozenset[str]  # of both kinds, which a table of all pairs holds
    headers: Mapping[str, str]  # a long table's, as far as the user has set them
    rate: str | None = None  # what is paid on the values, if they are distances

    @property
    def is_square(self) -> bool:
        return self.rows is self.columns


class Matrix(NamedTuple):
    values: Floats  # NaN where there is none, and inf for a word such as NULL
    header: str = ""  # of a long table's values
    unit: str | None = None  # if the kind of table implies one


def read_values(table: Table, columns: Sequence[int], unread: Sequence[int | None] = ()) -> Floats:
    """Each row's cell in `unread` is left out: an unused diagonal often holds a dash."""
    if unread:
        table = table.only_rows(range(len(table.rows)))
        table.rows = [_without(cells, at) for cells, at in zip(table.rows, unread, strict=True)]
    return read_numbers(table, columns, "cost", np.nan, takes_nulls=True)


def _without(cells: Sequence[Any], column: int | None) -> Sequence[Any]:
    return (
        cells
        if column is None
        else [None if at == column else cell for at, cell in enumerate(cells)]
    )


def agree(first: Floats, second: Floats) -> bool:
    """Whether it makes no difference which of two readings is meant."""
    return bool(
        np.allclose(
            np.nan_to_num(first, nan=-1, posinf=-1),
            np.nan_to_num(second, nan=-1, posinf=-1),
            rtol=1e-12,
            atol=0,
        )
    )
