"""`cmfl bench`."""

from typing import Annotated

from typer import Option

from jaxopt_cmfl.cli import console
from jaxopt_cmfl.cli import options as o
from jaxopt_cmfl.cli.json_output import json_path, show
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.output import check_outputs


def bench(
    device: Annotated[
        str, Option(metavar="auto|cpu|gpu", help="auto measures every kind that JAX finds.")
    ] = "auto",
    count: Annotated[
        int, Option(metavar="N", help="Instances with one probability; fewer with differing ones.")
    ] = 2000,
    sites: Annotated[int | None, Option(metavar="N", help="Default: each workload's own.")] = None,
    customers: Annotated[int | None, Option(metavar="N", help="The same.")] = None,
    preset: o.Preset = None,
    config: o.Config = None,
    output: o.Json = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure the relaxation, each stage and the whole pipeline on this machine's devices."""
    from jaxopt_cmfl.report.throughput_text import describe

    settings = make_config(preset=preset, config=config)
    check_outputs([(json_path(output), overwrite)], [config] if config else [])
    console.prepare_compilers(device)
    from jaxopt_cmfl.analysis.throughput import measure_devices  # JAX, once it is set up

    measured = measure_devices(settings, device, count, sites, customers)
    show(describe(measured), measured, output, overwrite=overwrite)
