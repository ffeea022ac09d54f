"""The commands that answer a question: `evaluate`, `sweep` and `bench`."""

import math
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.errors import InputError, brief, located

_Json = Annotated[str | None, Option("--output", "-o", metavar="FILE.json", help="'-' for stdout.")]


def evaluate(
    source: o.Input,
    plan: Annotated[
        Path,
        Argument(
            metavar="PLAN", help="A results file, or a JSON, CSV or .xlsx file of assignments."
        ),
    ],
    scenarios: Annotated[
        int | None, Option(metavar="N", help="Days to sample. Default: 10,000.")
    ] = None,
    requests: Annotated[
        Path | None,
        Option(metavar="FILE", help="Real days instead: a row per day, a column per customer."),
    ] = None,
    output: _Json = None,
    objective: o.Objective = None,
    seed: o.Seed = None,
    format: o.Format = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Check, price and stress-test any plan."""
    from jaxopt_cmfl.io.inputs import read_lone
    from jaxopt_cmfl.io.plans import read_plan

    instance = read_lone(source, format, [_path(output)], overwrite, [plan, requests])
    given = read_plan(instance, plan)
    console.prepare_compilers()
    from jaxopt_cmfl.scenarios.evaluation import evaluate

    evaluation = evaluate(
        instance, given, objective=objective, scenarios=scenarios, requests=requests, seed=seed
    )
    _show(evaluation.summary(), evaluation.to_dict(), output, overwrite)
    raise typer.Exit(0 if evaluation.feasible else 1)


def sweep(
    source: o.Input,
    vary: Annotated[
        list[str],
        Option(
            metavar="FIELD=VALUES",
            help=(
                "Set a field to each of 4,5,6 or of FROM:TO:COUNT; 'FIELD*=VALUES' scales it. "
                "Repeat for a grid."
            ),
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A .csv or .xlsx file.")
    ] = None,
    report: o.Report = None,
    objective: o.Objective = None,
    preset: o.Preset = None,
    config: o.Config = None,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = None,
    format: o.Format = None,
    device: o.Device = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Solve a grid of what-if scenarios."""
    from jaxopt_cmfl.io.inputs import read_lone
    from jaxopt_cmfl.report import page
    from jaxopt_cmfl.tables.writing import check_writable

    values, factors = _parse_grid(vary)
    instance = read_lone(source, format, [output, report], overwrite, [config])
    if output:
        check_writable(output)
    if report:
        page.check_report(report)
    console.prepare_compilers(device)
    from jaxopt_cmfl.batch.cluster import connect
    from jaxopt_cmfl.scenarios.sweeps import collect_sweep, start_sweep

    options = {
        "objective": objective,
        "preset": preset,
        "config": config,
        "time_limit": time_limit,
        "seed": seed,
    }
    with connect(scheduler) if scheduler else nullcontext() as client:
        where = {"device": device, "workers": workers, "client": client}
        axes, results = start_sweep(instance, values, factors, {**options, **where})

        def counted() -> Iterator[Any]:
            with console.progress(math.prod(len(axis.values) for axis in axes)) as advance:
                for result in results:
                    advance(1)
                    yield result

        swept = collect_sweep(instance, axes, counted())
    if output:
        swept.write(output, overwrite=overwrite)
    if report:
        page.write_report(swept, report, instance=instance, overwrite=overwrite)
    print(swept.summary())
    raise typer.Exit(int(any(result.status in ("error", "unknown") for result in swept.results)))


def bench(
    device: Annotated[
        str, Option(metavar="auto|cpu|gpu", help="auto measures every kind that JAX finds.")
    ] = "auto",
    count: Annotated[int, Option(metavar="N", help="Instances for the whole pipeline.")] = 2000,
    sites: Annotated[int, Option(metavar="N")] = 8,
    customers: Annotated[int, Option(metavar="N")] = 55,
    preset: o.Preset = None,
    config: o.Config = None,
    output: _Json = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure the relaxation, each stage and the whole pipeline on this machine's devices."""
    from jaxopt_cmfl.config import make_config
    from jaxopt_cmfl.io.output import check_outputs

    settings = make_config(preset=preset, config=config)
    check_outputs([(_path(output), overwrite)], [config] if config else [])
    console.prepare_compilers(device)
    from jaxopt_cmfl.measure import describe, measure_devices

    measured = measure_devices(settings, device, count, sites, customers)
    _show(describe(measured), measured, output, overwrite)


def _path(output: str | None) -> Path | None:
    if output is None or output == "-":
        return None
    if Path(output).suffix.lower() not in (".json", ""):
        raise InputError(f"{output}: this command writes a .json file")
    return Path(output)


def _show(summary: str, data: dict[str, Any], output: str | None, overwrite: bool) -> None:
    import orjson

    from jaxopt_cmfl.io.output import replacing

    text = orjson.dumps(data, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    if output == "-":
        sys.stdout.buffer.write(text)
    elif output:
        with replacing(Path(output), overwrite) as draft:
            draft.write_bytes(text)
    print(summary, file=sys.stderr if output == "-" else sys.stdout)


def _parse_grid(specs: list[str]) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    from jaxopt_cmfl.limits import check_grid

    values: dict[str, list[float]] = {}
    factors: dict[str, list[float]] = {}
    for spec in specs:
        with located(f"--vary {brief(spec)}"):
            left, _, text = spec.partition("=")
            field = left.strip().removesuffix("*").strip()
            if field in values or field in factors:
                raise InputError(f"{field} is given twice")
            sizes = [len(known) for known in (*values.values(), *factors.values())]
            try:
                if ":" in text:
                    first, last, count = text.split(":")
                    low, high, steps = float(first), float(last), int(count)
                    check_grid([*sizes, steps])
                    numbers = [
                        float(f"{low + (high - low) * step / max(steps - 1, 1):.12g}")
                        for step in range(steps)
                    ]
                else:
                    numbers = [float(word) for word in text.split(",")]
            except InputError:
                raise
            except ValueError:
                raise InputError("expected FIELD=4,5,6 or FIELD=FROM:TO:COUNT") from None
            target = factors if left.strip().endswith("*") else values
            target[field] = [int(number) if number.is_integer() else number for number in numbers]
    return values, factors
