"""A study's CSV file. It grows by a row for each run, so that a killed study can carry on."""

import codecs
import csv
import io
from collections.abc import Callable, Iterable
from typing import Any

from jaxopt_cmfl.io.journal import Journal
from jaxopt_cmfl.io.tables.writing import in_a_csv_file
from jaxopt_cmfl.model.errors import InputError, brief, visible
from jaxopt_cmfl.model.result import Row

COLUMNS: dict[str, Callable[[str], Any]] = {
    "number": int,
    "instance": str,
    "sites": int,
    "customers": int,
    "method": str,
    "status": str,
    "cost": float,
    "cost_stderr": float,
    "bound": float,
    "gap": float,
    "nodes": int,
    "seconds": float,
    "our_seconds": float,
    "solver_seconds": float,
    "build_seconds": float,
    "variables": int,
    "rows": int,
    "formulation": str,
    "is_true_model": {"yes": True, "no": False}.__getitem__,
    "stop": str,
    "message": str,
    "digest": str,
}
AFRESH = "write to a new file, or pass --overwrite"


def write_header(journal: Journal, names: Iterable[str]) -> None:
    """With a byte-order mark only if Excel needs one for the instances' names."""
    mark = b"" if all(name.isascii() for name in names) else codecs.BOM_UTF8
    journal.append(mark + _line(COLUMNS))


def write_row(journal: Journal, row: Row) -> None:
    journal.append(_line(row[key] for key in COLUMNS))


def read_rows(journal: Journal) -> tuple[list[Row], int]:
    """The rows, and how many bytes they and the header fill. A torn last line is not among them."""
    content, header = journal.content(), _line(COLUMNS)
    body = content.rstrip(b"\0")  # A power cut can leave zeros.
    if any(line[:-1].startswith(body) for line in (header, codecs.BOM_UTF8 + header)):
        return [], 0
    size = content.rfind(b"\n") + 1
    lines = csv.reader(io.StringIO(content[:size].decode("utf-8-sig", "replace"), newline=""))
    try:
        if next(lines, None) != list(COLUMNS):
            raise InputError("it does not have the columns of a study")
        return [_typed(cells) for cells in lines if cells], size
    except (InputError, csv.Error) as error:
        place = f"{journal.path}, line {max(lines.line_num, 1)}"
        raise InputError(f"{place}: cannot resume: {error}; {AFRESH}") from None


def _typed(cells: list[str]) -> Row:
    if len(cells) != len(COLUMNS):
        raise InputError(f"it has {len(cells)} cells, not {len(COLUMNS)}")
    row = {}
    for (key, kind), cell in zip(COLUMNS.items(), cells, strict=True):
        try:
            row[key] = kind(cell) if cell else None
        except (KeyError, ValueError):
            raise InputError(f"{key}: {brief(cell)} is not a value that a study writes") from None
    return row


def _line(cells: Iterable[Any]) -> bytes:
    """A line break in a name is spelt out, so that a torn row is always the last line."""

    def shown(cell: Any) -> Any:
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        return in_a_csv_file(visible(cell)) if isinstance(cell, str) else cell

    csv.writer(text := io.StringIO()).writerow(map(shown, cells))
    return text.getvalue().encode(errors="replace")
