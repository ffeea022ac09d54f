"""Results as HTML tables, for notebooks. Every cell is escaped."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.model.errors import visible
from jaxopt_cmfl.model.result import Result, Row, result_row
from jaxopt_cmfl.model.study import Study
from jaxopt_cmfl.report.backtest_text import comparison, periods, verdicts
from jaxopt_cmfl.report.exact_text import remarks

if TYPE_CHECKING:
    from jaxopt_cmfl.analysis.backtests import Backtest
    from jaxopt_cmfl.analysis.evaluation import Evaluation
    from jaxopt_cmfl.analysis.sweeps import Sweep

_MAX_ROWS, _LONGEST = 60, 300
_SWEPT = ("status", "cost", "gap", "num_open_sites", "open_sites", "message")
_EVALUATED = (
    "name", "objective", "feasible", "cost", "cost_stderr", "expected_cost", "scenarios", "source",
    "unserved_days", "mean_unserved", "overloaded_days",
)  # fmt: skip


def result_html(result: Result) -> str:
    sites = site_loads(result.instance, result) if result.instance and result.has_plan else []
    return _facts(result_row(result)) + _rows([row for row in sites if row.pop("open")])


def evaluation_html(evaluation: "Evaluation") -> str:
    facts = {key: getattr(evaluation, key) for key in _EVALUATED}
    for name, levels in ("quantile", evaluation.quantiles), ("CVaR", evaluation.cvar):
        facts |= {f"{float(level):.0%} {name}": cost for level, cost in (levels or {}).items()}
    sites = [
        {key: value for key, value in row.items() if key != "site"}
        for row in evaluation.sites or ()
    ]
    return _facts(facts) + _rows([{"violation": line} for line in evaluation.violations] or sites)


def sweep_html(sweep: "Sweep") -> str:
    return _rows([{key: row[key] for key in (*sweep.parameters, *_SWEPT)} for row in sweep.rows])


def backtest_html(backtest: "Backtest") -> str:
    said = "".join(
        f"<tr>{_cell('', line)}</tr>" for line in (*periods(backtest), *verdicts(backtest))
    )
    return f"{_rows(comparison(backtest))}<table>{said}</table>"


def study_html(study: Study) -> str:
    said = "".join(f"<tr>{_cell('', line)}</tr>" for line in remarks(study))
    return f"{_rows(study.means)}<table>{said}</table>"


def _facts(facts: Mapping[str, Any]) -> str:
    lines = (
        f"<tr><th>{_title(key)}</th>{_cell(key, value)}</tr>"
        for key, value in facts.items()
        if value is not None
    )
    return f"<table>{''.join(lines)}</table>"


def _rows(rows: Sequence[Row]) -> str:
    if not rows:
        return ""
    header = "".join(f"<th>{_title(key)}</th>" for key in rows[0])
    body = "".join(f"<tr>{''.join(map(_cell, row, row.values()))}</tr>" for row in rows[:_MAX_ROWS])
    more = f"<p>{len(rows) - _MAX_ROWS:,} more rows</p>" * (len(rows) > _MAX_ROWS)
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>{more}"


def _title(key: str) -> str:
    return html.escape(key.replace("_", " "))


def _cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        value = f"{value:.2%}" if key.endswith(("gap", "_chance")) else f"{value:,.8g}"
    text = "" if value is None else visible(value)
    text = html.escape(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}...")
    # In a notebook, text between two dollar signs would be set as mathematics.
    return f'<td class="tex2jax_ignore mathjax_ignore">{text}</td>'
