"""A command's inputs taken together: checked up front, fingerprinted, and then streamed."""

import copy
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxopt_cmfl.io.decoding import reading
from jaxopt_cmfl.io.history import DayOptions
from jaxopt_cmfl.io.instances import (
    BadInstance,
    Entry,
    entries,
    instance_line,
    load,
    locate,
    only_instance,
)
from jaxopt_cmfl.io.output import check_outputs
from jaxopt_cmfl.io.tables import workbooks
from jaxopt_cmfl.io.tables.sources import files_of
from jaxopt_cmfl.io.unpacking import unpacked
from jaxopt_cmfl.model.errors import InputError
from jaxopt_cmfl.model.fields import FIELDS, NAME_FIELDS, UNITS, UNLIMITED
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import LONGEST_SKIPPED_LINE
from jaxopt_cmfl.model.rules import RULE_AXES

_BLOCK = 2**20
_LATER_FIELDS = ("must_close", "distances", *UNLIMITED, *RULE_AXES)
_MOST_PAIRS_AS_TEXT = 10_000_000


class Inputs:
    def __init__(
        self,
        sources: Sequence[str],
        format: str | None,
        history: DayOptions | None = None,
        *,
        expects_history: bool = False,
    ) -> None:
        """Raises for a file that cannot be read, and for a lone instance that is bad."""
        self._sources = [locate(source, format) for source in sources]
        self.paths = [path for path, _ in self._sources]
        self.digest: str | None
        self.count: int | None
        self._read: dict[int, Entry] = {}
        self.lone_instance: Instance | None = None
        if history or expects_history:
            self._read_with(history, expects_history=expects_history)
            return
        digest, count, are_files = hashlib.sha256(), 0, True
        for at, (path, kind) in enumerate(self._sources):
            if kind in ("tables", "case"):  # their content is in other files, so read them now
                entry = self._read[at] = next(entries(path, kind))
                self.paths += files_of(path) if isinstance(entry, Instance) else []
                digest.update(
                    fingerprint_of(entry) if isinstance(entry, Instance) else b"unreadable"
                )
                count += 1
            elif path.is_file():
                if len(sources) == 1 and kind != "jsonl":
                    self._read[at] = load(next(entries(path, kind)))
                fingerprint, lines = digest_of(path)
                digest.update(fingerprint.encode())
                count += lines if kind == "jsonl" else 1
            else:
                are_files = False  # a pipe can be read only once
        self.digest = digest.hexdigest()[:16] if are_files else None
        self.count = count if are_files else None
        if len(sources) == 1 and are_files and (self._read or path.stat().st_size < _BLOCK):
            first = next(self.entries())
            if isinstance(first, BadInstance):
                raise first
            self.lone_instance = first if isinstance(first, Instance) else None

    def _read_with(self, days: DayOptions | None, *, expects_history: bool) -> None:
        (path, kind), *more = self._sources
        if more:
            raise InputError(f"{path}: a history goes with one instance, but there are several")
        instance = only_instance(path, kind, days, expects_history=expects_history)
        self.lone_instance = self._read[0] = instance
        self.paths += [*(days.files() if days else ()), *files_of(path)]
        self.digest = hashlib.sha256(fingerprint_of(instance)).hexdigest()[:16]
        self.count = 1

    def entries(self) -> Iterator[Entry]:
        return itertools.chain.from_iterable(
            [self._read[at]] if at in self._read else entries(*source)
            for at, source in enumerate(self._sources)
        )


def fingerprint_of(instance: Instance) -> bytes:
    """Its line in a file, as stored runs have it; but a large one's text would take gigabytes."""
    instance = copy.copy(instance)
    vars(instance).update(dict.fromkeys(["distances", *UNITS]))  # No result depends on them.
    if instance.allocation_cost.size <= _MOST_PAIRS_AS_TEXT:
        return instance_line(instance)
    digest = hashlib.sha256()
    for key in "name", *NAME_FIELDS, *FIELDS, *RULE_AXES:
        value = getattr(instance, key)
        if key in _LATER_FIELDS and not (
            value.any() if key == "must_close" else value is not None and len(value)
        ):
            continue  # so that a run which an earlier release began can be resumed
        digest.update(value.data if isinstance(value, np.ndarray) else repr(value).encode())
    for rule in instance.pair_rules:  # whose `repr` leaves most weights out
        digest.update(rule.weights.data)
    return digest.digest()


def digest_of(path: Path) -> tuple[str, int]:
    """A file's fingerprint and its number of lines. It ends where reading would."""
    digest, lines, unbroken, last = hashlib.sha256(), 0, 0, b"\n"
    with reading(path), unpacked(path) as (file, *_):
        while unbroken <= LONGEST_SKIPPED_LINE and (block := file.read(_BLOCK)):
            digest.update(block)
            breaks, last = block.count(b"\n"), block[-1:]
            lines, unbroken = (
                lines + breaks,
                0 if breaks or b"\r" in block else unbroken + len(block),
            )
        digest.update(str(path.stat().st_size).encode())
    return digest.hexdigest()[:16], lines + (last != b"\n")


def digest_of_plan(path: Path) -> str:
    """A workbook is a zip file, but not of one text."""
    if path.suffix.lower() not in workbooks.SUFFIXES:
        return digest_of(path)[0]
    with reading(path):
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def read_lone(
    source: str,
    format: str | None,
    outputs: list[Path | None],
    others: list[Path | None],
    *,
    overwrite: bool,
    history: DayOptions | None = None,
    expects_history: bool = False,
) -> Instance:
    """The instance for a command that takes one, once its outputs are known to be safe to write."""
    inputs = Inputs([source], format, history, expects_history=expects_history)
    check_outputs([(path, overwrite) for path in outputs], [*inputs.paths, *filter(None, others)])
    first, *more = itertools.islice(inputs.entries(), 2)
    if more:
        raise InputError(f"{source}: holds several instances, but this command takes one")
    return load(first)
