"""What `solve` and `exact` share: check the files, stream the results, and sum them up."""

import itertools
import shlex
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxopt_cmfl.cli import console
from jaxopt_cmfl.config import Config
from jaxopt_cmfl.errors import CmflError, InputError, located, note
from jaxopt_cmfl.io.inputs import Inputs, digest_of
from jaxopt_cmfl.io.instances import Entry, load, parsed
from jaxopt_cmfl.io.journal import Journal
from jaxopt_cmfl.io.output import check_outputs, writing
from jaxopt_cmfl.io.results import TABLE_SUFFIXES, result_line
from jaxopt_cmfl.problem import choose_objective
from jaxopt_cmfl.report.tally import Tally
from jaxopt_cmfl.result import Result

if TYPE_CHECKING:
    from jaxopt_cmfl.batch.jobs import Pipeline

_SHOWN_FAILURES = 20


class BatchCommand:
    def __init__(
        self,
        sources: list[str],
        format: str | None,
        output: str | None,
        report: Path | None,
        resume: bool,
        overwrite: bool,
        config: Config,
        other_inputs: list[Path | None],
    ) -> None:
        """Refuses a bad call before the solver is loaded or any file is touched."""
        self._to_stdout, self._report, self._resume, self._overwrite = (
            output == "-",
            report,
            resume,
            overwrite,
        )
        path = None if output in (None, "-") else Path(str(output))
        self._table = path if path and path.suffix.lower() in TABLE_SUFFIXES else None
        self._journal = None if self._table else path
        if resume and (overwrite or self._journal is None):
            raise InputError("--resume needs -o FILE.jsonl, and cannot go with --overwrite")
        self._inputs = Inputs(sources, format)
        if lone := self._inputs.lone_instance:
            with located(sources[0]):
                choose_objective(lone, config.objective)
        read = [*self._inputs.paths, *filter(None, other_inputs)]
        check_outputs(
            [(self._journal, True), (self._table, overwrite), (report, overwrite or resume)], read
        )
        if self._table:
            from jaxopt_cmfl.tables.writing import check_writable

            check_writable(self._table)
        if report:
            from jaxopt_cmfl.report.page import check_installed

            check_installed()

    def prepare_compilers(self, device: str) -> None:
        if self._journal:
            words = [word for word in sys.argv[1:] if word not in ("--overwrite", "--resume")]
            console.resume_hint = f"To carry on, run: {shlex.join(['cmfl', *words, '--resume'])}"
        console.prepare_compilers(device)

    def run_record(self, start: Path | None = None) -> dict[str, Any]:
        return {"inputs": self._inputs.digest} | ({"start": digest_of(start)[0]} if start else {})

    def run(self, pipeline: "Pipeline", workers: int | None, scheduler: str | None) -> None:
        from jaxopt_cmfl.batch.api import run_batch
        from jaxopt_cmfl.batch.threads import count_workers

        workers, tally = count_workers(workers), Tally(keep_values=self._report is not None)
        with ExitStack() as stack:
            client = None
            if scheduler is not None:
                from jaxopt_cmfl.batch.cluster import connect

                client = stack.enter_context(connect(scheduler))
            write = self._open_output(stack, pipeline, tally)
            stored, began = tally.count, time.perf_counter()
            entries: Iterable[Entry] = itertools.islice(self._inputs.entries(), stored, None)
            if (
                self._table and client
            ):  # a result comes back with its instance only if that was sent
                entries = map(parsed, entries)
            groups = stack.enter_context(closing(run_batch(entries, pipeline, workers, client)))
            try:
                with console.progress(self._inputs.count, stored) as advance:
                    for group in groups:
                        write(group)
                        for result in group:
                            self._count(result, tally)
                        advance(len(group))
            except CmflError as error:
                raise CmflError(
                    f"{error}. {console.resume_hint}" if console.resume_hint else str(error)
                ) from None
        self._sum_up(tally, stored, time.perf_counter() - began)

    def _open_output(
        self, stack: ExitStack, pipeline: "Pipeline", tally: Tally
    ) -> Callable[[list[Result]], None]:
        if self._journal:
            journal = stack.enter_context(Journal(self._journal))
            if self._resume:
                for result in journal.replay(pipeline.run):
                    tally.add(result)
            else:
                journal.start_afresh(self._overwrite)
            return journal.append
        if self._table:
            from jaxopt_cmfl.tables.writing import result_table

            add = stack.enter_context(result_table(self._table, self._overwrite))
            return add
        return _write_stdout if self._to_stdout else lambda _: None

    def _count(self, result: Result, tally: Tally) -> None:
        tally.add(result)
        for warning in result.warnings or ():
            note(warning)
        if result.status == "error" and tally.statuses["error"] <= _SHOWN_FAILURES:
            console.tell(f"error: {result.message}")

    def _sum_up(self, tally: Tally, stored: int, seconds: float) -> None:
        stream, first = sys.stderr if self._to_stdout else sys.stdout, tally.first
        lone = tally.count == 1 and first is not None
        instance = None
        if lone and first and first.status != "error":
            instance = first.instance or load(next(self._inputs.entries()))
            print(first.summary(instance), file=stream)
        elif not lone:
            solved, resumed = (
                tally.count - stored,
                f", after {stored:,} already stored" if stored else "",
            )
            print(tally.summary(), file=stream)
            print(
                f"Solved {solved:,} in {seconds:.2f} s ({solved / seconds:,.1f} per second){resumed}",
                file=stream,
            )
        if self._report:
            from jaxopt_cmfl.report.page import write_report

            write_report(first if lone else tally, self._report, instance=instance, overwrite=True)
        raise typer.Exit(0 if tally.all_answered else 1)


def _write_stdout(results: list[Result]) -> None:
    with writing(Path("stdout")):
        sys.stdout.buffer.write(b"".join(map(result_line, results)))
        sys.stdout.buffer.flush()
