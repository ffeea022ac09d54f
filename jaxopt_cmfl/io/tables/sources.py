"""Where tables come from: a workbook, a folder of CSV files, or a TOML case file."""

import difflib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import read_toml, reading
from jaxopt_cmfl.io.tables import csv_files, workbooks
from jaxopt_cmfl.io.tables.case import COSTS, OPEN_SITES, SETTINGS, TABLES, WHOLE, Case
from jaxopt_cmfl.io.tables.grid import Grid, Table, label_counter, label_of, text_of
from jaxopt_cmfl.io.tables.history_tables import HISTORY_CHOICES
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.io.tables.order_logs import LOG_COLUMNS
from jaxopt_cmfl.io.tables.places import keys_of
from jaxopt_cmfl.model.errors import InputError, brief, located, note, one_of, printable, unknown
from jaxopt_cmfl.model.fields import FIELDS, kind_of, to_text
from jaxopt_cmfl.model.limits import check_format

_FILE_KEYS = ("file", "sheet", "encoding", "decimal")
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


def find_case(path: Path) -> Case:
    if path.is_dir():
        files = {file.name: file for file in _csv_files(path)}
        name = path.resolve().name
        if not any(_table_name(Path(key).stem) == "sites" for key in files):
            for case_file in sorted(path.glob("*.toml")):
                raise InputError(
                    f"{path}: has no sites.csv; did you mean the case file {case_file}?"
                )
        return _by_names(
            path,
            name,
            {key: Path(key).stem for key in files},
            lambda key: csv_files.read_csv(files[key]),
        )
    if path.suffix.lower() == ".toml":
        return _read_case(path)
    book = workbooks.Workbook(path)
    return _by_names(path, path.stem, {sheet: sheet for sheet in book.sheet_names}, book.grid)


def files_of(path: Path) -> list[Path]:
    """The other files that an input reads, so that no output replaces one."""
    if path.is_dir():
        return [file for file in _csv_files(path) if _table_name(file.stem)]
    sections = read_toml(path).values() if path.suffix.lower() == ".toml" else ()
    return [
        _beside(path, section["file"])
        for section in sections
        if isinstance(section, dict) and "file" in section
    ]


def read_grid(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    *,
    usual_sheet: tuple[str, ...],
    open_workbook: Callable[[Path], workbooks.Workbook] = workbooks.Workbook,
) -> Grid:
    """A CSV file, or a workbook's sheet: the one named, else the only one, else the usual one."""
    if path.suffix.lower() not in workbooks.SUFFIXES:
        return csv_files.read_csv(path, encoding)
    book = open_workbook(path)
    if sheet is None and len(book.sheet_names) == 1:
        return book.grid(book.sheet_names[0])
    for wanted in (sheet,) if sheet else usual_sheet:
        for name in sorted(book.sheet_names, key=lambda name: name != sheet):
            if label_of(name) == label_of(wanted):
                return book.grid(name)
    raise InputError(f"{path}: {unknown('sheet', sheet or usual_sheet[0], book.sheet_names)}")


def _csv_files(folder: Path) -> list[Path]:
    with reading(folder):
        return sorted(
            file
            for file in folder.iterdir()
            if file.suffix.lower() in csv_files.SUFFIXES and file.name[0] not in ".~"
        )


def _table_name(title: str) -> str | None:
    label = label_of(title).removesuffix("s")
    return next((name for name in (*TABLES, "settings") if name.removesuffix("s") == label), None)


def _by_names(path: Path, name: str, titles: dict[str, str], read: Callable[[str], Grid]) -> Case:
    """Tables that go by their file's or sheet's name."""
    case = Case(str(path), printable(name), is_history_meant=False)
    keys: dict[str, str] = {}
    for key, title in titles.items():
        if table := _table_name(title):
            if table in keys:
                raise InputError(
                    f"{path}: both {brief(keys[table])} and {brief(key)} are the {table} table"
                )
            keys[table] = key
    _check_unused(
        path, {key: title for key, title in titles.items() if key not in keys.values()}, keys
    )
    for table, key in keys.items():
        try:
            case.grids[table] = read(key)
        except InputError as error:
            if table != "history" or Path(key).suffix.lower() != ".txt":
                raise
            note(f"{error}; so it is not used")  # such a file is more often a log of changes
    if "settings" in case.grids:
        _read_settings(case)
    return case


