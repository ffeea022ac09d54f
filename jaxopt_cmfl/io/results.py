"""Result files, read and written whole. `journal` writes them as a batch runs."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import orjson

from jaxopt_cmfl.errors import InputError, located
from jaxopt_cmfl.io.instances import PathLike
from jaxopt_cmfl.io.output import replacing
from jaxopt_cmfl.io.text import parse_json, read_lines, read_text
from jaxopt_cmfl.result import Result

TABLE_SUFFIXES = (".csv", ".xlsx")


def check_ending(path: Path) -> None:
    """Any name takes JSON Lines, but for one that promises a format that we do not write."""
    if path.suffix.lower() in (
        ".xls",
        ".xlsm",
        ".ods",
        ".tsv",
        ".html",
        ".pdf",
        ".toml",
        ".parquet",
    ):
        raise InputError(f"{path}: results are written to a .jsonl, .csv or .xlsx file")


def result_line(result: Result) -> bytes:
    return orjson.dumps(
        result.to_dict(), option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    )


def read_results(path: PathLike) -> Iterator[Result]:
    """The results in a .jsonl or .json file, one at a time."""
    for place, data in read_objects(Path(path)):
        with located(place):
            result = Result.from_dict(data)
        yield result


def read_objects(path: Path) -> Iterator[tuple[str, Any]]:
    """Each JSON value with its place: one per line, or one for a .json file that spans lines."""
    if path.suffix.lower() == ".json":
        text = read_text(path).strip()
        if "}\n{" not in text:
            with located(path):
                data = parse_json(text, path, flat=True)
            yield str(path), data
            return
    for number, line in read_lines(path):
        with located(place := f"{path}, line {number}"):
            data = parse_json(line, place)
        yield place, data


def write_results(
    results: Result | Iterable[Result], path: PathLike, *, overwrite: bool = False
) -> None:
    """Write JSON Lines; or, to a .csv or .xlsx file, one plan by name or a row per result."""
    path = Path(path)
    check_ending(path)
    results = [results] if isinstance(results, Result) else results
    if path.suffix.lower() in TABLE_SUFFIXES:
        from jaxopt_cmfl.tables.writing import write_result_tables

        write_result_tables(results, path, overwrite)
        return
    with replacing(path, overwrite) as draft, draft.open("wb") as file:
        for result in results:
            if not isinstance(result, Result):
                raise InputError(f"results: expected Result objects, got {type(result).__name__}")
            file.write(result_line(result))
