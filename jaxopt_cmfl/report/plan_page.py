"""The page of one plan: a result's, or an evaluation's."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.analysis.current_plans import without_max_distance
from jaxopt_cmfl.analysis.evaluation import Evaluation, evaluate
from jaxopt_cmfl.analysis.playing import play
from jaxopt_cmfl.analysis.service import service_of
from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.model.errors import counted
from jaxopt_cmfl.model.instance import Instance, dates_of
from jaxopt_cmfl.model.plan import Plan, to_arrays
from jaxopt_cmfl.model.result import OPTIMAL_GAP, Result, Row
from jaxopt_cmfl.report import planning_text as words
from jaxopt_cmfl.report.canvas import PLANS, amount, instance_of
from jaxopt_cmfl.report.day_plots import draw_daily_costs
from jaxopt_cmfl.report.exact_text import exact_facts
from jaxopt_cmfl.report.map_plot import plot_map
from jaxopt_cmfl.report.network_plots import draw_transfers
from jaxopt_cmfl.report.plan_plots import (
    draw_breakdown,
    draw_cost_distribution,
    loads_height,
    plot_loads,
)
from jaxopt_cmfl.report.run_plots import plot_trace
from jaxopt_cmfl.report.sections import (
    Page,
    Section,
    daily_loads,
    for_readers,
    image_of,
    notes_on_the_data,
)
from jaxopt_cmfl.report.tables import plan_tables

_NO_PLAN = {
    "infeasible": "No plan keeps all of the rules.",
    "unknown": "No plan was found, and there may be none.",
    "error": "It could not be solved.",
}
_FEW_ROWS = 25  # a longer table of customers is folded


def result_page(result: Result, instance: Instance | None) -> Page:
    if result.cost is None or result.lower_bound is None:
        answer = [_NO_PLAN[result.status], result.message or ""]
        data = notes_on_the_data(instance or result.instance)
        return Page(result.name, answer, {}, result.warnings or (), data)
    instance = instance_of(result, instance)
    evaluation = evaluate(instance, result, objective=result.objective)
    page, gap = _page_of(result, instance, evaluation, "ours"), result.gap or 0.0
    proof = "No plan within the rules costs less."
    if result.status != "optimal":
        proof = (
            f"No plan within the rules could save more than a further {max(gap, OPTIMAL_GAP):.2%}."
        )
    return page._replace(
        answer=[*page.answer, proof], details=list(_about_the_run(result, instance))
    )


def evaluation_page(evaluation: Evaluation) -> Page:
    if (result := evaluation.result) is None or result.instance is None:
        answer = "This plan breaks the rules, so it has no cost."
        return Page(evaluation.name, [answer], {}, evaluation.violations)
    e, warnings = evaluation, list(result.warnings or ())
    if e.unserved_days:
        warnings.append(
            f"On {counted(e.unserved_days, 'day')} the open sites cannot hold all of the demand. "
            f"What goes unserved, {amount(e.mean_unserved or 0.0)} a day on average, is in no cost."
        )
    if e.overloaded_days:
        warnings.append(
            f"On {counted(e.overloaded_days, 'day')} a site is over its hard capacity. That excess "
            "is costed as sent away."
        )
    return _page_of(result, result.instance, evaluation, "given")._replace(warnings=warnings)


def _page_of(result: Result, instance: Instance, evaluation: Evaluation, role: str) -> Page:
    """`role` is the plan's key in PLANS."""
    assert result.cost is not None and result.open_sites is not None
    sites, current = site_loads(instance, result), result.current
    flows = (evaluation.mean_transfers or []) if result.transfers is None else result.transfers
    tables = plan_tables(result, instance, sites, flows)
    noun = dates_of(instance).noun if result.objective == "history" else "day"
    names = [instance.site_names[site] for site in result.open_sites]
    answer = [
        f"{PLANS[role].name} costs {amount(result.cost)} a {noun}, with {len(names):,} of "
        f"{counted(instance.num_sites, 'site')} open: {words.listed(names, 8)}."
    ]
    facts, warnings = {f"Cost a {noun}": amount(result.cost)}, list(result.warnings or ())
    if current:
        answer += [
            f"{words.saving_sentence(current, noun)} {words.changes_sentence(result, instance)}"
        ]
        warnings += words.broken_sentences("The current plan", current["violations"])
        if current["cost"] is not None:
            facts |= {"Current plan": amount(current["cost"]), "Saving": amount(current["saving"])}
    facts["Open sites"] = f"{len(names):,} of {instance.num_sites:,}"
    if service := evaluation.service:
        answer.append(words.service_sentence(service))
        facts["Mean distance"] = words.length(service["mean_distance"], service["unit"])
    answer.append(
        " ".join([_basis(result, instance, evaluation), *words.growth_sentences(instance)])
    )
    sections = [
        *_about_places(result, instance, tables, service),
        *_about_costs(result, instance, evaluation, role),
        *_about_loads(result, instance, tables, flows),
        *_about_customers(instance, tables["assignments"], service),
        *notes_on_the_data(instance),
    ]
    return Page(result.name, answer, facts, warnings, sections)


