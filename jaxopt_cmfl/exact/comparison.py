"""Run our solver and exact solvers on the same instances, on the same terms."""

import hashlib
import json
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.jobs import solve_entries
from jaxopt_cmfl.batch.threads import map_in_order
from jaxopt_cmfl.exact.engine import ExactEngine
from jaxopt_cmfl.exact.formulation import CUMULATIVE, SCENARIOS, Formulation
from jaxopt_cmfl.exact.solver_run import SolverChoice
from jaxopt_cmfl.io import study_file
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.inputs import fingerprint_of
from jaxopt_cmfl.io.journal import Journal
from jaxopt_cmfl.io.output import PathLike, check_target
from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import InputError, brief, located, one_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import OURS, Result, Row
from jaxopt_cmfl.model.study import Study
from jaxopt_cmfl.pipeline.run import Run
from rounding.runtime.budget import Clock

_MODES: dict[str, dict[str, Any]] = {"cold": {"cold": True}, "start": {"fix": False}, "warm": {}}
_GAP_DIGITS = 12  # Beyond them there is only rounding, which could make a gap negative.

RowKey = tuple[int, str]  # an instance's number, and a method


def compare(
    instances: Instance | Iterable[Instance],
    solvers: str | Iterable[str] = "cp-sat",
    *,
    modes: str | Iterable[str] = ("cold", "warm"),
    time_limit: float = 60.0,
    shift: float = 1.0,
    formulation: str | None = CUMULATIVE,
    tuned: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    max_count: int | None = None,
    preset: str = "prove",
    objective: str | None = None,
    scenarios: int = SCENARIOS,
    seed: int | None = None,
    workers: int = 1,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Study:
    """Time our solver against exact solvers, which get the same model and settings in every mode.

    Args:
        instances: one problem, or several.
        solvers: any of "cp-sat", "highs", "scip" and "gurobi".
        modes: what a solver gets of ours: nothing in "cold", our plan in "start", and our plan and
            fixing in "warm". Our time for that counts as the run's.
        time_limit: seconds for each instance and method. Building the model is outside it.
        shift: seconds, for the shifted geometric mean.
        formulation: "cumulative" or "one-hot", for a site's count of customers.
        tuned: use the settings of the benchmarks' tuned peers, in place of each solver's defaults.
        options: by solver, its own options by name.
        max_count: the largest count of a site's customers that the model has a variable for.
        preset: "fast", "default" or "prove", for our own rows.
        objective: "paper", "expected" or "history"; by default as the instance's fields suggest.
        scenarios: the sample's size where `expected` has too many patterns to list.
        seed: for every method.
        workers: how many runs go on at a time. More finish sooner, but disturb each other's times.
        output: a .csv file, which gets each row as soon as it is known.
        resume: keep the rows that the file has, and run only the others.
        overwrite: whether to replace a file that has content.

    Returns:
        A row for each instance and method, with their means. A run that fails has the status
        "error".

    Raises:
        InputError: an argument is not valid, or the file exists or is from another study.
        CmflError: a solver is not installed, or the file cannot be written.
    """
    comparison = Comparison(
        instances, solvers, modes=modes, time_limit=time_limit, shift=shift,
        formulation=formulation, tuned=tuned, options=options, max_count=max_count, preset=preset,
        objective=objective, scenarios=scenarios, seed=seed, workers=workers,
    )  # fmt: skip
    with comparison.writing_to(output, resume=resume, overwrite=overwrite):
        return comparison.run()


class Comparison:
    """The steps of `compare`, so that a command can show progress between them."""

    def __init__(
        self,
        instances: Any,
        solvers: Any,
        *,
        modes: Any,
        time_limit: float,
        shift: float,
        formulation: str | None,
        tuned: bool,
        options: Any,
        max_count: int | None,
        preset: str,
        objective: str | None,
        scenarios: int,
        seed: int | None,
        workers: int,
    ) -> None:
        """Refuses a bad call before any file is touched."""
        settings: dict[str, Any] = {"objective": objective, "seed": seed, "time_limit": time_limit}
        config = make_config(**settings)
        if config.time_limit in (None, math.inf):
            raise InputError("time_limit: a study needs one, which is what an unsolved run costs")
        is_number: bool = isinstance(shift, Real)
        if not (is_number and 0 <= shift < math.inf):
            raise InputError(f"shift: expected seconds, 0 or more, got {brief(shift)}")
        self._limit, self._shift = float(time_limit), float(shift)
        self._workers = count_workers(workers)
        self._instances: list[Instance] = _listed("instances", instances, Instance)
        for number, instance in enumerate(self._instances):
            with located(f"instance {number}, {brief(instance.name)}"):
                choose_objective(instance, objective)
        solvers, modes = _listed("solvers", solvers, str), _listed("modes", modes, str)
        if not isinstance(options := options or {}, Mapping) or options.keys() - set(solvers):
            example = {solvers[0]: {"name": "value"}}
            raise InputError(f"options: expected them by a solver that is run, as in {example}")
        self._runs = {OURS: Run(make_config(preset=preset, **settings))}
        model = Formulation(formulation or CUMULATIVE, scenarios, max_count)
        for solver in solvers:
            choice = SolverChoice(
                solver, model, tuned, options.get(solver), times_solver_alone=True
            )
            for mode in modes:
                engine = ExactEngine(choice, **_MODES[one_of("mode", mode, _MODES)])
                self._runs[f"{solver} {mode}"] = engine.run_with(config)
        self._keys = [(at, each) for at in range(len(self._instances)) for each in self._runs]
        self._rows: dict[RowKey, Row] = {}
        self._journal: Journal | None = None
        self._started: dict[Hashable, Run] = {}  # by method, and by kind of instance

    @property
    def count(self) -> int:
        return len(self._keys)

    @property
    def done(self) -> int:
        return len(self._rows)

    @contextmanager
    def writing_to(
        self, output: PathLike | None, *, resume: bool, overwrite: bool
    ) -> Iterator[None]:
        if resume and (overwrite or output is None):
            raise InputError("--resume needs -o FILE.csv, and cannot go with --overwrite")
        if output is None:
            yield
            return
        if (path := Path(output)).suffix.lower() != ".csv":
            raise InputError(f"{path}: a study is written to a .csv file")
        check_target(path, overwrite=True)
        with Journal(path) as self._journal:
            rows, size = study_file.read_rows(self._journal) if resume else ([], 0)
            for row in rows:
                self._take_over(row, path)
            if resume:
                self._journal.cut_to(size)
            else:
                self._journal.start_afresh(overwrite=overwrite)
            if not size:
                study_file.write_header(self._journal, (each.name for each in self._instances))
            yield

    def run(self, advance: Callable[[], None] = lambda: None) -> Study:
        keys, results = [key for key in self._keys if key not in self._rows], {}
        with closing(map_in_order(self._solve, keys, self._workers)) as found:
            for key, result in zip(keys, found, strict=True):
                self._rows[key], results[key] = self._row_of(key, result), result
                if self._journal:
                    study_file.write_row(self._journal, self._rows[key])
                advance()
        return Study(
            rows=[self._rows[key] for key in self._keys],
            results=[results.get(key) for key in self._keys],
            time_limit=self._limit,
            shift=self._shift,
        )

    def _solve(self, key: RowKey, clock: Clock) -> Result:
        """As a run of its own, so that no method gains from a batch or from further cores."""
        instance, method = self._instances[key[0]], key[1]
        kind = method, instance.allocation_cost.shape, choose_objective(instance, None)
        if (run := self._started.get(kind)) is None:
            run = replace(self._runs[method], lone_pairs=instance.allocation_cost.size, workers=1)
            if run.method is None or run.method.wants_relaxation:
                _warm_up(instance, run, clock)
            self._started[kind] = run
        (result,) = solve_entries([instance], run, clock)
        return result

    def _take_over(self, row: Row, path: Path) -> None:
        key = number, method = row["number"], row["method"]
        with located(f"{path}: cannot resume"):
            if method not in self._runs:
                raise InputError(f"it has rows for {brief(method)}; ask for that method too")
            is_known = number in range(len(self._instances))
            if not is_known or row["digest"] != self._digest(key):
                raise InputError(
                    f"its row for {brief(row['instance'])} and {method} was made from another "
                    f"instance, with other settings or by another version; {study_file.AFRESH}"
                )
            if row["status"] is None or (row["status"] != "error" and row["seconds"] is None):
                raise InputError(f"its row for {brief(row['instance'])} and {method} has a blank")
        self._rows[key] = row | {"instance": self._instances[number].name}

    def _digest(self, key: RowKey) -> str:
        """Its first letter keeps a spreadsheet from reading it as a number."""
        settings = json.dumps(self._runs[key[1]].record, sort_keys=True).encode()
        digest = hashlib.sha256(settings + fingerprint_of(self._instances[key[0]]))
        return f"d{digest.hexdigest()[:15]}"

    def _row_of(self, key: RowKey, result: Result) -> Row:
        instance = self._instances[key[0]]
        row: Row = dict.fromkeys(study_file.COLUMNS) | {
            "number": key[0],
            "instance": instance.name,
            "sites": instance.num_sites,
            "customers": instance.num_customers,
            "method": key[1],
            "message": result.message or "; ".join(result.warnings or ()) or None,
            "digest": self._digest(key),
        }
        row |= _ours(result) if result.exact is None else _solvers_own(result.exact)
        if None not in (cost := row["cost"], row["bound"]) and row["is_true_model"]:
            row["gap"] = round((cost - row["bound"]) / cost, _GAP_DIGITS) + 0.0 if cost else 0.0
        return row


def _warm_up(instance: Instance, run: Run, clock: Clock) -> None:
    """Our first solve of a size loads its code, which can take far longer than a small solve."""
    config = run.config
    idle = replace(
        config, search=replace(config.search, effort=0.0), cpsat=replace(config.cpsat, effort=0.0)
    )
    solve_entries([instance], replace(run, config=idle, method=None), clock)


def _ours(result: Result) -> Row:
    """Also for any method's failure."""
    return {
        **{key: getattr(result, key) for key in ("status", "cost", "cost_stderr", "stop")},
        "bound": result.lower_bound,
        "seconds": result.seconds,
        "our_seconds": result.seconds,
        "is_true_model": True,
    }


def _solvers_own(exact: dict[str, Any]) -> Row:
    """The cost is by our costing, so that it can be set against any method's bound."""
    keys = "status", "bound", "nodes", "build_seconds", "variables", "rows", "formulation", "stop"
    ours, its = exact.get("start_seconds", 0.0), exact["seconds"] or 0.0
    return {key: exact.get(key) for key in keys} | {
        "cost": exact.get("true_cost"),
        "cost_stderr": exact.get("true_cost_stderr"),
        "seconds": round(ours + its, 6),
        "our_seconds": ours,
        "solver_seconds": its,
        "is_true_model": exact.get("is_true_model", True),
    }


def _listed(name: str, given: Any, kind: type) -> list[Any]:
    """One or several, as a list."""
    several = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not several or not all(isinstance(each, kind) for each in several):
        what = "Instance objects" if kind is Instance else "names"
        raise InputError(f"{name}: expected one or more {what}, got {brief(given)}")
    return several
