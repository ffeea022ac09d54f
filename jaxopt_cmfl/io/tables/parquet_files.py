"""A Parquet file as a table."""

import struct
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import reading
from jaxopt_cmfl.io.tables.grid import Grid, Unusable
from jaxopt_cmfl.model import limits
from jaxopt_cmfl.model.errors import CmflError, InputError, import_extra

SUFFIXES = (".parquet", ".pq")

_NESTED = Unusable("expected one value, got a list or a record")
_BINARY = Unusable("holds bytes that are no point")
_WKB_POINTS = {b"\x01\x01\x00\x00\x00": "<dd", b"\x00\x00\x00\x00\x01": ">dd"}
_WKB_SIZE = 21


def read_parquet(path: Path) -> Grid:
    """Its rows are numbered from 1. The index that pandas stores comes first."""
    parquet, arrow = (import_extra(name, "parquet") for name in ("pyarrow.parquet", "pyarrow"))
    with reading(path), path.open("rb") as file:
        try:
            about = parquet.read_metadata(file)
            _check_limits(path, about)
            schema = about.schema.to_arrow_schema()
            flat = [each.name for each in schema if not arrow.types.is_nested(each.type)]
            # As dictionaries, so that a long text that repeats is held once.
            table = parquet.ParquetFile(file, read_dictionary=flat).read(flat, use_threads=False)
            columns: dict[str, list[Any]] = {
                name: [_NESTED] * table.num_rows for name in schema.names
            }
            columns |= {name: _cells(table[name], arrow) for name in flat}
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            for each in index:  # evenly spaced ids are stored as their range alone
                if isinstance(each, dict) and each["name"] is not None:
                    ids = range(each["start"], each["stop"], each["step"])[: table.num_rows]
                    columns = {str(each["name"]): list(ids)} | columns
        except (CmflError, MemoryError):
            raise
        except Exception as error:  # damage shows as errors of many classes
            cause = " ".join(str(error).split())[:150]
            raise InputError(f"{path}: is not a readable Parquet file ({cause})") from None
    header = sorted(columns, key=lambda name: name not in index)
    rows = zip(*(columns[name] for name in header), strict=False)
    return Grid.of(str(path), enumerate([header, *rows]))


def _check_limits(path: Path, about: Any) -> None:
    limits.check_cells(str(path), about.num_rows * about.num_columns)
    unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    if unpacked > limits.MAX_WORKBOOK_BYTES:
        raise limits.too_large(f"{path}: the unpacked file", limits.MAX_WORKBOOK_BYTES)


def _cells(column: Any, arrow: Any) -> list[Any]:
    cells = []
    for chunk in column.chunks:
        if arrow.types.is_dictionary(chunk.type):
            values = list(map(_plain, chunk.dictionary.to_pylist()))
            cells += [None if at is None else values[at] for at in chunk.indices.to_pylist()]
        else:
            cells += map(_plain, chunk.to_pylist())
    return cells


def _plain(value: Any) -> Any:
    """GeoParquet's points become WKT."""
    if not isinstance(value, bytes):
        return value
    if len(value) == _WKB_SIZE and (layout := _WKB_POINTS.get(value[:5])):
        return "POINT ({!r} {!r})".format(*struct.unpack(layout, value[5:]))
    return _BINARY
