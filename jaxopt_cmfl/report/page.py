"""One self-contained HTML page for a result, a batch, a sweep or a backtest."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxopt_cmfl.analysis.backtests import Backtest
from jaxopt_cmfl.analysis.evaluation import evaluate
from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.io.output import PathLike, replacing
from jaxopt_cmfl.model.errors import import_extra, visible
from jaxopt_cmfl.model.instance import Instance, dates_of
from jaxopt_cmfl.model.plan import Plan, to_arrays
from jaxopt_cmfl.model.result import STATUSES, Result
from jaxopt_cmfl.model.version import __version__
from jaxopt_cmfl.report import backtest_text
from jaxopt_cmfl.report.batch_plots import plot_gaps, plot_sweep, plot_times
from jaxopt_cmfl.report.canvas import amount, instance_of
from jaxopt_cmfl.report.day_plots import (
    MOST_SITES,
    daily_loads_height,
    draw_daily_costs,
    draw_daily_loads,
)
from jaxopt_cmfl.report.network_plots import draw_transfers, plot_map
from jaxopt_cmfl.report.page_checks import check_report
from jaxopt_cmfl.report.plan_plots import (
    loads_height,
    plot_breakdown,
    plot_cost_distribution,
    plot_loads,
)
from jaxopt_cmfl.report.run_plots import plot_trace
from jaxopt_cmfl.report.tables import plan_tables
from jaxopt_cmfl.report.tally import Tally

_MAX_ROWS = 20_000


class Section(NamedTuple):
    title: str
    caption: str = ""
    image: str | None = None
    rows: Iterable[dict[str, Any]] = ()
    folded: bool = False


class Page(NamedTuple):
    title: str
    subtitle: str
    facts: dict[str, str]
    notes: list[str]
    sections: list[Section]


def write_report(
    subject: Any, path: PathLike, *, instance: Instance | None = None, overwrite: bool = False
) -> None:
    """Write a page that needs no network and no scripts.

    Args:
        subject: a Result, several, a Sweep or a Backtest.
        path: a .html file.
        instance: for a result that was read from a file.
        overwrite: whether to replace a file that has content.

    Raises:
        InputError: the name has the wrong ending, the file exists, or a result has no instance.
        CmflError: the file cannot be written, or an extra is missing.
    """
    check_report(Path(path))
    with replacing(Path(path), overwrite=overwrite) as draft:
        if isinstance(subject, Result):
            page = _result_page(subject, instance)
        elif isinstance(subject, Backtest):
            page = _backtest_page(subject)
        elif hasattr(subject, "parameters"):
            page = _sweep_page(subject, instance)
        else:
            page = _batch_page(subject if isinstance(subject, Tally) else Tally(subject))
        jinja = import_extra("jinja2", "report").Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        jinja.filters["cell"] = _cell
        template = jinja.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
        draft.write_text(
            template.render(page=page, version=__version__, max_rows=_MAX_ROWS), "utf-8"
        )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else amount(value) if isinstance(value, float) else visible(value)


def _image(plot: Callable[..., Any], width: float, height: float) -> str:
    """As an image's address, so that nothing inside it can act on the page."""
    matplotlib, figures = (
        import_extra(name, "report") for name in ("matplotlib", "matplotlib.figure")
    )
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure, svg = figures.Figure((width, height), layout="constrained"), io.BytesIO()
        plot(ax=figure.subplots())
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _result_page(result: Result, instance: Instance | None) -> Page:
    if result.cost is None or result.lower_bound is None:
        return Page(result.name, "No plan", {"Status": result.status}, [result.message or ""], [])
    instance = instance_of(result, instance)
    evaluation, sites = (
        evaluate(instance, result, objective=result.objective),
        site_loads(instance, result),
    )
    flows = (evaluation.mean_transfers or []) if result.transfers is None else result.transfers
    tables = plan_tables(result, instance, sites, flows)
    is_paper, opened = result.objective == "paper", len(result.open_sites or ())
    facts = {
        "Status": result.status,
        "Cost": amount(result.cost)
        + (f" ± {result.cost_stderr:.1g}" if result.cost_stderr else ""),
        "Lower bound": amount(result.lower_bound),
        "Certified gap": f"{result.gap or 0:.2%}",
        "Open sites": f"{opened} of {instance.num_sites}",
    } | ({"Expected cost": amount(evaluation.expected_cost or 0.0)} if is_paper else {})

    def drawn(plot: Callable[..., Any], width: float, height: float) -> str:
        return _image(partial(plot, result, instance=instance), width, height)

    days = (
        "for the observed requests"
        if is_paper
        else "per day on average, with each site shown at its mean load"
    )
    kind = "days of history" if evaluation.source == "history" else "sampled days"
    sections = [
        Section("Cost breakdown", image=_image(partial(plot_breakdown, result), 9, 2.4)),
        Section(
            "Load and capacity",
            "A site serves from its facility, then from its sub-source, and transfers the rest"
            + (" or sends it to the outside provider" * (instance.outside_cost is not None))
            + ".",
            drawn(plot_loads, 9, loads_height(opened)),
        ),
        Section(
            "Cost distribution",
            f"Over {evaluation.scenarios:,} {kind}. CVaR at 95% is the mean of the worst 5%.",
            _image(partial(plot_cost_distribution, evaluation), 9, 3.2),
        ),
        Section(
            "Sites", rows=_as_percent(tables["sites"], "_chance"), folded=instance.num_sites > 20
        ),
        Section("Assignments", rows=tables["assignments"], folded=True),
    ]
    if instance.transfer_cost is not None or instance.outside_cost is None:  # else none is allowed
        caption = f"Requests sent between sites {days}. Green has capacity to spare; red has none."
        image = _image(partial(draw_transfers, sites, flows), 9, 5.5)
        sections.insert(2, Section("Transfers", caption, image, tables["transfers"], folded=True))
    if result.objective == "history":
        costs = partial(draw_daily_costs, dates_of(instance), {"This plan": evaluation.daily_costs})
        sections[1:1] = [
            Section("Cost over time", image=_image(costs, 9, 3.4)),
            _daily_loads("Daily loads", instance, result),
        ]
    if instance.site_coordinates is not None:
        sections.insert(0, Section("Map", image=drawn(plot_map, 9, 7)))
    if result.engine and result.stage_seconds:
        sections.append(_run_section(result))
    subtitle = (
        f"{instance.num_sites:,} sites, {instance.num_customers:,} customers, {result.objective} "
        "objective"
    )
    return Page(result.name, subtitle, facts, result.warnings or [], sections)


