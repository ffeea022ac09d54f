"""A TOML case file, which points at tables and says how to read them."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import read_toml
from jaxopt_cmfl.io.tables import workbooks
from jaxopt_cmfl.io.tables.case import (
    COSTS,
    OF_THE_TABLE,
    PLACES,
    TABLES,
    TOP_SETTINGS,
    Case,
    checked_option,
)
from jaxopt_cmfl.io.tables.excerpts import filled_down, parse_range, to_list, within
from jaxopt_cmfl.io.tables.files import DECIMAL_MARKS, read_grid
from jaxopt_cmfl.io.tables.grid import Grid
from jaxopt_cmfl.io.tables.logs.finding import find_files, sources_of
from jaxopt_cmfl.io.tables.logs.settings import HEADER_KEYS, READING_KEYS
from jaxopt_cmfl.io.tables.places import PLACE, keys_of
from jaxopt_cmfl.io.tables.rule_tables import RULE_TABLES, from_sections
from jaxopt_cmfl.io.tables.units import RATES
from jaxopt_cmfl.model.errors import InputError, brief, located, one_of, printable, without_notes
from jaxopt_cmfl.model.fields import FIELDS
from jaxopt_cmfl.model.limits import check_format
from jaxopt_cmfl.model.values import to_text

Section = dict[str, Any]

_FILE_KEYS = ("file", "sheet", "range", "encoding", "decimal")
_MOST_PARTS = 20


def read_case(path: Path) -> Case:
    data, files = read_toml(path), []
    with located(path):
        check_format(data.pop("format", None))
        name = to_text("name", data.pop("name", printable(path.stem)))
        case = Case(str(path), name, is_strict=False)
        for table, content in data.items():
            one_of("key", table, [*TABLES, *RULE_TABLES, "name", "format", *TOP_SETTINGS])
            if table in RULE_TABLES:
                _check_not_misplaced(table, content)
                case.rules[table] = from_sections(table, content, str(path))
                continue
            if table in TOP_SETTINGS:
                with located(table):
                    case.set(*TOP_SETTINGS[table], content)
                continue
            sections = _sections(table, content)
            for section in sections:
                own = _options(table, section)
                for key in [key for key in own if len(sections) == 1 or key in OF_THE_TABLE[table]]:
                    with located(f"{table}.{key}"):
                        case.set(table, key, own.pop(key))
                files += [(table, each, own) for each in _one_per_file(table, section)]
    open_once = cache(workbooks.Workbook)
    for table, section, own in files:
        if table == "history":
            case.history = sources_of(
                _log_names(section),
                path.parent,
                sheet=section.get("sheet"),
                encoding=section.get("encoding"),
                decimal=DECIMAL_MARKS.get(section.get("decimal", "")),
                cells=section.get("range"),
            )
        else:
            case.add(table, _grid(path, table, section, open_once), own)
    return case


def files_in(path: Path) -> list[Path]:
    """For a case file that has been read."""
    with without_notes():
        return [
            file
            for table, content in read_toml(path).items()
            if table in TABLES
            for section in _sections(table, content)
            for each in _one_per_file(table, section)
            for file in (
                find_files(_log_names(each), path.parent)
                if table == "history"
                else [_beside(path, each["file"])]
            )
        ]


def _log_names(section: Section) -> list[str]:
    names = section["file"] if isinstance(section["file"], list) else [section["file"]]
    return [name.replace("\\", "/") for name in names]


def _sections(table: str, content: Any) -> list[Section]:
    if table in COSTS and not isinstance(content, dict):
        return [{"fixed": content}]
    sections = content if table in PLACES and isinstance(content, list) else [content]
    if not 0 < len(sections) <= _MOST_PARTS or not all(isinstance(each, dict) for each in sections):
        raise InputError(f"{table}: expected a [{table}] section, got {brief(content)}")
    return sections


def _keys(table: str) -> list[str]:
    if table in PLACES:
        own = [*keys_of(table[:-1]), *[PLACE] * (table == "sites"), *OF_THE_TABLE[table]]
        return [*_FILE_KEYS, "fill_down", *own]
    if table == "history":
        return [*_FILE_KEYS, *HEADER_KEYS, *READING_KEYS]
    ends = ("from", "to") if table in ("transfer_cost", "site_distances") else ("site", "customer")
    parts = ("fixed", *RATES, *["per_site"] * (table in COSTS[:2])) if table in COSTS else ("unit",)
    return [*_FILE_KEYS, "fill_down", *ends, "value", *parts]


def _check_not_misplaced(table: str, content: Any) -> None:
    for section in content if isinstance(content, list) else [content]:
        for key in section.keys() & TOP_SETTINGS.keys() if isinstance(section, dict) else ():
            raise InputError(f"{table}.{key}: belongs at the top, above the first section")


def _options(table: str, section: Section) -> Section:
    options = {}
    _check_not_misplaced(table, section)
    for key, value in section.items():
        one_of("key", f"{table}.{key}", [f"{table}.{known}" for known in _keys(table)])
        with located(f"{table}.{key}"):
            if key == "fill_down" and table != "history":
                to_list(value)
            elif key not in _FILE_KEYS:
                options[key] = checked_option(table, key, value)
    return options


def _one_per_file(table: str, section: Section) -> Iterator[Section]:
    """Sites and customers may list several files, or sheets. A history's list stays whole."""
    if "file" not in section:
        constants = {key for key in section.keys() & FIELDS if not isinstance(section[key], str)}
        if table == "history" or section.keys() - {
            "fixed",
            "unit",
            "per_site",
            "from_customers",
            "skip",
            *RATES,
            *constants,
        }:
            raise InputError(f"{table}.file: is required")
        return
    given = {key: section[key] for key in _FILE_KEYS if key in section}
    lists = {
        key: value for key, value in given.items() if isinstance(value, list) and table in PLACES
    }
    counts = set(map(len, lists.values())) or {1}
    if len(counts) > 1 or not 0 < min(counts) <= _MOST_PARTS:
        raise InputError(
            f"{table}: {' and '.join(lists)} must list from 1 to {_MOST_PARTS}, as many each"
        )
    for at in range(counts.pop()):
        each = given | {key: values[at] for key, values in lists.items()}
        for key, value in each.items():
            with located(f"{table}.{key}"):
                is_list = (table, key) == ("history", "file") and isinstance(value, list) and value
                for text in value if is_list else [value]:
                    if not isinstance(text, str) or "\0" in text:
                        raise InputError(f"expected text, got {brief(text)}")
                if key == "decimal":
                    one_of("decimal mark", value, DECIMAL_MARKS)
                if key == "range":
                    parse_range(value)
        yield each | {"fill_down": section.get("fill_down", ())}


def _grid(
    path: Path, table: str, section: Section, open_workbook: Callable[[Path], workbooks.Workbook]
) -> Grid:
    file, sheet, encoding = (
        _beside(path, section["file"]),
        section.get("sheet"),
        section.get("encoding"),
    )
    grid = read_grid(file, sheet, encoding, usual_sheet=(table,), open_workbook=open_workbook)
    grid.decimal = DECIMAL_MARKS.get(section.get("decimal", ""))
    grid = within(grid, section["range"]) if "range" in section else grid
    return filled_down(grid, to_list(section["fill_down"])) if section["fill_down"] else grid


def _beside(case_file: Path, name: str) -> Path:
    return case_file.parent / name.replace("\\", "/")
