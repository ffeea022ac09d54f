"""What exact solvers did, as text: in one result, and in a study."""

import math

from jaxopt_cmfl.model.errors import brief, counted, visible
from jaxopt_cmfl.model.result import GIVEN, MENDED, NOT_RUN, OURS, SOLVER_TITLES, Result, Row
from jaxopt_cmfl.model.study import NODE_SHIFT, SOLVED, Study
from jaxopt_cmfl.report.text import money, table, wrapped

_LISTED = 10


def exact_facts(result: Result) -> dict[str, str]:
    """Whose plan and whose bound the result has, and the solver's own outcome."""
    if not (exact := result.exact):
        return {}
    title = visible(SOLVER_TITLES.get(exact["solver"], exact["solver"]))
    if exact["status"] == NOT_RUN:
        return {title: "not run, as we had settled the instance before its turn"}
    sources = {OURS: OURS, GIVEN: "the given start", MENDED: f"{title}, mended by {OURS}"}
    facts = {
        f"{part.capitalize()} from": sources.get(exact[f"{part}_from"], title)
        for part in ("plan", "bound")
        if f"{part}_from" in exact
    }
    verdict = f"{exact['status']}"
    if exact["status"] not in SOLVED:
        verdict += f", not proved ({exact.get('stop')})"
    elif not exact.get("is_true_model", True):
        verdict += ", for a model that is not the true problem"
    elif exact.get("is_fixed"):
        verdict += ", for what our fixing left of the model"
    figures = [
        f"no {key}" if exact[key] is None else f"{key} {money(exact[key])}"
        for key in ("cost", "bound")
    ]
    figures += [counted(exact["nodes"], "node"), f"{exact['seconds']:.3f} s"]
    return facts | {f"{title} itself": visible(verdict), f"{title}'s figures": ", ".join(figures)}


def study_summary(study: Study) -> str:
    rows = means_table(study)
    lines = table(list(rows[0]), [list(row.values()) for row in rows])
    return "\n".join([headline(study), "", *lines, "", *wrapped(remarks(study))])


def headline(study: Study) -> str:
    count = len({row["number"] for row in study.rows})
    return f"{counted(count, 'instance')}, with a limit of {study.time_limit:g} s for each method"


def means_table(study: Study) -> list[Row]:
    def shown(value: float | None) -> str:
        return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    return [
        {
            "Method": each["method"],
            "Solved": f"{each['solved']:,} of {each['instances']:,}",
            "Mean time": shown(each["seconds"]) + " s" * (each["seconds"] is not None),
            "Times the best": shown(each["ratio"]),
            "Mean nodes": "" if each["nodes"] is None else f"{each['nodes']:,.0f}",
        }
        for each in study.means
    ]


def remarks(study: Study) -> list[str]:
    return [*how_it_is_counted(study), *(doubts(study) or ["No plan is below another's bound."])]


def how_it_is_counted(study: Study) -> list[str]:
    return [
        f"Means are geometric, shifted by {study.shift:g} s and by {NODE_SHIFT} nodes. An instance "
        "is solved only if the method itself proved its answer in time, and otherwise it counts as "
        "the limit. A warm run's time includes ours, and no time includes building the model. "
        "Nodes are over the instances that all exact runs solved."
    ]


def doubts(study: Study) -> list[str]:
    """What a reader must know before quoting the means."""
    lines = list(map(_contradiction, study.contradictions[:_LISTED]))
    if (more := len(study.contradictions) - _LISTED) > 0:
        lines.append(f"There are {more:,} more contradictions.")
    for method in (each["method"] for each in study.means):
        rows = [row for row in study.rows if row["method"] == method]
        if failed := [row for row in rows if row["status"] == "error"]:
            lines.append(
                f"{method} failed on {counted(len(failed), 'instance')}, which it has not solved. "
                "To try again, delete those rows from the file and resume. "
                f"The first was {failed[0]['message']}"
            )
    if inexact := [row for row in study.rows if not row["is_true_model"]]:
        lines.append(
            f"In {counted(len(inexact), 'run')} the solver's model was not the true problem. There "
            "it has solved only that model, and its bound is not checked. The column message says "
            "why."
        )
    if settled := {row["number"] for row in study.rows if row["status"] == NOT_RUN}:
        lines.append(
            f"The means leave out {counted(len(settled), 'instance')} that we proved infeasible "
            "before a solver could run."
        )
    return lines


def _contradiction(found: Row) -> str:
    claim = f"has the bound {money(found['bound'])}"
    claim = "calls the instance infeasible" if found["bound"] == math.inf else claim
    return (
        f"CONTRADICTION in {brief(found['instance'])} (number {found['number']}): the plan of "
        f"{found['method']} costs {money(found['cost'])}, but {found['bound_from']} {claim}."
    )
