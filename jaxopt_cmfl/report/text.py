"""Summaries as plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from jaxopt_cmfl.errors import visible
from jaxopt_cmfl.fields import FIELDS
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.tables.rows import site_rows

if TYPE_CHECKING:
    from jaxopt_cmfl.scenarios.evaluation import Evaluation
    from jaxopt_cmfl.scenarios.sweeps import Sweep

_MAX_LINES = 40


def money(cost: float) -> str:
    return f"{cost:.6f}" if cost == 0 or 0.01 <= abs(cost) < 1e15 else f"{cost:.6e}"


def with_error(cost: float, stderr: float | None) -> str:
    return money(cost) + (f" +/- {stderr:.2g} (standard error)" if stderr else "")


def table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], left: Sequence[int] = (0,)
) -> list[str]:
    cells = [[visible(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])

    def padded(column: int, text: str) -> str:
        space = " " * (widths[column] - cell_len(text))
        return text + space if column in left else space + text

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in cells]


def _facts(facts: dict[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [f"{label:<{width}}  {value}" for label, value in facts.items()]


def instance_summary(instance: Instance) -> str:
    """Each field's range, to check at a glance that a file was understood."""
    facts = {}
    for names, label in (instance.site_names, "sites"), (instance.customer_names, "customers"):
        facts[label] = (
            f"{len(names):,}: "
            + ", ".join(map(visible, names[:4]))
            + (", ..." if len(names) > 4 else "")
        )
    for name, field in FIELDS.items():
        values = getattr(instance, name)
        if values is None:
            facts[name] = "absent"
        elif field.kind in ("flag", "coordinate"):
            facts[name] = (
                f"{values.sum():,} of {len(values):,}" if field.kind == "flag" else "given"
            )
        else:
            used = (
                values[~np.eye(len(values), dtype=bool)]
                if name == "transfer_cost"
                else values[np.isfinite(values)]
            )
            low, high = (used.min(), used.max()) if used.size else (0, 0)
            facts[name] = f"{low:.10g}" + (f" to {high:.10g}" if high > low else "")
    facts["forbidden pairs"] = f"{np.isinf(instance.allocation_cost).sum():,}"
    return "\n".join([visible(instance.name), *(f"  {line}" for line in _facts(facts))])


def result_summary(result: Result, instance: Instance | None) -> str:
    title = f"{visible(result.name)}: {result.status}"
    if result.cost is None or result.lower_bound is None:
        return f"{title}: {visible(result.message)}"
    lines = [f"{title} ({result.objective} objective)", ""]
    if instance is None:
        lines.append(f"Open sites (indices from 0): {result.open_sites}")
    else:
        lines += _site_table(result, instance)
    facts = {part.capitalize(): money(cost) for part, cost in (result.breakdown or {}).items()}
    facts["Cost"] = with_error(result.cost, result.cost_stderr)
    facts["Lower bound"] = money(result.lower_bound)
    facts["Gap"] = f"{result.gap or 0:.4%}"
    if instance is not None and result.objective == "paper":
        from jaxopt_cmfl.scenarios.evaluation import expected_price

        expected = expected_price(instance, result)
        facts["Expected cost"] = (
            with_error(expected.cost, expected.stderr) + "  (over all patterns of requests)"
        )
    return "\n".join([*lines, "", *_facts(facts)])


def _site_table(result: Result, instance: Instance) -> list[str]:
    rows, names = site_rows(result, instance), instance.site_names
    shown = [(site, row) for site, row in enumerate(rows) if row["open"] or len(rows) <= 12]
    header = ["Site", "Open", "Customers", "Requests", "Capacity", "Outsourced", "Transfers"]
    if result.objective != "paper":
        header[3], header[5:] = "Mean requests", ["P(sub-source)", "P(overflow)"]
    cells = []
    for site, row in shown:
        start = [row["site"], "yes" if row["open"] else "no", row["customers"]]
        capacity = f"{row['capacity']}+{row['subsource_capacity']}"
        if result.objective == "paper":
            sent = ", ".join(
                f"{flow['amount']} to {names[flow['to']]} ({flow['via']})"
                for flow in result.transfers or ()
                if flow["from"] == site
            )
            cells.append([*start, row["requests"], capacity, row["transfers_out"], sent])
        else:
            chances = f"{row['subsource_chance']:.1%}", f"{row['overflow_chance']:.1%}"
            cells.append([*start, f"{row['mean_requests']:.2f}", capacity, *chances])
    lines = table(header, cells, left=(0, 1, 6) if result.objective == "paper" else (0, 1))
    return lines + ([f"({len(rows) - len(shown)} closed sites)"] if len(shown) < len(rows) else [])


def evaluation_summary(evaluation: "Evaluation") -> str:
    e = evaluation
    if e.cost is None or e.expected_cost is None:
        lines = [f"  {visible(line)}" for line in e.violations[:_MAX_LINES]]
        more = (
            [f"  and {len(e.violations) - len(lines)} more"]
            if len(lines) < len(e.violations)
            else []
        )
        return "\n".join([f"{visible(e.name)}: the plan is infeasible", *lines, *more])
    facts = {f"Cost ({e.objective} objective)": with_error(e.cost, e.cost_stderr)}
    label = "Mean cost over the history" if e.source == "history" else "Expected cost"
    facts[label] = with_error(e.expected_cost, e.expected_cost_stderr)
    facts |= {
        f"{float(level):.0%} quantile": money(cost) for level, cost in (e.quantiles or {}).items()
    }
    facts |= {f"CVaR at {float(level):.0%}": money(cost) for level, cost in (e.cvar or {}).items()}
    days = f"; {e.scenarios:,} {'days of history' if e.source == 'history' else 'sampled days'}"
    lines = [
        f"{visible(e.name)}: the plan is feasible{days if e.scenarios else ''}",
        "",
        *_facts(facts),
    ]
    if e.sites:
        header = (
            "Site",
            "Customers",
            "Mean requests",
            "P(sub-source)",
            "P(overflow)",
            "Mean sent",
            "Mean received",
        )
        rows = [
            (
                row["name"], row["customers"], f"{row['mean_requests']:.2f}",
                f"{row['subsource_chance']:.1%}", f"{row['overflow_chance']:.1%}",
                f"{row['mean_transfers_out']:.3f}", f"{row['mean_transfers_in']:.3f}",
            )
            for row in e.sites
        ]  # fmt: skip
        lines += ["", *table(header, rows)]
    return "\n".join(lines)


def sweep_summary(sweep: "Sweep") -> str:
    rows = [
        [*(row[name] for name in sweep.parameters), row["status"]]
        + (
            [money(row["cost"]), f"{row['gap']:.4%}", row["num_open_sites"]]
            if row["cost"] is not None
            else [""] * 3
        )
        for row in sweep.rows[:_MAX_LINES]
    ]
    lines = table(
        [*sweep.parameters, "Status", "Cost", "Gap", "Open sites"],
        rows,
        left=(len(sweep.parameters),),
    )
    hidden = len(sweep.rows) - len(rows)
    return "\n".join(lines + ([f"({hidden:,} more scenarios)"] if hidden else []))
