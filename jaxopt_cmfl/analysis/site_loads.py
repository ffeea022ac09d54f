"""What a plan asks of each site, from the exact distribution of its requests."""

from typing import Any

import numpy as np

from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.result import Result, Row
from rounding.costing.days import request_chances


def site_loads(instance: Instance, result: Result) -> list[Row]:
    plan, rows = to_arrays(instance, result), []
    for site, chances in enumerate(request_chances(to_problem(instance, result.objective), plan)):
        row = {
            "site": instance.site_names[site],
            "open": bool(plan.is_open[site]),
            "capacity": int(instance.capacity[site]),
            "subsource_capacity": int(instance.subsource_capacity[site]),
            **load_of(instance, site, chances),
        }
        if result.objective == "paper" and instance.requests is not None:
            row["requests"] = int(instance.requests[plan.assignment == site].sum())
            for column, end in ("transfers_out", "from"), ("transfers_in", "to"):
                row[column] = sum(
                    flow["amount"] for flow in result.transfers or () if flow[end] == site
                )
        rows.append(row)
    return rows


def load_of(instance: Instance, site: int, chances: Any) -> Row:
    """What the distribution of a site's requests means for its capacities."""
    capacity, subsource = int(instance.capacity[site]), int(instance.subsource_capacity[site])
    return {
        "customers": len(chances) - 1,
        "mean_requests": float((chances * np.arange(len(chances))).sum()),
        "subsource_chance": float(min(chances[capacity + 1 :].sum(), 1)) if subsource else 0.0,
        "overflow_chance": float(min(chances[capacity + subsource + 1 :].sum(), 1)),
    }
