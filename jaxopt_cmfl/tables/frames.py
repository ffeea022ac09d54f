"""pandas DataFrames, in and out."""

from collections.abc import Hashable, Iterable
from typing import Any

from jaxopt_cmfl.errors import InputError, brief, import_extra, located, one_of
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.limits import check_cells
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.tables.case import COSTS, SETTINGS, Case
from jaxopt_cmfl.tables.grid import Grid, Unusable, label_counter
from jaxopt_cmfl.tables.places import name_labels
from jaxopt_cmfl.tables.rows import TRANSFER_COLUMNS, plan_tables, result_row

_END_LABELS = *name_labels("site"), *name_labels("customer"), "from", "name"


def from_frames(
    sites: Any,
    customers: Any,
    *,
    allocation_cost: Any = None,
    service_cost: Any = None,
    transfer_cost: Any = None,
    distances: Any = None,
    site_distances: Any = None,
    name: str = "instance",
    **settings: Any,
) -> Instance:
    """An instance from DataFrames laid out like a workbook's sheets, and joined by name.

    Names are in a column or in the index. A cost is a wide or long DataFrame, or a number.

    Args:
        settings: as in a workbook's settings sheet, such as `capacity=12` or
            `allocation_cost_per_km=2`. Text names the column that holds a field.
    """
    given = {
        "sites": sites,
        "customers": customers,
        "allocation_cost": allocation_cost,
        "service_cost": service_cost,
        "transfer_cost": transfer_cost,
        "distances": distances,
        "site_distances": site_distances,
    }
    case = Case(name, name)
    for table, frame in given.items():
        if table in COSTS and frame is not None and not getattr(frame, "shape", ()):
            settings[table] = frame
        elif frame is not None:
            named_by = (
                ["name", *name_labels(table[:-1]), "id"]
                if table in ("sites", "customers")
                else None
            )
            case.grids[table] = frame_grid(table, frame, named_by)
    for key, value in settings.items():
        one_of("setting", key, SETTINGS)
        with located(key):
            case.set(*SETTINGS[key], value)
    return case.instance()


def frame_grid(title: str, frame: Any, named_by: Iterable[str] | None = None) -> Grid:
    """The index becomes a column if it holds the names. Rows count from 0, as in `iloc`."""
    pandas = import_extra("pandas", "tables")
    if isinstance(frame, pandas.Series):
        frame = frame.to_frame(frame.name or "value")
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"{title}: expected a pandas DataFrame, got {brief(frame)}")
    check_cells(title, frame.size)
    header = list(frame.columns)
    # An index of unnamed whole numbers may be mere positions, so it is never a table's names.
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if named_by is not None:
        needs_index, index_labels = not label_counter(named_by)(header), ["name"]
        if needs_index and is_numbered:
            raise InputError(f"{title}: needs a column 'name', or an index of text or with a name")
    else:
        has_names = bool(header) and (
            frame.dtypes.iloc[0].kind not in "iufb" or label_counter(_END_LABELS)(header)
        )
        is_positions = is_numbered and (
            has_names or frame.index.equals(pandas.RangeIndex(len(frame)))
        )
        needs_index, index_labels = not is_positions, list(frame.index.names)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [
        [
            cell
            if isinstance(cell, Hashable)
            else Unusable(f"expected one value, got {brief(cell)}")
            for cell in row
        ]
        for row in cells
    ]
    if needs_index:
        header = index_labels + header
        keys = [key if isinstance(key, tuple) else (key,) for key in frame.index.tolist()]
        rows = [
            [*(None if pandas.isna(part) else part for part in key), *row]
            for key, row in zip(keys, rows, strict=True)
        ]
    return Grid.of(f"DataFrame {title!r}", enumerate([header, *rows], -1), ",")


def to_frames(subject: Any, *, instance: Instance | None = None) -> dict[str, Any]:
    """DataFrames by name.

    One Result gives "assignments", "sites", "transfers" and "costs"; several give "results"; a
    Sweep gives "sweep". A result read from a file needs its `instance`.
    """
    pandas = import_extra("pandas", "tables")
    if isinstance(subject, Result):
        tables = plan_tables(subject, instance or subject.instance)
    elif hasattr(subject, "rows"):
        tables = {"sweep": subject.rows}
    else:
        tables = {"results": [result_row(result) for result in subject]}
    return {
        name: pandas.DataFrame(
            rows, columns=None if rows or name != "transfers" else TRANSFER_COLUMNS
        )
        for name, rows in tables.items()
    }
