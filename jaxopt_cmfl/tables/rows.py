"""Results as rows of named values, for every kind of table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxopt_cmfl.errors import InputError, brief
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.plan import to_arrays
from jaxopt_cmfl.problem import to_problem
from jaxopt_cmfl.result import COST_PARTS, Result

Row = dict[str, Any]

TRANSFER_COLUMNS = ("from", "to", "via", "amount")


def result_row(result: Result, site_names: Sequence[str] | None = None) -> Row:
    """One line for a result. Without names, sites are numbered from 1."""
    site_names = site_names or (result.instance.site_names if result.instance else None)
    opened = [site_names[site] if site_names else str(site + 1) for site in result.open_sites or ()]
    return {
        **{
            key: getattr(result, key)
            for key in ("name", "objective", "status", "cost", "cost_stderr", "lower_bound", "gap")
        },
        **{part: (result.breakdown or {}).get(part) for part in COST_PARTS},
        "num_open_sites": len(opened) if result.has_plan else None,
        "open_sites": " | ".join(opened) or None,
        "seconds": result.seconds,
        "message": result.message or "; ".join(result.warnings or ()) or None,
    }


def site_rows(result: Result, instance: Instance) -> list[Row]:
    from rounding.pricing.scenarios import request_chances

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


def transfers_of_plan(result: Result, instance: Instance) -> list[Row]:
    """For the observed requests under `paper`; sampled daily means under `expected`."""
    from jaxopt_cmfl.scenarios.evaluation import evaluate

    if result.transfers is not None:
        return result.transfers
    return evaluate(instance, result).mean_transfers or []


def plan_tables(result: Result, instance: Instance | None) -> dict[str, list[Row]]:
    """Assignments, sites, transfers and costs by name."""
    costs = [
        {"item": key, "value": value}
        for key, value in result_row(result, instance.site_names if instance else None).items()
        if value is not None
    ]
    if result.assignment is None:
        return {"costs": costs}
    if instance is None:
        raise InputError(
            f"result {brief(result.name)}: its instance is needed to name sites and customers"
        )
    sites, flows = site_rows(result, instance), transfers_of_plan(result, instance)
    names = instance.site_names
    assignments = [
        {
            "customer": instance.customer_names[customer],
            "site": names[site],
            "probability": float(instance.probability[customer]),
            "allocation_cost": float(instance.allocation_cost[site, customer]),
            "expected_service_cost": float(
                instance.probability[customer] * instance.service_cost[site, customer]
            ),
        }
        for customer, site in enumerate(result.assignment)
    ]
    assignments += [  # so that the table alone gives the whole plan
        dict.fromkeys(assignments[0]) | {"site": row["site"]}
        for row in sites
        if row["open"] and not row["customers"]
    ]
    transfers = [flow | {"from": names[flow["from"]], "to": names[flow["to"]]} for flow in flows]
    return {"assignments": assignments, "sites": sites, "transfers": transfers, "costs": costs}
