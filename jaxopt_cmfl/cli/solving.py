"""The commands that solve batches: `solve` and `exact`."""

from functools import partial
from typing import Annotated

from typer import Option

from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.cli.solver_options import parse_options
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.model.errors import InputError


def solve(
    inputs: o.Inputs,
    output: o.Results = None,
    objective: o.Objective = None,
    preset: o.Preset = None,
    config: o.Config = None,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = None,
    report: o.Report = None,
    current: o.Current = None,
    max_changes: Annotated[
        int | None, Option(metavar="N", help="At most so many openings plus closures from today.")
    ] = None,
    max_moves: Annotated[
        int | None, Option(metavar="N", help="At most so many customers get another site.")
    ] = None,
    growth: o.Growth = None,
    history: o.History = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    since: o.Since = None,
    until: o.Until = None,
    skip: o.Skip = None,
    format: o.Format = None,
    device: o.Device = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    trace: Annotated[
        bool, Option("--trace", help="For one instance: keep its cost and bound over time.")
    ] = False,
    prices: Annotated[
        bool, Option("--prices", help="Write each customer's price to the JSON Lines too.")
    ] = False,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Solve one instance or a batch."""
    from jaxopt_cmfl.cli.batch_command import BatchCommand
    from jaxopt_cmfl.io.history import DayOptions

    settings = make_config(
        preset=preset, config=config, objective=objective, seed=seed, time_limit=time_limit
    )
    command = BatchCommand(
        inputs,
        format=format,
        history=DayOptions.of(history, empty_days, date_order, since, until, skip),
        output=output,
        report=report,
        resume=resume,
        overwrite=overwrite,
        config=settings,
        other_inputs=[config, current],
        prices=prices,
        growth=growth,
    )
    if current is None and (max_changes, max_moves) != (None, None):
        raise InputError("--max-changes and --max-moves need --current, the plan to count from")
    if current and (command.has_several or scheduler):
        raise InputError("--current: goes with one instance, which is solved on this machine")
    if trace and command.has_several:
        raise InputError("--trace: follows one instance, so give it one file that holds no more")
    if scheduler is None:
        command.start_helpers(workers)
    console.prepare_compilers(device)
    from jaxopt_cmfl.analysis.changes import checked_today, solve_beside
    from jaxopt_cmfl.io.inputs import digest_of_plan
    from jaxopt_cmfl.pipeline.run import Run

    limits = {"max_changes": max_changes, "max_moves": max_moves}
    record = command.run_record(None, current=current and digest_of_plan(current), **limits)
    run = Run(settings, device, record=record, keeps_trace=trace)
    if device != "auto" and scheduler is None:
        run.check_device()
    today = checked_today(current, **limits)
    command.run(run, workers, scheduler, today and partial(solve_beside, today=today, run=run))


def exact(
    inputs: o.Inputs,
    solver: Annotated[str, Option(metavar="cp-sat|highs|scip|gurobi")] = "cp-sat",
    cold: Annotated[bool, Option("--cold", help="Give the solver nothing of ours.")] = False,
    start: o.Start = None,
    fix: Annotated[bool, Option(help="Leave out the variables that our bound rules out.")] = True,
    formulation: o.Formulation = None,
    tuned: o.Tuned = False,
    option: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="One of the solver's own options. Repeat it for more."),
    ] = None,
    max_count: o.MaxCount = None,
    output: o.Results = None,
    objective: o.Objective = None,
    scenarios: o.ModelScenarios = 30,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = None,
    report: o.Report = None,
    history: o.History = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    since: o.Since = None,
    until: o.Until = None,
    skip: o.Skip = None,
    format: o.Format = None,
    workers: o.Workers = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Run an exact solver, warm-started unless --cold.

    Without --formulation or --tuned, a warm run gets another model and other settings than a
    cold one. With either, both get the same.
    """
    from jaxopt_cmfl.cli.batch_command import BatchCommand
    from jaxopt_cmfl.io.history import DayOptions
    from jaxopt_cmfl.io.plans import read_starts

    settings = make_config(objective=objective, seed=seed, time_limit=time_limit)
    command = BatchCommand(
        inputs,
        format=format,
        history=DayOptions.of(history, empty_days, date_order, since, until, skip),
        output=output,
        report=report,
        resume=resume,
        overwrite=overwrite,
        config=settings,
        other_inputs=[start],
    )
    starts = start and read_starts(start, has_several=command.has_several)
    console.prepare_compilers("auto")
    from jaxopt_cmfl.exact.engine import ExactEngine
    from jaxopt_cmfl.exact.formulation import Formulation
    from jaxopt_cmfl.exact.solver_run import SolverChoice

    options = parse_options(option, [solver]).get(solver)
    choice = SolverChoice(solver, Formulation(formulation, scenarios, max_count), tuned, options)
    by_name = starts if isinstance(starts, dict) else None
    engine = ExactEngine(choice, cold, fix, start if by_name is None else None, by_name)
    command.run(engine.run_with(settings, **command.run_record(start)), workers, None)
