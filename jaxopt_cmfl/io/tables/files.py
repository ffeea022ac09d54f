"""One table from a file of any kind."""

from collections.abc import Callable
from pathlib import Path

from jaxopt_cmfl.io.tables import csv_files, geojson_files, parquet_files, workbooks
from jaxopt_cmfl.io.tables.grid import Grid, label_of
from jaxopt_cmfl.model.errors import InputError, note, unknown

DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}

_READERS = {
    **dict.fromkeys(geojson_files.SUFFIXES, geojson_files.read_geojson),
    **dict.fromkeys(parquet_files.SUFFIXES, parquet_files.read_parquet),
}


def is_text_table(path: Path) -> bool:
    return path.suffix.lower() not in (*_READERS, *workbooks.SUFFIXES)


def read_grid(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    *,
    usual_sheet: tuple[str, ...],
    open_workbook: Callable[[Path], workbooks.Workbook] = workbooks.Workbook,
) -> Grid:
    """In a workbook, the sheet is the one named, else the only one, else the usual one."""
    suffix = path.suffix.lower()
    if encoding and not is_text_table(path):
        note(f"{path}: encoding is not used, as this is no CSV file")
    if suffix not in workbooks.SUFFIXES:
        if sheet:
            note(f"{path}: sheet is not used, as this is no workbook")
        return _READERS[suffix](path) if suffix in _READERS else csv_files.read_csv(path, encoding)
    book = open_workbook(path)
    if sheet is None and len(book.sheet_names) == 1:
        return book.grid(book.sheet_names[0])
    for wanted in (sheet,) if sheet else usual_sheet:
        for name in sorted(book.sheet_names, key=lambda name: name != sheet):
            if label_of(name) == label_of(wanted):
                return book.grid(name)
    raise InputError(f"{path}: {unknown('sheet', sheet or usual_sheet[0], book.sheet_names)}")
