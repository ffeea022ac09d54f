"""What the command says on stderr: notes, progress, and that it is compiling."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from jaxopt_cmfl.io import status_line
from jaxopt_cmfl.model.errors import Note, visible
from jaxopt_cmfl.report.progress import following_compilers, following_solve
from rounding.runtime.cache import Slowdown

if TYPE_CHECKING:
    from jaxopt_cmfl.pipeline.run import Run

_MAX_NOTES = 20
_STATUS = status_line.StatusLine()
_UNTIL_EXIT = ExitStack()

owns_process = False  # only then may a command change JAX's settings
resume_hint: str | None = None


def tell(line: str) -> None:
    _STATUS.show("")
    print(visible(line), file=sys.stderr, flush=True)


def show_notes() -> None:
    """Print each of our warnings once as a line, and no library's."""
    seen: set[str] = set()

    def show(message: Any, category: type, *_: Any, **__: Any) -> None:
        if category in (Note, Slowdown) and str(message) not in seen and len(seen) <= _MAX_NOTES:
            seen.add(str(message))
            if len(seen) > _MAX_NOTES:
                message = f"there are more notes, but only the first {_MAX_NOTES} are shown"
            tell(f"note: {message}")

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show


def own_the_process() -> None:
    global owns_process
    owns_process, status_line.command_line = True, _STATUS


def offer_resuming() -> None:
    global resume_hint
    words = [word for word in sys.argv[1:] if word not in ("--overwrite", "--resume")]
    resume_hint = f"To carry on, run: {shlex.join(['cmfl', *words, '--resume'])}"


def say_interrupted() -> None:
    cursor = "\x1b[?25h" if os.isatty(2) else ""  # the progress bar hides it
    os.write(2, f"{cursor}\nInterrupted. {resume_hint or ''}\n".encode(errors="replace"))


def prepare_compilers(device: str = "auto") -> None:
    """Tell JAX which devices to leave alone, and show the compilers' progress from here on."""
    if owns_process:
        if device == "cpu":
            os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would take a GPU's memory all the same
        _UNTIL_EXIT.enter_context(following_compilers(_STATUS))


@contextmanager
def progress(
    total: int | None, done: int = 0, run: "Run | None" = None
) -> Iterator[Callable[[int], None]]:
    """A bar for a batch, and the function that advances it; for one instance, its run's gap."""
    if total == 1:
        with following_solve(run, _STATUS) if run else ExitStack():
            yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(
        *columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Solving", total=total, completed=done)
        _STATUS.elsewhere = lambda text: bar.update(task, description=text or "Solving")
        try:
            yield lambda count: bar.advance(task, count)
        finally:
            _STATUS.elsewhere = None
        bar.update(task, total=bar.tasks[0].completed)  # the total was counted from lines
