"""What `solve` and `exact` share: check the files, stream the results, and sum them up."""

import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.batch.helpers import HELPERS, count_workers
from jaxopt_cmfl.cli import console
from jaxopt_cmfl.io import geojson
from jaxopt_cmfl.io.history import DayOptions
from jaxopt_cmfl.io.inputs import Inputs, digest_of_plan
from jaxopt_cmfl.io.instances import Entry, load, parsed
from jaxopt_cmfl.io.journal import Journal
from jaxopt_cmfl.io.output import check_outputs, writing
from jaxopt_cmfl.io.results import TABLE_SUFFIXES, check_ending, check_takes_prices
from jaxopt_cmfl.io.tables.writing import check_writable, companions
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import CmflError, InputError, located, note
from jaxopt_cmfl.model.growth import checked_growth, grown
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.report.page_checks import check_report, is_report
from jaxopt_cmfl.report.planning_text import growth_sentences
from jaxopt_cmfl.report.stored import Stored
from jaxopt_cmfl.report.tally import Tally

if TYPE_CHECKING:
    from jaxopt_cmfl.pipeline.run import Run

_SHOWN_FAILURES = 20


class BatchCommand:
    def __init__(
        self,
        sources: list[str],
        *,
        format: str | None,
        history: DayOptions | None,
        output: str | None,
        report: Path | None,
        resume: bool,
        overwrite: bool,
        config: Config,
        other_inputs: list[Path | None],
        prices: bool = False,
        growth: float | None = None,
    ) -> None:
        """Refuses a bad call before the solver is loaded or any file is touched."""
        self._report, self._resume, self._overwrite = report, resume, overwrite
        self._to_stdout, self._period = output == "-", history and history.period
        self._prices, self._growth = prices, checked_growth(growth)
        path = None if output is None or self._to_stdout else Path(output)
        if path:
            check_ending(path)
        if prices and output is None:
            raise InputError("--prices needs -o FILE.jsonl, or -o - for stdout")
        if prices and path:
            check_takes_prices(path)
        is_map = path is not None and path.suffix.lower() == geojson.SUFFIX
        self._table = path if path and (is_map or path.suffix.lower() in TABLE_SUFFIXES) else None
        self._journal = None if self._table else path
        if resume and (overwrite or self._journal is None):
            raise InputError("--resume needs -o FILE.jsonl, and cannot go with --overwrite")
        self._inputs = Inputs(sources, format, history)
        if lone := self._inputs.lone_instance:
            with located(sources[0]):
                choose_objective(lone, config.objective)
        is_ours = resume and report is not None and is_report(report)
        outputs = [(self._journal, True), (self._table, overwrite), (report, overwrite or is_ours)]
        if self._table and is_map:
            if self._inputs.count not in (None, 1):
                raise InputError(f"{path}: GeoJSON holds one plan, but there are several instances")
            if self._inputs.count == 1:
                geojson.check_mappable(lone or load(next(self._inputs.entries())), self._table)
        elif self._table:
            check_writable(self._table, self._inputs.count or 0)
            beside = companions(self._table).values() if self._inputs.count == 1 else ()
            outputs += [(companion, overwrite) for companion in beside]
        check_outputs(outputs, [*self._inputs.paths, *filter(None, other_inputs)])
        if report:
            check_report(report)
        if self._journal:
            console.offer_resuming()

    @property
    def has_several(self) -> bool:
        """Instances; a pipe may have any number."""
        return self._inputs.count != 1

    def run_record(self, start: Path | None = None, **more: Any) -> dict[str, Any]:
        """It has only what was given, so a run of an earlier release can be resumed."""
        more |= {"start": start and digest_of_plan(start), "days": self._period or None}
        more["with_prices"] = self._prices or None
        more["growth"] = None if self._growth == 1 else self._growth
        given = {key: value for key, value in more.items() if value is not None}
        return {"inputs": self._inputs.digest} | given

    def _entries(self) -> Iterator[Entry]:
        for entry in self._inputs.entries():
            entry = entry if self._growth == 1 else parsed(entry)
            yield grown(entry, self._growth) if isinstance(entry, Instance) else entry

    def start_helpers(self, workers: int | None) -> None:
        """Before the solver is imported, so that they start up alongside."""
        HELPERS.start_early(count_workers(workers), self._inputs.count or 0)

    def run(
        self,
        run: "Run",
        workers: int | None,
        scheduler: str | None,
        solve_alone: Callable[[Instance], Result] | None = None,
    ) -> None:
        """`solve_alone` takes the place of the batch's scheduler."""
        from jaxopt_cmfl.batch.cluster import connect
        from jaxopt_cmfl.batch.dispatch import run_batch

        if lone := self._inputs.lone_instance:
            run.lone_pairs = lone.allocation_cost.size
        workers, tally = count_workers(workers), Tally(keep_values=self._report is not None)
        with ExitStack() as stack:
            client = None if scheduler is None else stack.enter_context(connect(scheduler))
            journal = stack.enter_context(Journal(self._journal)) if self._journal else None
            if journal and self._resume:
                for result in journal.replay(run.record):
                    tally.add(result)
            elif journal:
                journal.start_afresh(overwrite=self._overwrite)
            stored, began = tally.count, time.perf_counter()
            entries: Iterable[Entry] = itertools.islice(self._entries(), stored, None)
            if self._table and client:  # a table needs names, and only a sent instance comes back
                entries = map(parsed, entries)
            left = None if self._inputs.count is None else self._inputs.count - stored
            pack = None if self._table else partial(Stored.of, prices=self._prices)
            groups: Any = (
                ((pack or list)([solve_alone(load(entry))]) for entry in entries)
                if solve_alone
                else run_batch(entries, run, workers, client, count=left, pack=pack)
            )
            stack.enter_context(closing(groups))
            try:
                self._write(self._counted(groups, tally, None if client else run), journal)
            except CmflError as error:
                hint = f". {console.resume_hint}" if console.resume_hint else ""
                raise CmflError(f"{error}{hint}") from None
        console.resume_hint = None
        self._sum_up(tally, stored, time.perf_counter() - began)

    def _counted(self, groups: Iterable[Any], tally: Tally, run: "Run | None") -> Iterator[Any]:
        with console.progress(self._inputs.count, tally.count, run) as advance:
            for group in groups:
                yield group
                stored = group if isinstance(group, Stored) else Stored.of(group)
                for warning in stored.warnings:
                    note(warning)
                for message in stored.errors[: max(_SHOWN_FAILURES - tally.statuses["error"], 0)]:
                    console.tell(f"error: {message}")
                tally.extend(stored.tally)
                advance(stored.tally.count)

    def _write(self, groups: Any, journal: Journal | None) -> None:
        """A table gets lists of results, and any other output gets them as `Stored`."""
        with closing(groups):
            if self._table:
                results = itertools.chain.from_iterable(groups)
                cmfl.write_results(results, self._table, overwrite=self._overwrite)
            for stored in groups:
                if journal:
                    journal.append(stored.lines)
                elif self._to_stdout:
                    with writing(Path("stdout")):
                        sys.stdout.buffer.write(stored.lines)
                        sys.stdout.buffer.flush()

    def _sum_up(self, tally: Tally, stored: int, seconds: float) -> None:
        stream, instance = sys.stderr if self._to_stdout else sys.stdout, None
        lone = tally.first if tally.count == 1 else None
        if lone and lone.status != "error":
            instance = lone.instance or load(next(self._entries()))
        if self._report:  # before printing, which a closed pipe would cut short
            cmfl.write_report(lone or tally, self._report, instance=instance, overwrite=True)
        if lone is None:
            solved, before = (
                tally.count - stored,
                f", after {stored:,} already stored" * bool(stored),
            )
            rate = f"{solved / seconds:,.1f} per second with start-up"
            print(tally.summary(), *growth_sentences(self._growth), sep="\n", file=stream)
            print(f"Solved {solved:,} in {seconds:.2f} s ({rate}){before}", file=stream)
        elif instance:
            print(lone.summary(instance), file=stream)
        raise typer.Exit(0 if tally.all_answered else 1)
