"""A user's own plan, from a table of customers and sites."""

from pathlib import Path

import numpy as np

from jaxopt_cmfl.io.tables.files import read_grid
from jaxopt_cmfl.io.tables.grid import Table, is_blank, label_counter
from jaxopt_cmfl.io.tables.names import (
    indices,
)
from jaxopt_cmfl.io.tables.places import name_labels, places_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import Plan


def read_plan_table(instance: Instance, path: Path) -> Plan:
    """Columns `customer` and `site`. A row with a site alone opens it as reserve."""
    sites, customers = places_of(instance, "site"), places_of(instance, "customer")
    labels = (*name_labels("customer"), "name"), (*name_labels("site"), "assigned_to")
    table = read_grid(path, usual_sheet=("assignments",)).table(
        label_counter([*labels[0], *labels[1]])
    )
    who, where = (table.require(*options) for options in labels)
    table.check_rows()
    placed = _filled(table, where)
    opened = set(indices(placed, where, sites).tolist()) | set(
        np.flatnonzero(instance.must_open).tolist()
    )
    _filled(table, who).unique_texts(who)
    pairs, assignment = _filled(placed, who), np.full(instance.num_customers, -1)
    indices(_filled(table, who), who, customers)
    assignment[indices(pairs, who, customers)] = indices(pairs, where, sites)
    return Plan(assignment.tolist(), sorted(opened))


def _filled(table: Table, column: int) -> Table:
    return table.only_rows(at for at, cell in enumerate(table.cells(column)) if not is_blank(cell))
