"""A case's `groups` and `service`: from a case file's sections, a table, or Python objects."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxopt_cmfl.io.tables.grid import HEADER_DEPTH, Grid, Table, is_blank, label_counter, text_of
from jaxopt_cmfl.io.tables.numbers import read_numbers
from jaxopt_cmfl.model.errors import InputError, brief, located, note, some
from jaxopt_cmfl.model.fields import Kind
from jaxopt_cmfl.model.rules import known_entries
from jaxopt_cmfl.model.values import as_plain, fault, is_list, to_text

_NUMBERS: dict[str, dict[str, Kind]] = {
    "groups": {"min_open": "count", "max_open": "count"},
    "service": {"within": "cost", "share": "chance"},
}
_TEXTS = {"groups": ("name", "sites", "column"), "service": ("name",)}
RULE_TABLES = tuple(_NUMBERS)


class Stated(NamedTuple):
    """One group, or one level of service, whose entries have the right types."""

    place: str  # for messages
    entries: dict[str, Any]


def from_sections(table: str, given: Any, place: str) -> list[Stated]:
    """One mapping, or a list of them."""
    sections = [given] if isinstance(given, Mapping) else given
    if not is_list(sections):
        raise InputError(f"{table}: expected [[{table}]] sections, or a list, got {brief(given)}")
    stated = []
    for number, section in enumerate(sections, 1):
        with located(own := f"[[{table}]] number {number}"):
            entries = known_entries(section, [*_TEXTS[table], *_NUMBERS[table]])
            stated.append(Stated(f"{place}: {own}", _checked(table, entries)))
    return stated


def _checked(table: str, entries: dict[str, Any]) -> dict[str, Any]:
    for key, kind in _NUMBERS[table].items():
        if key in entries:
            if problem := fault(value := as_plain(entries[key]), kind):
                raise InputError(f"{key}: {problem}" + " (90% is 0.9)" * ("between" in problem))
            entries[key] = int(value) if kind == "count" else float(value)
    if table == "service":
        if not entries.keys() >= _NUMBERS[table].keys():
            raise InputError("needs both within and share")
        return entries
    if ("sites" in entries) == ("column" in entries):
        raise InputError("needs either sites, which lists them, or column, which is a header")
    if not entries.keys() & _NUMBERS[table].keys():
        raise InputError("needs min_open, max_open or both")
    if entries.get("min_open", 0) > entries.get("max_open", float("inf")):
        raise InputError("min_open is above max_open")
    if "column" in entries:
        return entries | {"column": to_text("column", entries["column"])}
    sites = as_plain(entries["sites"])
    listed = [to_text("sites", each) for each in (sites if is_list(sites) else [sites])]
    if not listed:
        raise InputError("sites: is empty")
    return entries | {"sites": listed}


def states_rules(table: str, grid: Grid) -> bool:
    """A sheet may have had this name before it was a table of ours."""
    return any(map(label_counter(list(_NUMBERS[table])), grid.rows[:HEADER_DEPTH]))


def from_grid(table: str, grid: Grid) -> list[Stated]:
    """A row for each. A group may go on in further rows with its name, which add sites."""
    keys = [*_TEXTS[table], *_NUMBERS[table]]
    rows = grid.table(label_counter([*keys, "site", "group"]))
    if not rows.rows:
        return []
    rows.check_rows()
    aliases = {"sites": ("site",), "name": ("group",)}
    found = {key: rows.find(key, *aliases.get(key, ())) for key in keys}
    columns = {key: column for key, column in found.items() if column is not None}
    if unused := [x for at, x in enumerate(rows.header) if x and at not in columns.values()]:
        note(f"{grid.place}: columns not used: {some(unused)}")
    merged: dict[Any, Stated] = {}
    for row, number in enumerate(rows.row_numbers):
        entries = {
            key: _entry(rows, row, at, _NUMBERS[table].get(key)) for key, at in columns.items()
        }
        entries = {key: value for key, value in entries.items() if value is not None}
        goes_on = "sites" in entries and "name" in entries
        first = Stated(f"{grid.place}, row {number}", {})
        whole = merged.setdefault(entries["name"].casefold() if goes_on else row, first).entries
        if "sites" in entries:
            whole.setdefault("sites", []).append(entries.pop("sites"))
        for key, value in entries.items():
            if whole.setdefault(key, value) != value and key != "name":
                raise rows.error(row, columns[key], "differs from the group's earlier rows")
    for place, entries in merged.values():
        with located(place):
            entries.update(_checked(table, entries))
    return list(merged.values())


def _entry(rows: Table, row: int, column: int, kind: Kind | None) -> Any:
    if is_blank(cell := rows.cells(column)[row]):
        return None
    return (
        float(read_numbers(rows.only_rows([row]), [column], kind)[0, 0]) if kind else text_of(cell)
    )


def names_listed_in(text: str) -> list[str]:
    """For a text that is not one name. Names may have commas if semicolons part them."""
    return [each.strip() for each in re.split("[;|]" if re.search("[;|]", text) else ",", text)]
