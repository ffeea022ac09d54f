"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_KINDS = "a .json, .jsonl, .xlsx or .toml case file, a folder of tables, or the word 'paper'"

Inputs = Annotated[list[str], Argument(metavar="INPUT...", help=f"Each is {_KINDS}.")]
Input = Annotated[str, Argument(metavar="INPUT", help=f"Either {_KINDS}.")]
Format = Annotated[
    str | None,
    Option(
        metavar="json|jsonl|orlib|orlib-capacitated",
        help="The input's format, if its name does not tell.",
    ),
]
Results = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write results to a .jsonl, .csv, .xlsx or .geojson file; '-' for JSON Lines "
        "on stdout.",
    ),
]
Json = Annotated[str | None, Option("--output", "-o", metavar="FILE.json", help="'-' for stdout.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Resume = Annotated[bool, Option("--resume", help="Carry on an interrupted run in the -o file.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a page for the browser.")]
Objective = Annotated[
    str | None,
    Option(
        metavar="paper|expected|history",
        help="Default: history if the instance has one, else paper if it has requests and "
        "fits the paper's model, else expected.",
    ),
]
History = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Plan for these days: a row per day, or a log of orders. Repeat it, or give a "
        "pattern.",
    ),
]
Since = Annotated[
    str | None, Option("--from", metavar="DATE", help="The first date of the log to use.")
]
Until = Annotated[str | None, Option(metavar="DATE", help="The last date of the log to use.")]
Skip = Annotated[
    str | None,
    Option(
        metavar="CAUSE,...",
        help="Leave out and count a log's bad rows: blank, unreadable, negative, unknown.",
    ),
]
EmptyDays = Annotated[
    str | None,
    Option(metavar="skip|zero", help="Leave a log's dates with no order out, or count them."),
]
DateOrder = Annotated[
    str | None,
    Option(metavar="day-first|month-first|year-first", help="If a log's dates do not show it."),
]
Preset = Annotated[str | None, Option(metavar="fast|default|prove", help="How hard to try.")]
Config = Annotated[Path | None, Option(metavar="FILE.toml", help="Changes to the preset.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Per instance; the best plan so far is returned.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Default: 0.")]
Device = Annotated[str, Option(metavar="auto|cpu|gpu", help="Where the relaxation runs.")]
Workers = Annotated[int | None, Option(metavar="N", help="Cores to use. Default: all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")
]
ModelScenarios = Annotated[
    int,
    Option(
        "--scenarios", metavar="N", help="The sample's size if the expected objective needs one."
    ),
]
Start = Annotated[
    Path | None,
    Option(metavar="PLAN", help="Start from this plan, or from results that are matched by name."),
]
Current = Annotated[
    Path | None,
    Option(
        metavar="PLAN",
        help="Your plan today: a table of customers and sites, a column of sites, or a result.",
    ),
]
Growth = Annotated[
    float | None, Option(metavar="FACTOR", help="Multiply the demand: 1.2 is 20% more.")
]
Formulation = Annotated[
    str | None,
    Option(metavar="one-hot|cumulative", help="The variables for a site's count of customers."),
]
Tuned = Annotated[bool, Option("--tuned", help="Use the settings of the benchmarks' tuned peers.")]
MaxCount = Annotated[
    int | None, Option(metavar="N", help="The largest count of a site's customers in the model.")
]
