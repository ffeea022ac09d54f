"""A results file that grows as a batch runs, and from which a killed run carries on."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from jaxopt_cmfl.io.decoding import parse_json
from jaxopt_cmfl.io.output import open_locked, writing
from jaxopt_cmfl.model.errors import InputError, brief, located
from jaxopt_cmfl.model.limits import MAX_LINE_BYTES
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.model.version import FORMAT

_SYNC_SECONDS = 5.0
_LINE_START = b'{"format":%d,"name":' % FORMAT


class Journal:
    """Results are in input order, so the number of whole lines says where to carry on."""

    def __init__(self, path: Path) -> None:
        self.path, self._synced = path, time.monotonic()
        with writing(path):
            self._is_file = path.is_file() or not path.exists()
            self._file = open_locked(path) if self._is_file else path.open("ab", buffering=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._file:
            if failure is None:
                self._sync()

    def start_afresh(self, *, overwrite: bool) -> None:
        with writing(self.path):
            if self._is_file and os.fstat(self._file.fileno()).st_size:
                if not overwrite:
                    raise InputError(
                        f"{self.path}: already holds results; pass --resume to carry on, "
                        "or --overwrite to replace them"
                    )
                self._file.truncate(0)

    def replay(self, run: dict[str, Any]) -> Iterator[Result]:
        """The stored results, which must come from this same run. A torn last line is dropped."""
        if not self._is_file or run.get("inputs") is None:
            raise InputError("--resume needs ordinary files for input and output, not pipes")
        whole = 0
        with writing(self.path), open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(0)
            for number, line in enumerate(iter(lambda: lines.readline(MAX_LINE_BYTES), b""), 1):
                start = line.rstrip(b"\0")[: len(_LINE_START)]  # a power cut can leave zeros
                if not line.endswith(b"\n") and _LINE_START.startswith(start) and not lines.peek(1):
                    break
                with located(f"{self.path}, line {number}: cannot resume"):
                    result = Result.from_dict(parse_json(line.decode(errors="replace")))
                    if difference := _difference(result.run or {}, run):
                        raise InputError(f"{difference}; write to a new file, or pass --overwrite")
                whole += len(line) if line.endswith(b"\n") else 0
                if line.endswith(b"\n"):
                    yield result
            self._file.truncate(whole)

    def content(self) -> bytes:
        """For a file that is small enough to be read whole."""
        if not self._is_file:
            raise InputError(f"{self.path}: --resume needs an ordinary file, not a pipe")
        with writing(self.path):
            self._file.seek(0)
            return self._file.readall()

    def cut_to(self, size: int) -> None:
        with writing(self.path):
            self._file.truncate(size)

    def append(self, lines: bytes) -> None:
        left = memoryview(lines)
        with writing(self.path):
            while left:
                left = left[self._file.write(left) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._sync()

    def _sync(self) -> None:
        self._synced = time.monotonic()
        if self._is_file:
            with writing(self.path):
                os.fsync(self._file.fileno())


def _difference(stored: dict[str, Any], wanted: dict[str, Any], prefix: str = "") -> str | None:
    if stored == wanted:
        return None
    for key in wanted | stored:
        before, now = stored.get(key), wanted.get(key)
        if key == "prices" and before is None:  # release 1.0.0 had no such settings
            continue
        # Releases without `gpu_steps` had another relaxation, so their steps are not comparable.
        if key in ("steps", "gpu_steps") and prefix == "relaxation." and "gpu_steps" not in stored:
            continue
        if isinstance(before, dict) and isinstance(now, dict):
            if difference := _difference(before, now, "" if key == "settings" else f"{key}."):
                return difference
        elif before != now:
            if key == "inputs":
                return "it was made from other inputs"
            return (
                f"it was made with other settings: {prefix}{key} was {brief(before)} and is now "
                f"{brief(now)}"
            )
    return None
