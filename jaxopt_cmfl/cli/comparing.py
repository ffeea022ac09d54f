"""`cmfl compare`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.cli.solver_options import parse_options
from jaxopt_cmfl.io.output import check_outputs
from jaxopt_cmfl.report.page_checks import check_report, is_report


def compare(
    inputs: o.Inputs,
    solver: Annotated[
        list[str] | None,
        Option(metavar="cp-sat|highs|scip|gurobi", help="Repeat it for more. Default: cp-sat."),
    ] = None,
    mode: Annotated[
        list[str] | None,
        Option(
            metavar="cold|start|warm",
            help="What a solver gets: nothing, our plan, or our plan and fixing. Repeat it for "
            "more. Default: cold and warm.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE.csv", help="A row for each instance and method."),
    ] = None,
    report: o.Report = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For each instance and method.")
    ] = 60,
    shift: Annotated[float, Option(metavar="SECONDS", help="Of the geometric mean.")] = 1,
    formulation: o.Formulation = "cumulative",
    tuned: o.Tuned = False,
    option: Annotated[
        list[str] | None,
        Option(metavar="SOLVER:NAME=VALUE", help="A solver's own option. Repeat it for more."),
    ] = None,
    max_count: o.MaxCount = None,
    preset: Annotated[str, Option(metavar="fast|default|prove", help="For our own row.")] = "prove",
    objective: o.Objective = None,
    scenarios: o.ModelScenarios = 30,
    seed: o.Seed = None,
    history: o.History = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    since: o.Since = None,
    until: o.Until = None,
    skip: o.Skip = None,
    format: o.Format = None,
    workers: Annotated[
        int, Option(metavar="N", help="Runs at a time. More finish sooner, but disturb the times.")
    ] = 1,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Time our solver against exact solvers, cold and warm.

    The exit status is 1 if a run failed, or if a plan is below another method's bound.
    """
    from jaxopt_cmfl.io.history import DayOptions
    from jaxopt_cmfl.io.inputs import Inputs
    from jaxopt_cmfl.io.instances import load

    solvers = solver or ["cp-sat"]
    options = parse_options(option, solvers)
    days = DayOptions.of(history, empty_days, date_order, since, until, skip)
    sources = Inputs(inputs, format, days)
    is_ours = resume and report is not None and is_report(report)
    check_outputs([(output, True), (report, overwrite or is_ours)], sources.paths)
    if report:
        check_report(report)
    instances = list(map(load, sources.entries()))
    console.prepare_compilers()
    from jaxopt_cmfl.exact.comparison import Comparison

    comparison = Comparison(
        instances,
        solvers,
        modes=mode or ("cold", "warm"),
        time_limit=time_limit,
        shift=shift,
        formulation=formulation,
        tuned=tuned,
        options=options,
        max_count=max_count,
        preset=preset,
        objective=objective,
        scenarios=scenarios,
        seed=seed,
        workers=workers,
    )
    with comparison.writing_to(output, resume=resume, overwrite=overwrite):
        if output:
            console.offer_resuming()
        with console.progress(comparison.count, comparison.done) as advance:
            study = comparison.run(lambda: advance(1))
    console.resume_hint = None
    if report:  # before printing, which a closed pipe would cut short
        cmfl.write_report(study, report, overwrite=True)
    print(study.summary())
    has_failed = any(row["status"] == "error" for row in study.rows)
    raise typer.Exit(int(has_failed or bool(study.contradictions)))