def _run_section(result: Result) -> Section:
    return Section(
        "The run",
        f"Engine: {result.engine}." + (f" Stopped: {result.stop}." if result.stop else ""),
        _image(partial(plot_trace, result), 9, 3.4) if result.trace else None,
        [{"stage": name, "seconds": spent} for name, spent in (result.stage_seconds or {}).items()],
    )


def _daily_loads(title: str, instance: Instance, plan: Any) -> Section:
    arrays = to_arrays(instance, plan)
    caption = "What each open site's own customers asked for, against its capacity."
    if (opened := int(arrays.is_open.sum())) > MOST_SITES:
        caption += f" These are the {MOST_SITES} fullest of {opened:,}."
    return Section(
        title,
        caption,
        _image(partial(draw_daily_loads, instance, arrays), 9, daily_loads_height(arrays)),
    )


def _backtest_page(backtest: Backtest) -> Page:
    later, rows = backtest.instance, backtest_text.comparison(backtest)
    plans = {
        backtest_text.TITLES[name]: plan
        for name, plan in backtest.plans.items()
        if "message" not in plan
    }
    costs = partial(
        draw_daily_costs,
        dates_of(later),
        {title: plan["daily_costs"] for title, plan in plans.items()},
    )
    ours = Plan(plans["Ours"]["assignment"], plans["Ours"]["open_sites"])
    opened = [
        {"site": later.site_names[site]}
        | {
            title: plan["assignment"].count(site) if site in plan["open_sites"] else None
            for title, plan in plans.items()
        }
        for site in sorted({site for plan in plans.values() for site in plan["open_sites"]})
    ]
    sections = [
        Section(
            "The later days",
            "Hindsight is the best plan found for these very days. An interval allows for runs of "
            "busy days.",
            rows=rows,
        ),
        Section("Cost over time", image=_image(costs, 9, 3.8)),
        _daily_loads("Our plan's daily loads", later, ours),
        Section(
            "Open sites",
            "How many customers each has in each plan.",
            rows=opened,
            folded=len(opened) > 20,
        ),
    ]
    if later.site_coordinates is not None:
        sections.insert(
            3, Section("Our plan", image=_image(partial(plot_map, backtest.result), 9, 7))
        )
    facts = {
        title: cost for title, cost in rows[0].items() if title in backtest_text.TITLES.values()
    }
    subtitle = ". ".join(backtest_text.periods(backtest)) + ". Mean cost on the later days:"
    return Page(
        f"Backtest of {backtest.name}", subtitle, facts, backtest_text.verdicts(backtest), sections
    )


