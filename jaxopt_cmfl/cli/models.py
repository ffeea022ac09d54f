"""The commands that take the MILP to another solver, and its solution back."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.model.errors import InputError


def export(
    source: o.Input,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A .mps or .lp file.")],
    start_file: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write a MIP start: .mst for Gurobi, .cbc for CBC, .sol for others.",
        ),
    ] = None,
    start: o.Start = None,
    fix_above: Annotated[
        float | None,
        Option(metavar="COST", help="Leave out what cannot be in a plan of at most this cost."),
    ] = None,
    formulation: o.Formulation = None,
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
    overwrite: o.Overwrite = False,
) -> None:
    """Write the MILP, and a start, for any solver."""
    from jaxopt_cmfl.io.history import DayOptions
    from jaxopt_cmfl.io.inputs import read_lone
    from jaxopt_cmfl.io.plans import read_plan

    if start and not start_file:
        raise InputError("--start needs --start-file, to write it to")
    instance = read_lone(
        source,
        format,
        [output, start_file],
        [start],
        overwrite=overwrite,
        history=DayOptions.of(history, empty_days, date_order, since, until, skip),
    )
    plan = None if start is None else read_plan(instance, start)
    console.prepare_compilers()
    cmfl.export_model(
        instance,
        output,
        start_file=start_file,
        start=plan,
        fix_above=fix_above,
        formulation=formulation,
        objective=objective,
        scenarios=scenarios,
        seed=seed,
        overwrite=overwrite,
    )
    print(f"Wrote {output}" + (f" and {start_file}" if start_file else ""))


def import_solution(
    source: o.Input,
    solution: Annotated[
        Path, Argument(metavar="SOLUTION", help="The other solver's solution file.")
    ],
    output: o.Results = None,
    objective: o.Objective = None,
    history: o.History = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    since: o.Since = None,
    until: o.Until = None,
    skip: o.Skip = None,
    format: o.Format = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Turn a solution of an exported model into a result."""
    from jaxopt_cmfl.io.history import DayOptions
    from jaxopt_cmfl.io.inputs import read_lone
    from jaxopt_cmfl.io.results import result_line

    path = None if output in (None, "-") else Path(str(output))
    instance = read_lone(
        source,
        format,
        [path],
        [solution],
        overwrite=overwrite,
        history=DayOptions.of(history, empty_days, date_order, since, until, skip),
    )
    console.prepare_compilers()
    result = cmfl.read_solution(instance, solution, objective=objective)
    if output == "-":
        sys.stdout.buffer.write(result_line(result))
        return
    if path:
        cmfl.write_results(result, path, overwrite=overwrite)
    print(result.summary())
