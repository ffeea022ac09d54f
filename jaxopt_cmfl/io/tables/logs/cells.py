"""The values of a log's cells. A bad one gets a complaint: an error, unless it is skipped."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxopt_cmfl.io.tables import numbers as n
from jaxopt_cmfl.io.tables.coordinates import PAIRS, Points, from_wkt, is_point, why_no_degrees
from jaxopt_cmfl.io.tables.grid import Table, Unusable, is_blank, text_of
from jaxopt_cmfl.io.tables.logs.blocks import Block, Codes, first_rows
from jaxopt_cmfl.io.tables.logs.headers import Layout
from jaxopt_cmfl.io.tables.logs.settings import BLANK, NEGATIVE, UNREADABLE
from jaxopt_cmfl.io.tables.totals import is_total
from jaxopt_cmfl.model.errors import InputError, brief
from jaxopt_cmfl.model.fields import Kind
from jaxopt_cmfl.model.geography import DEGREES, MOST_DEGREES
from jaxopt_cmfl.model.values import fault, in_range
from rounding.runtime.arrays import Flags, Floats

_MONEY = set("$€£¥")
_THOUSAND, _MOST_DECIMALS = 1000, 9


class Complaint(NamedTuple):
    cause: str
    key: str  # of the column
    message: str


class Complaints(NamedTuple):
    distinct: list[Complaint]
    codes: Codes  # [row]: counts those from 1; 0 for none

    def add(self, rows: Flags, values: Floats, cause: str, key: str, why: Any) -> None:
        """For the rows that have none yet. `why` puts a value into words."""
        rows = rows & (self.codes == 0)
        distinct, codes = np.unique(values[rows], return_inverse=True)
        self.codes[rows] = len(self.distinct) + 1 + codes
        self.distinct.extend(Complaint(cause, key, why(value)) for value in distinct.tolist())


def complaints_by_code(by_cell: list[Complaint | None], codes: Codes) -> Complaints:
    is_bad = np.array([each is not None for each in by_cell], bool)
    if not is_bad.any():
        return Complaints([], np.zeros(len(codes), np.int32))
    return Complaints(
        list(filter(None, by_cell)), (is_bad.cumsum() * is_bad).astype(np.int32)[codes]
    )


def is_missing(cell: Any) -> bool:
    return is_blank(cell) or (n.is_null(cell) and "inf" not in text_of(cell).casefold())


def complaint_about(cell: Any, key: str, wanted: str, otherwise: str) -> Complaint:
    if is_missing(cell):
        what = "is empty" if is_blank(cell) else f"holds {brief(getattr(cell, 'cause', cell))}"
        return Complaint(BLANK, key, f"{what}; expected {wanted}")
    if is_total(cell):
        otherwise = f"{brief(cell)} looks like a row of totals"
    return Complaint(UNREADABLE, key, cell.cause if isinstance(cell, Unusable) else otherwise)


def name_complaint(cell: Any) -> Complaint | None:
    """A word such as NULL may be a name, so that is left to whoever knows the customers."""
    if is_blank(cell) or isinstance(cell, Unusable):
        return complaint_about(cell, "customer", "a name", "")
    return None


class FileCells:
    """One file's numbers and points."""

    def __init__(self, layout: Layout, rows: Block) -> None:
        self._layout, self._rows = layout, rows

    def amounts(self) -> tuple[Floats, Complaints]:
        values, complaints = self._numbers("quantity", "amount")
        for rows, cause in (values < 0, NEGATIVE), (~in_range(values, "amount"), UNREADABLE):
            complaints.add(
                rows, values, cause, "quantity", lambda value: fault(_short(value), "amount")
            )
        return values, complaints

    def points(self, unit: str | None, *, are_needed: bool) -> tuple[Points, Complaints]:
        """Unless they are needed, a row may have none."""
        if "geometry" in self._rows.columns:
            points, complaints = self._shapes(unit)
        else:
            points, complaints = self._coordinates(unit)
        if not are_needed:
            is_blank = np.array([False, *(each.cause == BLANK for each in complaints.distinct)])
            complaints.codes[is_blank[complaints.codes]] = 0
        return points, complaints

    def _coordinates(self, unit: str | None) -> tuple[Points, Complaints]:
        table, columns = self._layout
        keys = next(pair for pair in PAIRS if pair[0] in columns)
        if keys == PAIRS[1] and unit not in (None, DEGREES):
            raise table.error(
                None, columns[keys[0]], f"is in degrees, but coordinate_unit is {unit!r}"
            )
        on_globe, count = keys == PAIRS[1] or unit == DEGREES, len(self._rows.row_numbers)
        values, both = np.empty((count, 2)), Complaints([], np.zeros(count, np.int32))
        for axis, key in enumerate(keys):
            values[:, axis], own = self._numbers(key, "coordinate", is_small=on_globe)
            along = values[:, axis]
            if on_globe:
                is_beyond = np.abs(along) > MOST_DEGREES[axis]
                own.add(
                    is_beyond,
                    along,
                    UNREADABLE,
                    key,
                    lambda value, axis=axis: why_no_degrees(value, axis),
                )
            own.add(
                ~in_range(along, "coordinate"),
                along,
                UNREADABLE,
                key,
                lambda value: fault(value, "coordinate"),
            )
            is_new = (both.codes == 0) & (own.codes > 0)
            both.codes[is_new] = own.codes[is_new] + len(both.distinct)
            both.distinct.extend(own.distinct)
        values[both.codes > 0] = math.nan
        return Points(values, on_globe), both

    def _shapes(self, unit: str | None) -> tuple[Points, Complaints]:
        (table, columns), (cells, codes, _) = self._layout, self._rows.columns["geometry"]
        fits, at = np.array(list(map(is_point, cells))), columns["geometry"]
        numbers = self._rows.row_numbers[first_rows(codes, len(cells))[fits]].tolist()
        rows: list[Any] = [
            [*[None] * at, cell] for cell, is_so in zip(cells, fits, strict=True) if is_so
        ]
        if not rows:
            raise table.error(None, at, "holds no point such as POINT (4.9 52.4)")
        points = from_wkt(
            Table(table.grid, table.header, table.header_number, rows, numbers), at, unit
        )
        values = np.full((len(cells), 2), math.nan)
        values[fits] = points.values
        by_cell = [
            None
            if is_so
            else complaint_about(
                cell, "geometry", "a point", f"expected a point, got {brief(cell)}"
            )
            for cell, is_so in zip(cells, fits, strict=True)
        ]
        return points._replace(values=values[codes]), complaints_by_code(by_cell, codes)

    def _numbers(
        self, key: str, kind: Kind, *, is_small: bool = False
    ) -> tuple[Floats, Complaints]:
        """Of any sign and size; NaN where there is none."""
        table, (cells, codes, plain) = self._layout.table, self._rows.columns[key]
        found = [n.readings(text_of(cell)) if isinstance(cell, str) else {} for cell in cells]
        found = list(map(n.smallest_reading, found)) if is_small else found
        marks, values = n.decimal_marks(table, found), np.full(len(cells), math.nan)
        by_cell: list[Complaint | None] = [None] * len(cells)
        for at, (cell, readings) in enumerate(zip(cells, found, strict=True)):
            if kind == "amount" and readings and _MONEY & set(cell):
                raise self._error(key, at, f"{brief(text_of(cell))} is money, not a quantity")
            try:
                values[at] = n.value_of(table, cell, readings, marks, "coordinate", None)
            except n.AmbiguousNumber as error:
                raise self._error(key, at, str(error)) from None
            except ValueError as error:
                by_cell[at] = complaint_about(cell, key, "a number", str(error))
        by_row = values[codes]
        if plain is not None:
            is_plain = ~(np.isnan(plain) | np.isnan(by_row))
            np.copyto(by_row, plain, where=is_plain)
            smallest = [min(map(abs, each.values()), default=math.inf) for each in found]
            has_thousands = is_plain & (np.abs(values) > smallest)[codes]
            by_row[has_thousands] = (_THOUSAND * plain[has_thousands]).round(_MOST_DECIMALS)
        return by_row, complaints_by_code(by_cell, codes)

    def _error(self, key: str, code: int, cause: str) -> InputError:
        number = self._rows.row_numbers[np.argmax(self._rows.columns[key].codes == code)]
        table, columns = self._layout
        return InputError(f"{table.place_of(int(number), columns[key])}: {cause}")


def _short(value: float) -> float:
    return int(value) if value.is_integer() else value