def _basis(result: Result, instance: Instance, evaluation: Evaluation) -> str:
    if result.objective == "history":
        dates = dates_of(instance)
        first, last = (dates.show(int(at(dates.numbers))) for at in (np.argmin, np.argmax))
        return f"Costs are means over {counted(len(dates.numbers), dates.noun)}, {first} to {last}."
    if result.objective == "paper":
        return (
            "Transfers are costed for the observed requests. Over all patterns of requests, the "
            f"plan costs {amount(evaluation.expected_cost or 0.0)}."
        )
    sampled = f", to within about {2 * result.cost_stderr:.1g}" if result.cost_stderr else ""
    return f"Costs are what a day costs on average{sampled}."


def _about_places(
    result: Result, instance: Instance, tables: dict[str, list[Row]], service: Row | None
) -> Iterator[Section]:
    if instance.site_coordinates is not None:
        yield Section(
            "Map", "Larger markers have more demand.", _drawn(plot_map, result, instance, 6.5)
        )
    unit = f" ({service['unit']})" if service else ""
    titles = {
        "site": "Site",
        "customers": "Customers",
        "mean_requests": "Mean load",
        "peak_load": "Peak load",
        "capacity": "Capacity",
        "subsource_capacity": "Sub-source",
        "utilisation": "Utilisation",
        "subsource_chance": "Sub-source used",
        "overflow_chance": "Overflows",
        "mean_distance": f"Mean distance{unit}",
        "worst_distance": f"Worst distance{unit}",
    }
    caption = "Utilisation is the mean load over the capacity. Overflows are a share of the days."
    yield Section(
        "Sites", caption, rows=for_readers([x for x in tables["sites"] if x["open"]], titles)
    )
    if changes := tables.get("changes"):
        caption = (
            "Each saving is what our plan would cost more without that one change, with the "
            "customers assigned afresh. So they need not add up to the whole saving."
        )
        yield Section("Changes of site", caption, rows=for_readers(words.change_titles(changes)))
    if service:
        yield _distances(result, instance, service)


def _distances(result: Result, instance: Instance, service: Row) -> Section:
    columns = {"share": service}
    titles = {"within": "Within", "share": "Share of the demand"}
    bands = [band["distance"] for band in service["within"]]
    if result.current:
        assignment = to_arrays(instance, Plan(result.current["assignment"])).assignment
        if before := service_of(instance, assignment, result.objective, bands):
            columns["current share"] = before
            titles |= {"share": PLANS["ours"].name, "current share": PLANS["current"].name}
    rows = [
        {"within": f"{band:,g} {service['unit']}"}
        | {key: each["within"][at]["share"] for key, each in columns.items()}
        for at, band in enumerate(bands)
    ]
    how = "Distances are straight lines." * (instance.distances is None)
    caption = f"How much of the demand is within each distance of its site. {how}"
    return Section("Distances", caption, rows=for_readers(rows, titles))


