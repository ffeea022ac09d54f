"""An instance from pandas DataFrames."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

from jaxopt_cmfl.io.tables.assembly import assemble
from jaxopt_cmfl.io.tables.case import COSTS, PLACES, SETTINGS, Case
from jaxopt_cmfl.io.tables.dates import is_date
from jaxopt_cmfl.io.tables.grid import Grid, Unusable, is_unnamed, label_counter
from jaxopt_cmfl.io.tables.long_tables import is_router_end
from jaxopt_cmfl.io.tables.order_logs import log_columns
from jaxopt_cmfl.io.tables.places import name_labels
from jaxopt_cmfl.model.errors import InputError, brief, import_extra, located, one_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import check_cells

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
    history: Any = None,
    name: str = "instance",
    **settings: Any,
) -> Instance:
    """Make an instance from DataFrames laid out like a workbook's sheets.

    Names are in a column or in the index, and the tables are joined by them.

    Args:
        sites: a row per site; or a list of such frames, joined by name; or None, for the names
            in the table of pairs.
        customers: the same.
        allocation_cost: a wide or long DataFrame, or a number.
        service_cost: the same.
        transfer_cost: the same, between sites.
        distances: a wide or long DataFrame, for the costs per km.
        site_distances: the same, between sites.
        history: a row per day and a column per customer, or a row per order.
        name: the instance's name.
        settings: as in a workbook's settings sheet, such as `capacity=12` or
            `allocation_cost_per_km=2`. Text names the column that holds a field.

    Returns:
        The instance.

    Raises:
        InputError: a table or a setting is not valid; the message names the row and column.
        CmflError: pandas is not installed.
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
        elif table in PLACES:
            named_by = ["name", *name_labels(table[:-1]), "id"]
            for part in frame if isinstance(frame, list | tuple) else [frame] * (frame is not None):
                case.add(table, frame_grid(table, part, named_by))
        elif frame is not None:
            # Only in this table does a blank not forbid its pair already.
            is_service = table == "service_cost" and hasattr(frame, "replace")
            filled = frame.replace(math.nan, math.inf) if is_service else frame
            case.add(table, frame_grid(table, filled, is_of_pairs=True))
    if history is not None:
        case.grids["history"] = history_grid(history)
    for key, value in settings.items():
        one_of("setting", key, SETTINGS)
        with located(key):
            case.set(*SETTINGS[key], value)
    return assemble(case)


def history_grid(frame: Any) -> Grid:
    """A log keeps an index that has names. In a table of days, a missing value is 0."""
    pandas = import_extra("pandas", "tables")
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"history: expected a pandas DataFrame, got {brief(frame)}")
    headers = [*frame.index.names, *frame.columns]
    if len(log_columns(headers, "customer", {})) == 1:
        is_dated = isinstance(frame.index, pandas.DatetimeIndex) and not log_columns(
            headers, "date", {}
        )
        frame = frame.rename_axis("date") if is_dated else frame
        frame = frame.reset_index(drop=frame.index.names == [None])
        return frame_grid("history", frame)
    days = frame.astype(object).where(frame.notna().to_numpy(), 0)
    if not all(map(is_date, frame.index)):
        days = days.reset_index(drop=True)
    is_labelled = log_columns(frame.columns, "date", {})
    return frame_grid("history", days if is_labelled else days.rename_axis("day"))


def frame_grid(
    title: str, frame: Any, named_by: Iterable[str] | None = None, *, is_of_pairs: bool = False
) -> Grid:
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
        is_named = label_counter(named_by)(header) or (
            is_numbered and header and is_unnamed(header[0])
        )
        needs_index, index_labels = not is_named, ["name"]
        if needs_index and is_numbered:
            raise InputError(f"{title}: needs a column 'name', or an index of text or with a name")
    else:
        has_names = bool(header) and (
            frame.dtypes.iloc[0].kind not in "iufb"
            or label_counter(_END_LABELS)(header)
            or any(map(is_router_end, header))
        )
        # A matrix keeps 0, 1, 2: its reader can tell whether those are the places' names.
        is_default = frame.index.equals(pandas.RangeIndex(len(frame))) and not is_of_pairs
        needs_index = not (is_numbered and (has_names or is_default))
        index_labels = list(frame.index.names)
        if is_of_pairs and index_labels == [None, None] and len(header) == 1:  # a stacked matrix
            index_labels = ["from", "to"]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [
        [
            cell.wkt
            if hasattr(cell, "wkt")  # a GeoDataFrame's geometry
            else cell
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
