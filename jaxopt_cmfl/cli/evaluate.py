"""`cmfl evaluate`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.cli.json_output import json_path, show


def evaluate(
    source: o.Input,
    plan: Annotated[
        Path,
        Argument(
            metavar="PLAN", help="A results file, or a JSON, CSV or .xlsx file of assignments."
        ),
    ],
    scenarios: Annotated[
        int | None,
        Option(metavar="N", help="Days to sample. Default: 10,000, or the history's own."),
    ] = None,
    requests: Annotated[
        Path | None,
        Option(
            "--requests",
            "--history",
            metavar="FILE",
            help="Real days instead: a row per day, or a log of orders.",
        ),
    ] = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    output: o.Json = None,
    objective: o.Objective = None,
    seed: o.Seed = None,
    format: o.Format = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Check, cost and stress-test any plan."""
    from jaxopt_cmfl.io.history import HistoryFile
    from jaxopt_cmfl.io.inputs import read_lone
    from jaxopt_cmfl.io.plans import read_plan

    days = HistoryFile.of(requests, empty_days, date_order, is_a_test=True)
    instance = read_lone(
        source,
        format,
        [json_path(output)],
        [plan, requests],
        overwrite=overwrite,
        history=days,
    )
    given, history = read_plan(instance, plan), days and days.days
    console.prepare_compilers()
    evaluation = cmfl.evaluate(
        instance, given, objective=objective, scenarios=scenarios, requests=history, seed=seed
    )
    show(evaluation.summary(), evaluation.to_dict(), output, overwrite=overwrite)
    raise typer.Exit(0 if evaluation.feasible else 1)