def _about_costs(
    result: Result, instance: Instance, evaluation: Evaluation, role: str
) -> Iterator[Section]:
    colour, parts = PLANS[role].colour, sum(map(bool, (result.breakdown or {}).values()))
    if parts:
        breakdown = partial(draw_breakdown, result, colour)
        yield Section("Where the cost goes", image=image_of(breakdown, 9, 0.8 + 0.35 * parts))
    if evaluation.daily_costs is None or not np.ptp(evaluation.daily_costs):
        return
    if evaluation.source == "history" and result.objective == "history":
        costs = {role: evaluation.daily_costs}
        if result.current and result.current["cost"] is not None:
            plan = to_arrays(
                instance, Plan(result.current["assignment"], result.current["open_sites"])
            )
            costs["current"] = play(without_max_distance(instance), plan).costs
        plot = partial(draw_daily_costs, dates_of(instance), costs)
        yield Section("Cost over time", image=image_of(plot, 9, 3.4))
    kind = "days of history" if evaluation.source == "history" else "sampled days"
    yield Section(
        "How much a day's cost varies",
        f"Over {evaluation.scenarios:,} {kind}. CVaR at 95% is the mean of the dearest 5% of them.",
        image_of(partial(draw_cost_distribution, evaluation, colour), 9, 3.2),
    )


def _about_loads(
    result: Result, instance: Instance, tables: dict[str, list[Row]], flows: list[Row]
) -> Iterator[Section]:
    if result.objective == "history":
        yield daily_loads("Daily loads", instance, result)
    else:
        height = loads_height(len(result.open_sites or ()))
        yield Section("Load and capacity", image=_drawn(plot_loads, result, instance, height))
    if flows:
        days = "for the observed requests" if result.objective == "paper" else "a day, on average"
        caption = f"What is sent between sites {days}. Green has capacity to spare; red has none."
        image = image_of(partial(draw_transfers, tables["sites"], flows), 9, 5.5)
        yield Section("Transfers", caption, image, for_readers(tables["transfers"]), folded=True)


def _about_customers(instance: Instance, rows: list[Row], service: Row | None) -> Iterator[Section]:
    rows = rows[: instance.num_customers]
    titles = {"customer": "Customer", "current_site": "Current site", "site": "Site"}
    titles |= {"probability": "Chance of an order"} if (instance.probability != 1).any() else {}
    titles |= {"demand": "Demand", "mean_demand": "Mean demand"}
    titles |= {"distance": f"Distance ({service['unit']})"} if service else {}
    if moved := [row for row in rows if row.get("moves")]:
        shown = for_readers(moved, titles)
        yield Section("Customers that move", rows=shown, folded=len(moved) > _FEW_ROWS)
    del titles["current_site"]
    titles |= {"allocation_cost": "Allocation cost", "expected_service_cost": "Service cost"}
    yield Section("All customers", rows=for_readers(rows, titles), folded=True)


def _drawn(plot: Callable[..., Any], result: Result, instance: Instance, height: float) -> str:
    return image_of(partial(plot, result, instance=instance), 9, height)


def _about_the_run(result: Result, instance: Instance) -> Iterator[Section]:
    size = counted(instance.num_sites, "site"), counted(instance.num_customers, "customer")
    facts = {
        "Size": ", ".join(size),
        "Objective": result.objective,
        "Status": result.status,
        "Lower bound": amount(result.lower_bound or 0.0),
        "Certified gap": f"{result.gap or 0:.2%}",
        "Engine": result.engine,
        "Stopped": result.stop,
        **exact_facts(result),
    }
    stages = [
        {"stage": name, "seconds": x} for name, x in (result.stage_seconds or {}).items() if x
    ]
    yield Section(
        "The run",
        image=image_of(partial(plot_trace, result), 9, 3.4) if result.trace else None,
        rows=for_readers(stages),
        lines=[f"{name}: {value}" for name, value in facts.items() if value],
    )
