"""Rows to CSV files and workbooks, in which a user's text never becomes a formula."""

import codecs
import csv
import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.output import check_target, replacing
from jaxopt_cmfl.model.errors import InputError, import_extra, visible
from jaxopt_cmfl.model.result import Row

MAX_SHEET_ROWS = 2**20 - 1
TRANSFER_COLUMNS = ("from", "to", "via", "amount")  # a table that may have no rows

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_COMPANIONS = ("sites", "transfers", "costs", "service", "changes")


def check_writable(path: Path, rows: int = 0) -> None:
    if path.suffix.lower() == ".xlsx":
        import_extra("openpyxl", "tables")
        if rows > MAX_SHEET_ROWS:
            raise InputError(
                f"{path}: a sheet holds {MAX_SHEET_ROWS:,} rows; write a .csv or .jsonl file"
            )
    elif path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a table is written to a .csv or .xlsx file")


def companions(path: Path) -> dict[str, Path]:
    """A CSV file holds one table, so one plan's other tables go beside it."""
    names = _COMPANIONS if path.suffix.lower() == ".csv" else ()
    return {name: path.with_name(f"{path.stem}-{name}{path.suffix}") for name in names}


def write_tables(tables: Mapping[str, Iterable[Row]], path: Path, *, overwrite: bool) -> None:
    check_writable(path)
    if path.suffix.lower() == ".xlsx":
        with replacing(path, overwrite=overwrite) as draft:
            _write_workbook(tables, draft)
        return
    paths = {
        name: companions(path).get(name, path) if at else path for at, name in enumerate(tables)
    }
    for target in paths.values():
        check_target(target, overwrite=overwrite)
    with ExitStack() as stack:
        for name, rows in tables.items():
            write_csv(rows, stack.enter_context(replacing(paths[name], overwrite=overwrite)), name)


def _lines(name: str, rows: Iterable[Row]) -> Iterator[list[Any]]:
    remaining = iter(rows)
    first = next(remaining, None)
    yield list(first or (TRANSFER_COLUMNS if name == "transfers" else ()))
    for row in itertools.chain([first] if first else [], remaining):
        yield [
            ("yes" if value else "no") if isinstance(value, bool) else value
            for value in map(row.get, first or ())
        ]


def write_csv(rows: Iterable[Row], path: Path, name: str = "") -> None:
    """With a byte-order mark only if Excel needs one, since some programs trip on it."""
    is_ascii = True
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as text:
        writer = csv.writer(text)
        for line in _lines(name, rows):
            is_ascii = is_ascii and all(cell.isascii() for cell in line if isinstance(cell, str))
            writer.writerow(in_a_csv_file(cell) if isinstance(cell, str) else cell for cell in line)
        text.seek(0)
        with path.open("wb") as file:
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            file.writelines(line.encode() for line in text)


def in_a_csv_file(text: str) -> str:
    """With a zero byte, the file would pass for a binary one."""
    is_risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return "'" * is_risky + text.replace("\0", visible("\0"))


def in_a_sheet(text: str) -> str:
    """A workbook cannot hold most control characters."""
    return "\n".join(map(visible, text.split("\n")))


def _write_workbook(tables: Mapping[str, Iterable[Row]], path: Path) -> None:
    openpyxl = import_extra("openpyxl", "tables")
    book, bold = openpyxl.Workbook(write_only=True), openpyxl.styles.Font(bold=True)
    for name, rows in tables.items():
        sheet, lines = book.create_sheet(name), _lines(name, rows)
        top = list(itertools.islice(lines, 200))
        for at, column in enumerate(zip(*top, strict=True), 1):
            longest = max(len(cell) if isinstance(cell, str) else 10 for cell in column)
            sheet.column_dimensions[openpyxl.utils.get_column_letter(at)].width = min(
                longest + 3, 50
            )
        sheet.freeze_panes = "A2"
        cell_of = _cell_maker(openpyxl, sheet)
        for number, line in enumerate(itertools.chain(top, lines)):
            cells = [cell_of(value) if isinstance(value, str) else value for value in line]
            if number == 0:
                for cell in cells:
                    cell.font = bold
            elif number > MAX_SHEET_ROWS:
                check_writable(path, number)
            sheet.append(cells)
    book.save(path)


def _cell_maker(openpyxl: Any, sheet: Any) -> Callable[[str], Any]:
    def text_cell(text: str) -> Any:
        cell = openpyxl.cell.WriteOnlyCell(sheet, in_a_sheet(text))
        cell.data_type, cell.number_format = "s", "@"  # text now, and still text once edited
        return cell

    return text_cell
