"""The commands that make and convert files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.io.output import check_outputs, replacing

if TYPE_CHECKING:
    from collections.abc import Iterable

    from jaxopt_cmfl.model.instance import Instance

_Instances = Annotated[
    str, Option("--output", "-o", metavar="FILE", help="A .json or .jsonl file, or '-' for stdout.")
]


def generate(
    output: _Instances,
    family: Annotated[
        str, Option(metavar="uniform|clustered|city|penalty|orders|mixed")
    ] = "uniform",
    count: Annotated[int, Option(metavar="N")] = 1,
    seed: Annotated[int, Option(metavar="N")] = 0,
    sites: Annotated[
        int | None,
        Option(
            metavar="N", help="Default: 8 for uniform and clustered, random for mixed, else 10."
        ),
    ] = None,
    customers: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Default: 55 for uniform, 50 for clustered, random for mixed, else 60.",
        ),
    ] = None,
    probability: Annotated[
        float | None, Option(metavar="P", help="Every customer's, in place of the family's own.")
    ] = None,
    long_names: Annotated[
        bool, Option("--long-names", help="Put the size and the seed in each instance's name.")
    ] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Write random instances."""
    from jaxopt_cmfl.batch.generating import generate_lines
    from jaxopt_cmfl.io.instances import is_json_lines
    from jaxopt_cmfl.model.families import Recipe

    recipe = Recipe(family, count, seed, sites, customers, probability, long_names)
    if output == "-":
        sys.stdout.buffer.writelines(generate_lines(recipe))
    elif is_json_lines(path := Path(output)):
        with replacing(path, overwrite=overwrite) as draft, draft.open("wb") as file:
            file.writelines(generate_lines(recipe))
    else:
        _write(map(recipe.instance, range(count)), output, overwrite=overwrite)


def template(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to put them.")] = Path(
        "template"
    ),
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            help="Only one: a .xlsx file, a .toml case file, or a CSV folder.",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a filled example workbook, CSV folder and case file, and a raw order log."""
    from jaxopt_cmfl.io.tables.template import write_templates

    paths = (
        [output]
        if output
        else [folder / "example.xlsx", folder / "csv", folder / "case" / "case.toml"]
    )
    log_folder = None if output else folder / "log"
    write_templates(paths, log_folder, overwrite=overwrite)
    for path in paths + ([log_folder / "case.toml"] if log_folder else []):
        print(f"Wrote {path}")


def convert(
    source: o.Input,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="FILE", help="A .json or .jsonl file, or '-' for stdout."),
    ] = None,
    history: o.History = None,
    empty_days: o.EmptyDays = None,
    date_order: o.DateOrder = None,
    since: o.Since = None,
    until: o.Until = None,
    skip: o.Skip = None,
    format: o.Format = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Show what an input was understood to be, and write it as JSON."""
    from jaxopt_cmfl.io.history import DayOptions
    from jaxopt_cmfl.io.inputs import Inputs
    from jaxopt_cmfl.io.instances import load
    from jaxopt_cmfl.io.tables.roles import collecting_roles
    from jaxopt_cmfl.report.text import instance_summary

    days = DayOptions.of(history, empty_days, date_order, since, until, skip)
    with collecting_roles() as roles:
        inputs = Inputs([source], format, days)
    if output not in (None, "-"):
        check_outputs([(Path(str(output)), overwrite)], inputs.paths)
    instances = map(load, inputs.entries())
    if output is None:
        for instance in instances:
            print(instance_summary(instance, roles))
        return
    _write(instances, output, overwrite=overwrite)
    if inputs.lone_instance:
        summary = instance_summary(inputs.lone_instance, roles)
        print(summary, file=sys.stderr if output == "-" else sys.stdout)


def _write(instances: "Iterable[Instance]", output: str, *, overwrite: bool) -> None:
    from jaxopt_cmfl.io.instances import instance_line, write_instances

    if output == "-":
        sys.stdout.buffer.writelines(map(instance_line, instances))
    else:
        write_instances(instances, output, overwrite=overwrite)
