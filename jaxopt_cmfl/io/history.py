"""A history of requests, from wherever the user has it, as a [day, customer] array."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxopt_cmfl.io.results import read_objects
from jaxopt_cmfl.io.tables.history_tables import history_from_frame, read_history
from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.fields import as_plain, checked_values
from jaxopt_cmfl.model.instance import Instance
from rounding.runtime.arrays import Flags


def to_patterns(instance: Instance, requests: Any) -> Flags:
    if hasattr(requests, "columns"):
        return history_from_frame(instance, requests)
    if not isinstance(requests, str | os.PathLike):
        return _from_rows(instance, as_plain(requests))
    path = Path(requests)
    if path.suffix.lower() not in (".json", ".jsonl"):
        return read_history(instance, path)
    rows = [data for _, data in read_objects(path)]
    with located(path):
        return _from_rows(instance, rows[0] if path.suffix.lower() == ".json" else rows)


def _from_rows(instance: Instance, rows: Any) -> Flags:
    customers = instance.num_customers
    if not isinstance(rows, list | tuple | np.ndarray) or len(rows) == 0:
        raise InputError(f"requests: expected a row per day, got {brief(rows)}")
    shape = len(rows), customers
    return checked_values("requests", "flag", rows, ("days", "customers"), shape).astype(bool)
