"""What the command says on stderr: notes, progress, and that it is compiling."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jaxopt_cmfl.model.errors import Note, visible
from rounding.runtime.cache import Slowdown, cache_folder

_MAX_NOTES = 20

owns_process = False  # only then may a command change JAX's settings
resume_hint: str | None = None


def tell(line: str) -> None:
    print(visible(line), file=sys.stderr, flush=True)


def show_notes() -> None:
    """Print each of our warnings once as a line, and no library's."""
    seen: set[str] = set()

    def show(message: Any, category: type, *_: Any, **__: Any) -> None:
        if category in (Note, Slowdown) and str(message) not in seen and len(seen) < _MAX_NOTES:
            seen.add(str(message))
            tell(f"note: {message}")

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show


def say_interrupted() -> None:
    cursor = "\x1b[?25h" if os.isatty(2) else ""  # the progress bar hides it
    os.write(2, f"{cursor}\nInterrupted. {resume_hint or ''}\n".encode(errors="replace"))


def prepare_compilers(device: str = "auto") -> None:
    """Tell JAX which devices to leave alone, and announce the first compilation."""
    if not owns_process:
        return
    from numba.core import event

    folder = cache_folder("jax")
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would take a GPU's memory all the same

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                kept = (
                    "later runs reuse it"
                    if folder
                    else "set CMFL_CACHE_DIR to a writable folder to keep it"
                )
                tell(f"Compiling the solver for this machine, which takes up to a minute; {kept}.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


@contextmanager
def progress(total: int | None, done: int = 0) -> Iterator[Callable[[int], None]]:
    """A bar for a batch, and the function that advances it."""
    if total == 1:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (
        "Solving",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(
        *columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)
        bar.update(task, total=bar.tasks[0].completed)  # the total was counted from lines
