"""CSV files with any of the usual delimiters and encodings."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from jaxopt_cmfl.io.decoding import read_text
from jaxopt_cmfl.io.tables.grid import Grid
from jaxopt_cmfl.model.errors import InputError, brief
from jaxopt_cmfl.model.limits import MAX_TABLE_COLUMNS, check_cells

SUFFIXES = (".csv", ".tsv", ".txt")

_DELIMITERS = "\t;|,"  # on a tie the comma loses, as it may be a decimal mark
_DECLARED = re.compile(r'"?sep=([\t;|,:])"?[\t;,]*(?=\n)')
_SAMPLE_ROWS, _SAMPLE_SIZE = 60, 2**22


def read_csv(path: Path, encoding: str | None = None) -> Grid:
    if encoding is not None:
        try:
            b"a".decode(codecs.lookup(encoding).name, "replace")
        except (LookupError, ValueError):
            raise InputError(f"{path}: unknown encoding {brief(encoding)}") from None
    text = read_text(path, encoding=encoding)
    if "\0" in text[:_SAMPLE_SIZE] or text.startswith("PK\x03\x04"):
        raise InputError(f"{path}: is not a text file; a workbook's name must end in .xlsx")
    if declared := _DECLARED.match(
        text
    ):  # Excel's hint, which keeps its line so that rows count right
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _agreement(text[:_SAMPLE_SIZE], mark))
        delimiter = delimiter if _agreement(text[:_SAMPLE_SIZE], delimiter) else ","
    check_cells(str(path), text.count(delimiter) + text.count("\n"))
    return Grid.of(str(path), _rows(path, text, delimiter), delimiter)


def _agreement(sample: str, delimiter: str) -> int:
    """How many of the first rows have the commonest number of cells, if that is more than one."""
    rows = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    widths: Counter[int] = Counter()
    try:
        for row in itertools.islice(filter(any, rows), _SAMPLE_ROWS):
            widths[len(row) if len(row) > 1 else 0] += 1
    except csv.Error:
        pass
    widths[0] = 0
    return max(widths.values())


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    after_quote = re.compile(rf'(?<=[^"])" ++(?={re.escape(delimiter)}|$)')
    lines = (after_quote.sub('"', line) if '" ' in line else line for line in io.StringIO(text))
    number = 0
    try:
        # Strict, because an unclosed quote would otherwise swallow the rows after it.
        for number, row in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 1
        ):
            if len(row) > MAX_TABLE_COLUMNS:
                cause = f"{len(row):,} columns is over the limit of {MAX_TABLE_COLUMNS:,}"
                raise InputError(f"{path}, row {number}: {cause}")
            yield number, row
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number + 1}: not valid CSV, perhaps over a stray quote: {error}"
        ) from None
