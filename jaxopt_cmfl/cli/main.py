"""The process round a command: its errors, notes, interruption and exit status."""

import gc
import os
import signal
import sys
import threading
import warnings
from typing import Annotated, Any

import typer

from jaxopt_cmfl.cli import (
    backtest,
    bench,
    comparing,
    compiling,
    console,
    evaluate,
    files,
    models,
    solving,
    sweep,
)
from jaxopt_cmfl.io.output import DRAFTS
from jaxopt_cmfl.model.errors import CmflError
from jaxopt_cmfl.model.version import __version__

app = typer.Typer(
    help="Capacitated facility location with Bernoulli demand and sub-sources.",
    epilog="Exit status: 0 if every instance got an answer, 1 if some did not, "
    "2 for a bad call or an unreadable file.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    solving.solve,
    solving.exact,
    comparing.compare,
    evaluate.evaluate,
    backtest.backtest,
    sweep.sweep,
    files.generate,
    files.template,
    files.convert,
    models.export,
    models.import_solution,
    bench.bench,
    compiling.compile,
):
    app.command(cls=backtest.WithBareJson if _command is backtest.backtest else None)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxopt-cmfl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def run(arguments: list[str]) -> int:
    """Run a command in this process and return its exit status."""
    with warnings.catch_warnings():
        console.show_notes()
        try:
            app(arguments, prog_name="cmfl")
        except SystemExit as stop:
            return int(stop.code or 0)
        except CmflError as error:
            console.tell(f"error: {error}")
        except OSError as error:  # our own files have their own messages, so this is stdout
            console.tell(f"error: cannot write the output: {error}")
        except MemoryError:
            console.tell("error: out of memory")
    return 2


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace"
            )  # names may be beyond the terminal's code page
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _stop)
    console.own_the_process()
    gc.set_threshold(100_000)  # importing JAX makes many objects, and no garbage
    # Compilers and solvers can hold a thread for seconds, so this one only waits for signals.
    status = [1]
    command = threading.Thread(target=lambda: status.append(run(sys.argv[1:])), name="cmfl-command")
    command.start()
    while command.is_alive():
        command.join(0.1)
    _exit(status[-1])


def _stop(number: int, _: Any) -> None:
    console.say_interrupted()
    for draft in list(DRAFTS):
        draft.unlink(missing_ok=True)
    os._exit(128 + number)


def _exit(status: int) -> None:
    """Everything is written by now. Threads that are compiling would only delay a normal exit."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    except BrokenPipeError:
        pass
    except OSError as error:
        if status != 2:
            os.write(2, f"error: cannot write the output: {error}\n".encode())
        status = 2
    os._exit(status)