def _check_unused(path: Path, titles: dict[str, str], found: Iterable[str]) -> None:
    missing = [table for table in (*TABLES, "settings") if table not in (*found, "history")]
    for key, title in titles.items():
        if close := difflib.get_close_matches(label_of(title), missing, 1, 0.8):
            raise InputError(
                f"{path}: unknown table {brief(key)}; name it {close[0]!r}, or something else if "
                "it is not that"
            )
    if titles:
        note(f"{path}: not used: " + ", ".join(map(brief, list(titles)[:20])))


def _read_settings(case: Case) -> None:
    table = case.grids["settings"].table(label_counter(["setting", "value"]))
    keys, values = table.require("setting"), table.require("value")
    if not table.rows:
        return
    table.check_rows()
    labels = list(map(label_of, table.texts(keys)))
    for row in sorted(range(len(labels)), key=lambda row: labels[row] != "decimal"):
        key, text = labels[row], text_of(table.cells(values)[row])
        if labels.index(key) != row:
            raise table.error(row, keys, f"duplicate setting {brief(key)}")
        if key not in (*SETTINGS, "name", "decimal"):
            raise table.error(
                row, keys, str(unknown("setting", key, [*SETTINGS, "name", "decimal"]))
            )
        value: Any = text.casefold()
        if key in SETTINGS and SETTINGS[key][1] not in ("unit", *HISTORY_CHOICES):
            one_row = Table(
                table.grid,
                table.header,
                table.header_number,
                [table.rows[row]],
                [table.row_numbers[row]],
            )
            value = read_numbers(
                one_row, [values], kind_of(key, has_sizes=True) if key in FIELDS else "cost"
            )[0, 0]
        try:
            if key == "name":
                case.name = text
            elif key == "decimal":
                for grid in case.grids.values():
                    grid.decimal = _DECIMAL_MARKS[one_of("decimal mark", value, _DECIMAL_MARKS)]
            else:
                case.set(*SETTINGS[key], value)
        except InputError as error:
            raise table.error(row, values, str(error)) from None


def _section_keys(table: str) -> list[str]:
    if table in ("sites", "customers"):
        return [*_FILE_KEYS, *keys_of(table[:-1])]
    if table == "history":
        return [*_FILE_KEYS, *LOG_COLUMNS, *HISTORY_CHOICES]
    ends = ("from", "to") if table in ("transfer_cost", "site_distances") else ("site", "customer")
    return [*_FILE_KEYS, *ends, "value", *(("fixed", "per_km") if table in COSTS else ("unit",))]


def _read_case(path: Path) -> Case:
    data, files = read_toml(path), {}
    with located(path):
        check_format(data.pop("format", None))
        case = Case(
            str(path), to_text("name", data.pop("name", printable(path.stem))), is_strict=False
        )
        for table, section in data.items():
            one_of("key", table, [*TABLES, "name", "format", *OPEN_SITES])
            if table in OPEN_SITES:
                with located(table):
                    case.set(WHOLE, table, section)
                continue
            if table in COSTS and not isinstance(section, dict):
                section = {"fixed": section}
            if not isinstance(section, dict):
                raise InputError(f"{table}: expected a [{table}] section, got {brief(section)}")
            for key, value in section.items():
                if key in OPEN_SITES:
                    raise InputError(f"{table}.{key}: belongs at the top, above the first section")
                one_of(
                    "key", f"{table}.{key}", [f"{table}.{known}" for known in _section_keys(table)]
                )
                with located(f"{table}.{key}"):
                    if key not in _FILE_KEYS:
                        case.set(table, key, value)
                    elif not isinstance(value, str) or "\0" in value:
                        raise InputError(f"expected text, got {brief(value)}")
                    elif key == "decimal":
                        one_of("decimal mark", value, _DECIMAL_MARKS)
            if "file" in section:
                files[table] = section
            elif table not in COSTS or section.keys() - {"fixed", "per_km"}:
                raise InputError(f"{table}.file: is required")
    open_once = cache(workbooks.Workbook)
    for table, section in files.items():
        file, sheet, encoding = (
            _beside(path, section["file"]),
            section.get("sheet"),
            section.get("encoding"),
        )
        case.grids[table] = read_grid(
            file, sheet, encoding, usual_sheet=(table,), open_workbook=open_once
        )
        case.grids[table].decimal = _DECIMAL_MARKS.get(section.get("decimal", ""))
    return case


def _beside(case_file: Path, name: str) -> Path:
    return case_file.parent / name.replace("\\", "/")