def _as_percent(rows: list[dict[str, Any]], ending: str, digits: int = 1) -> list[dict[str, Any]]:
    return [
        {
            key: f"{value:.{digits}%}" if key.endswith(ending) and value is not None else value
            for key, value in row.items()
        }
        for row in rows
    ]


def _batch_page(tally: Tally) -> Page:
    facts = {
        status.capitalize(): f"{tally.statuses[status]:,}"
        for status in STATUSES
        if tally.statuses[status]
    }
    if tally.plans:
        facts |= {
            "Mean gap": f"{tally.total_gap / tally.plans:.4%}",
            "Worst gap": f"{tally.worst_gap:.4%}",
        }
    sections = [
        Section(
            "Gaps",
            "The optimum is at most this far below each plan's cost.",
            _image(partial(plot_gaps, tally), 9, 3.2),
        ),
        Section(
            "Times",
            "On one thread, compiling aside.",
            _image(partial(plot_times, tally), 9, 3.2),
        ),
    ]
    if tally.without_plan:
        rows = [
            {"name": each.name, "status": each.status, "message": each.message}
            for each in tally.without_plan
        ]
        sections.append(
            Section(
                "Without a plan",
                f"{len(rows)} of {tally.count - tally.plans:,} are listed.",
                rows=rows,
            )
        )
    return Page("Batch", f"{tally.count:,} instances", facts, [], sections)


def _sweep_page(sweep: Any, instance: Instance | None) -> Page:
    tally, sections = Tally(sweep.results), []
    varied = [name for name in sweep.parameters if len({row[name] for row in sweep.rows}) > 1]
    for parameter in varied or sweep.parameters[:1]:
        for value, title in ("cost", "Cost"), ("num_open_sites", "Open sites"):
            plot = partial(plot_sweep, sweep, value, parameter=parameter)
            sections.append(Section(f"{title} against {parameter}", image=_image(plot, 9, 3.2)))
    columns = ("status", "cost", "gap", "num_open_sites", "open_sites", "message")
    rows = [
        {key: f"{row[key]:g}" for key in sweep.parameters} | {key: row[key] for key in columns}
        for row in sweep.rows
    ]
    sections.append(Section("Scenarios", rows=_as_percent(rows, "gap", 2), folded=len(rows) > 40))
    facts = {
        "Scenarios": f"{tally.count:,}",
        "With a plan": f"{tally.plans:,}",
        "Worst gap": f"{tally.worst_gap:.2%}",
    }
    title = f"Sweep of {instance.name}" if instance else "Sweep"
    return Page(title, "Varying " + ", ".join(sweep.parameters), facts, [], sections)
