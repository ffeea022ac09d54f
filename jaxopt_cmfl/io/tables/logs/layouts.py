"""A history for known customers, from files in either layout."""

from collections.abc import Sequence

from jaxopt_cmfl.io.tables.grid import Grid
from jaxopt_cmfl.io.tables.logs.blocks import Source
from jaxopt_cmfl.io.tables.logs.customers import history_for
from jaxopt_cmfl.io.tables.logs.day_tables import is_day_table, read_day_tables
from jaxopt_cmfl.io.tables.logs.days import History
from jaxopt_cmfl.io.tables.logs.finding import place_of
from jaxopt_cmfl.io.tables.logs.headers import headers_for, log_header
from jaxopt_cmfl.io.tables.logs.orders import read_orders
from jaxopt_cmfl.io.tables.logs.settings import HEADER_KEYS, LogSettings
from jaxopt_cmfl.io.tables.names import name_counter
from jaxopt_cmfl.io.tables.places import Places
from jaxopt_cmfl.model.errors import InputError


def is_history(grid: Grid, customers: Places) -> bool:
    """Whether it is meant as one, and is not some other table of that name."""
    return bool(grid.rows) and (log_header(grid, {})[1] == 2 or is_day_table(grid, customers))


def read_sources(sources: Sequence[Source], customers: Places, settings: LogSettings) -> History:
    by_point = bool(settings.get("by_point"))
    if _is_log(sources[0].head(), customers, settings, takes_points=by_point):
        return history_for(
            read_orders(sources, settings, takes_points=by_point), customers, settings
        )
    return read_day_tables(
        place_of(sources), [each.whole() for each in sources], customers, settings
    )


def _is_log(head: Grid, customers: Places, settings: LogSettings, *, takes_points: bool) -> bool:
    table, score = log_header(head, headers_for(head, settings), takes_points=takes_points)
    if settings.given.keys() & HEADER_KEYS:
        return True
    if score == 2 and name_counter(customers)(table.header) < max(len(customers.names), 3):
        return True
    if is_day_table(head, customers):
        return False
    if score == 0:
        raise InputError(
            f"{head.place}, row {table.header_number}: expected a column per customer, or the "
            "columns date, customer and quantity"
        )
    return True
