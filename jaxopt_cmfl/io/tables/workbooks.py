"""Sheets of an .xlsx workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import reading
from jaxopt_cmfl.io.tables.grid import Grid, Shown, Unusable
from jaxopt_cmfl.model import limits
from jaxopt_cmfl.model.errors import CmflError, InputError, import_extra

SUFFIXES = (".xlsx", ".xlsm")

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_ZEROS = re.compile(r"(0+)(?:\.(0+))?")
_LAST_ROW = 2**20


class Workbook:
    def __init__(self, path: Path) -> None:
        self._path, self._cells = path, 0
        openpyxl = import_extra("openpyxl", "tables")
        with reading(path):
            if path.stat().st_size > limits.MAX_WORKBOOK_BYTES:
                raise limits.too_large(f"{path}: the workbook", limits.MAX_WORKBOOK_BYTES)
            content = path.read_bytes()
        with self._damage_explained():
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # A zip file gives no more than the sizes that it declares.
                if sum(part.file_size for part in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
                    raise limits.too_large(
                        f"{path}: the unpacked workbook", limits.MAX_WORKBOOK_BYTES
                    )
                sheets = [name for name in archive.namelist() if "worksheets/" in name]
                has_formulas, self._merges = False, {}
                for name in sheets:
                    part = archive.read(name)
                    has_formulas |= bool(_FORMULA.search(part))
                    self._merges[name] = [
                        openpyxl.utils.range_boundaries(span.decode())
                        for span in _MERGE.findall(part)
                    ]
                # Programs that cannot compute formulas store 0 and ask for them to be computed.
                self._is_stale = any(
                    _STALE.search(archive.read(name))
                    for name in archive.namelist()
                    if name.endswith("workbook.xml")
                )

            def opened(*, data_only: bool) -> Any:
                return openpyxl.load_workbook(
                    io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
                )

            self._values, self._formulas = (
                opened(data_only=True),
                opened(data_only=False) if has_formulas else None,
            )
            self.sheet_names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def grid(self, name: str) -> Grid:
        place = f"{self._path}, sheet {name!r}"
        with self._damage_explained():
            rows = list(self._rows(place, name))
            # A merged cell shows its value in all of its places, but stores it in the first.
            for left, top, right, bottom in self._merges.get(
                self._values[name]._worksheet_path, ()
            ):
                if top <= len(rows) and left <= len(rows[top - 1]):
                    value, covered = rows[top - 1][left - 1], rows[top - 1 : bottom]
                    self._cells += right * len(covered)
                    limits.check_cells(place, self._cells)
                    for row in covered:
                        row += [None] * (right - len(row))
                        row[left - 1 : right] = [value] * (right - left + 1)
            return Grid.of(place, enumerate(rows, 1))

    def _rows(self, place: str, name: str) -> Iterator[list[Any]]:
        sheets = [book[name] for book in (self._values, self._formulas) if book is not None]
        for sheet in sheets:
            sheet.reset_dimensions()  # the stored size is often wrong, and would cut rows off
        for number, rows in enumerate(zip(*(sheet.iter_rows() for sheet in sheets), strict=True)):
            self._cells += len(rows[0])
            limits.check_cells(place, self._cells)
            if number > _LAST_ROW:
                raise InputError(f"{place}: has rows beyond the limit of {_LAST_ROW:,}")
            yield [
                _value(cell, source, is_stale=self._is_stale) if source.value is not None else None
                for cell, source in zip(rows[0], rows[-1], strict=True)
            ]

    @contextmanager
    def _damage_explained(self) -> Iterator[None]:
        try:
            yield
        except (CmflError, MemoryError):
            raise
        except Exception as error:  # openpyxl has no error class for a damaged file
            cause = " ".join(str(error).split())[:150]
            raise InputError(
                f"{self._path}: is not a readable .xlsx workbook ({cause}); it may be damaged, "
                "have a password, or be in the old .xls format"
            ) from None


def _value(cell: Any, source: Any, *, is_stale: bool) -> Any:
    if cell.data_type == "e":
        return Unusable(f"holds the error {cell.value}")
    is_placeholder = cell.value is None or (is_stale and cell.value == 0)
    if is_placeholder and source.data_type == "f" and cell.data_type == "n":
        return Unusable(
            "holds a formula with no stored value; open and save the workbook in a spreadsheet "
            "program"
        )
    if type(cell.value) in (int, float) and (zeros := _ZEROS.fullmatch(cell.number_format or "")):
        shown, decimals = Shown(cell.value), len(zeros[2] or "")
        shown.text = f"{cell.value:0{len(zeros[0])}.{decimals}f}"
        return shown if float(shown.text) == shown else cell.value
    return cell.value
