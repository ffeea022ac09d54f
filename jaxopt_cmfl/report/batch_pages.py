"""The pages of many results: a batch's, and a sweep's."""

from functools import partial
from typing import Any

from jaxopt_cmfl.model.errors import counted
from jaxopt_cmfl.model.instance import Instance, dates_of
from jaxopt_cmfl.model.result import STATUSES, Row
from jaxopt_cmfl.report.batch_plots import plot_gaps, plot_sweep, plot_times
from jaxopt_cmfl.report.canvas import amount
from jaxopt_cmfl.report.planning_text import growth_sentences
from jaxopt_cmfl.report.sections import Page, Section, for_readers, image_of, notes_on_the_data
from jaxopt_cmfl.report.tally import Tally

_FEW_SCENARIOS = 40  # a longer table is folded
_BY_WHAT_IS_HELD = {  # what has the cost, and what its gap compares it with
    None: ("The best plan costs", "another plan"),
    "plan": ("The plan is held fixed, and costs", "a new plan"),
    "sites": ("The sites are held fixed, and cost", "another assignment to these sites"),
}


def batch_page(tally: Tally) -> Page:
    answer = f"{tally.plans:,} of {counted(tally.count, 'instance')} got a plan."
    facts = {x.capitalize(): f"{tally.statuses[x]:,}" for x in STATUSES if tally.statuses[x]}
    if tally.plans:
        answer += f" None of them is more than {tally.worst_gap:.2%} above the best possible."
        facts |= {
            "Mean gap": f"{tally.total_gap / tally.plans:.4%}",
            "Worst gap": f"{tally.worst_gap:.4%}",
        }
    sections = [
        Section(
            "Gaps",
            "The optimum is at most this far below each plan's cost.",
            image_of(partial(plot_gaps, tally), 9, 3.2),
        ),
        Section(
            "Times", "On one thread, compiling aside.", image_of(partial(plot_times, tally), 9, 3.2)
        ),
    ]
    if tally.without_plan:
        rows = [
            {"name": x.name, "status": x.status, "message": x.message} for x in tally.without_plan
        ]
        caption = f"{len(rows)} of {tally.count - tally.plans:,} are listed."
        sections.append(Section("Without a plan", caption, rows=for_readers(rows)))
    growth = ((tally.first and tally.first.run) or {}).get("growth", 1)
    return Page(
        "Batch", [answer, *tally.about_the_solver(), *growth_sentences(growth)], facts, (), sections
    )


def sweep_page(sweep: Any, instance: Instance | None) -> Page:
    instance, tally, sections = instance or sweep.instance, Tally(sweep.results), []
    is_daily = instance is not None and sweep.results[0].objective == "history"
    noun = dates_of(instance).noun if instance and is_daily else "day"
    planned = sorted(
        (row for row in sweep.rows if row["cost"] is not None), key=lambda x: x["cost"]
    )
    facts = {"Scenarios": f"{tally.count:,}", "With a plan": f"{tally.plans:,}"}
    if planned:
        facts |= {
            "Lowest cost": amount(planned[0]["cost"]),
            "Highest cost": amount(planned[-1]["cost"]),
        }
    titles = {key: _title(key) for key in sweep.parameters}
    shown = {"cost": f"Cost a {noun}", "num_open_sites": "Open sites", "open_sites": "Which"}
    titles |= {key: title for key, title in shown.items() if key not in titles}
    rows = [row | {key: f"{row[key]:g}" for key in sweep.parameters} for row in sweep.rows]
    failed = [
        row | {"message": None if row["cost"] is not None else row["message"]} for row in rows
    ]
    table = for_readers(failed, titles | {"message": "Why there is no plan"})
    sections.append(Section("Scenarios", rows=table, folded=len(rows) > _FEW_SCENARIOS))
    varied = [name for name in sweep.parameters if len({row[name] for row in sweep.rows}) > 1]
    for parameter in (varied or sweep.parameters[:1]) * bool(planned):
        for value, title in ("cost", "Cost"), ("num_open_sites", "Open sites"):
            if value == "cost" or (value != parameter and len({x[value] for x in planned}) > 1):
                image = image_of(partial(plot_sweep, sweep, value, parameter=parameter), 9, 3.2)
                sections.append(
                    Section(f"{title} against {titles[parameter].lower()}", image=image)
                )
    proofs = {key: titles[key] for key in sweep.parameters}
    proofs |= {"status": "Status", "lower_bound": "Lower bound", "gap": "Certified gap"}
    return Page(
        f"Scenarios for {instance.name}" if instance else "Scenarios",
        _answer(sweep, planned, noun),
        facts,
        list(dict.fromkeys(line for result in sweep.results for line in result.warnings or ())),
        [*sections, *notes_on_the_data(instance)],
        [Section("The solves", rows=for_readers(rows, proofs))],
    )


def _title(parameter: str) -> str:
    if parameter == "num_open_sites":
        return "Open sites"
    name = parameter.removesuffix("_scale").replace("_", " ")
    return name[:1].upper() + name[1:] + " factor" * parameter.endswith("_scale")


def _answer(sweep: Any, planned: list[Row], noun: str) -> list[str]:
    """`planned` are the rows with a plan, cheapest first."""

    def described(row: Row) -> str:
        settings = ", ".join(f"{_title(key).lower()} {row[key]:g}" for key in sweep.parameters)
        return f"{amount(row['cost'])} a {noun} ({settings})"

    if not planned:
        return ["No scenario has a plan."]
    subject, other = _BY_WHAT_IS_HELD[sweep.held]
    first = f"{subject} {described(planned[0])}."
    if planned[-1]["cost"] > planned[0]["cost"]:
        first = f"{subject} from {described(planned[0])} to {described(planned[-1])}."
    lacking, worst = len(sweep.rows) - len(planned), max(row["gap"] for row in planned)
    return [
        first + f" There is no plan in {counted(lacking, 'scenario')}." * bool(lacking),
        f"In no scenario could {other} within the rules save more than {worst:.2%}.",
    ]
