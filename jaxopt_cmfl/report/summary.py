"""A result as text."""

from jaxopt_cmfl.analysis.evaluation import quick_expected_cost
from jaxopt_cmfl.analysis.service import service_of
from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.model.errors import some, visible
from jaxopt_cmfl.model.growth import as_solved
from jaxopt_cmfl.model.instance import Instance, dates_of
from jaxopt_cmfl.model.plan import to_arrays
from jaxopt_cmfl.model.result import Result, Row
from jaxopt_cmfl.report.exact_text import exact_facts
from jaxopt_cmfl.report.planning_text import (
    broken_sentences,
    change_titles,
    changes_sentence,
    growth_sentences,
    saving_sentence,
)
from jaxopt_cmfl.report.tables import change_rows
from jaxopt_cmfl.report.text import (
    fact_lines,
    money,
    service_lines,
    table,
    with_error,
    with_service_columns,
    wrapped,
)

_FEW_SITES = 12  # up to here, closed sites are listed too
_FEW_MOVED = 8
_MOST_SITES = 40  # beyond, only those with the most customers are


def summarise(result: Result, instance: Instance | None) -> str:
    title = f"{visible(result.name)}: {result.status}"
    if result.cost is None or result.lower_bound is None:
        own = fact_lines(facts) if (facts := exact_facts(result)) else []
        return "\n".join([f"{title}: {visible(result.message)}", *own])
    instance, days = as_solved(result, instance), ""
    if result.objective == "history" and instance is not None and instance.history is not None:
        days = f", the mean of {len(instance.history):,} days"
    lines = [f"{title} ({result.objective} objective{days})", ""]
    service = None
    if instance is None:
        lines.append(f"Open sites (indices from 0): {result.open_sites}")
    else:
        service = service_of(instance, to_arrays(instance, result).assignment, result.objective)
        lines[1:1] = growth_sentences(instance)
        lines += _site_table(result, site_loads(instance, result), service)
    facts = {part.capitalize(): money(cost) for part, cost in (result.breakdown or {}).items()}
    facts["Cost"] = with_error(result.cost, result.cost_stderr)
    facts["Lower bound"] = money(result.lower_bound)
    facts["Gap"] = f"{result.gap or 0:.4%}"
    if instance is not None and result.objective == "paper":
        expected = quick_expected_cost(instance, result)
        facts["Expected cost"] = (
            with_error(expected.total, expected.stderr) + "  (over all patterns of requests)"
        )
    if result.engine and result.stop:
        facts["Engine"] = f"{visible(result.engine)}; stopped: {visible(result.stop)}"
    lines += ["", *fact_lines(facts | exact_facts(result)), *service_lines(service)]
    return "\n".join(lines + _against_today(result, instance))


def _against_today(result: Result, instance: Instance | None) -> list[str]:
    if not (current := result.current):
        return []
    is_daily = (
        instance is not None and instance.history is not None and result.objective == "history"
    )
    said = [saving_sentence(current, dates_of(instance).noun if instance and is_daily else "day")]
    broken = broken_sentences("The current plan", current["violations"])
    if instance is None:
        return ["", *wrapped(said + broken)]
    said.append(changes_sentence(result, instance))
    if moved := [instance.customer_names[customer] for customer in current["moved"]]:
        said.append(f"They are {some(moved, _FEW_MOVED)}" + "." * (len(moved) <= _FEW_MOVED))
    changes = [list(row.values()) for row in change_titles(change_rows(result, instance))]
    listed = ["", *table(["Change", "Saves"], changes[:_MOST_SITES])] * bool(changes)
    return ["", *wrapped(said + broken), *listed]


def _site_table(result: Result, rows: list[Row], service: Row | None) -> list[str]:
    names = [row["site"] for row in rows]
    shown = [(site, row) for site, row in enumerate(rows) if row["open"] or len(rows) <= _FEW_SITES]
    closed, unlisted = len(rows) - len(shown), max(len(shown) - _MOST_SITES, 0)
    shown = sorted(sorted(shown, key=lambda each: -each[1]["customers"])[:_MOST_SITES])
    header = ["Site", "Open", "Customers", "Requests", "Capacity", "Outsourced", "Transfers"]
    if result.objective != "paper":
        header[3], header[5:] = "Mean requests", ["P(sub-source)", "P(overflow)"]
    if "peak_load" in rows[0]:
        header[3:4] = "Mean load", "Peak load"
    cells = []
    for site, row in shown:
        start = [row["site"], "yes" if row["open"] else "no", row["customers"]]
        capacity = (
            "unlimited"
            if row["capacity"] is None
            else f"{row['capacity']:.10g}+{row['subsource_capacity']:.10g}"
        )
        if result.objective == "paper":
            sent = ", ".join(
                f"{flow['amount']} to {names[flow['to']]} ({flow['via']})"
                for flow in result.transfers or ()
                if flow["from"] == site
            )
            cells.append([*start, row["requests"], capacity, row["transfers_out"], sent])
        else:
            chances = f"{row['subsource_chance']:.1%}", f"{row['overflow_chance']:.1%}"
            loads = [f"{row[key]:.2f}" for key in ("mean_requests", "peak_load") if key in row]
            cells.append([*start, *loads, capacity, *chances])
    left = (0, 1, 6) if result.objective == "paper" else (0, 1)
    lines = with_service_columns(header, cells, [row for _, row in shown], service, left)
    lines += [f"({unlisted} more open sites, with no more customers than these)"] * bool(unlisted)
    return lines + [f"({closed} closed sites)"] * bool(closed)
