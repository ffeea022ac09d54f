"""The line on stderr that says how far a long step has come."""

import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 5.0  # between lines, where they cannot be rewritten
_QUIET_SECONDS = 1.0  # quicker reading shows nothing


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's cell."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (sys.stderr is not None and sys.stderr.isatty())


class StatusLine:
    """One line that is rewritten; in a log, a new line now and then. No text clears it."""

    def __init__(self) -> None:
        self._width, self._logged, self._lock = 0, -math.inf, threading.Lock()
        self.elsewhere: Callable[[str], None] | None = None  # a progress bar has the terminal

    def show(self, text: str) -> None:
        with self._lock:
            if not is_watched():
                if text and time.monotonic() - self._logged >= _LOG_SECONDS:
                    self._logged = time.monotonic()
                    print(text, file=sys.stderr, flush=True)
            elif self.elsewhere:
                self.elsewhere(text)
            elif text or self._width:
                text = text[: shutil.get_terminal_size().columns - 1]
                end = "" if text else "\r"
                print(f"\r{text:<{self._width}}", end=end, file=sys.stderr, flush=True)
                self._width = len(text)


command_line: StatusLine | None = None  # a command's, which shows in a log too


@contextmanager
def following_reading() -> Iterator[Callable[[str], None]]:
    """A call from Python keeps quiet where nobody is watching."""
    line, began = command_line or (StatusLine() if is_watched() else None), time.monotonic()

    def show(text: str) -> None:
        if line and (not text or time.monotonic() - began >= _QUIET_SECONDS):
            line.show(text)

    try:
        yield show
    finally:
        show("")
