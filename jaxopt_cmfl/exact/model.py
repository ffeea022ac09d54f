"""The exact model for a user to extend, to solve with any solver, or to write to a file."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from jaxopt_cmfl.exact.added_rows import first_broken, new_row, variables
from jaxopt_cmfl.exact.engine import head_start
from jaxopt_cmfl.exact.fixing import fixed_above
from jaxopt_cmfl.exact.formats import lp_lines, mps_lines, start_lines
from jaxopt_cmfl.exact.formulation import ONE_HOT, SCENARIOS, Formulated, Formulation
from jaxopt_cmfl.exact.solver_run import SolverChoice, run_exact
from jaxopt_cmfl.exact.starts import feasible_plan
from jaxopt_cmfl.exact.task import HeadStart, Task
from jaxopt_cmfl.io.configs import make_config
from jaxopt_cmfl.io.output import PathLike, check_target, replacing
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.conversion import objective_of, simplified, to_problem
from jaxopt_cmfl.model.errors import InputError, brief, located, note
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.plan import Plan
from jaxopt_cmfl.model.result import GIVEN, Result
from jaxopt_cmfl.pipeline.conflicts import explain
from jaxopt_cmfl.pipeline.engine import Allowance, Engine, NoPlan, Outcome
from jaxopt_cmfl.pipeline.observer import Observer
from jaxopt_cmfl.pipeline.run import Run
from jaxopt_cmfl.pipeline.solve import plain_infeasibility, solve
from rounding.model.problem import Problem, Start
from rounding.runtime.budget import Clock, Deadline, interruptibly

_WRITERS = {".mps": mps_lines, ".lp": lp_lines}
_ROUNDING = 1e-7  # relative; a cost that was copied from a summary may be this much too low


class _Source(NamedTuple):
    """What a model was built from."""

    instance: Instance
    config: Config
    formulation: Formulation


class ExactModel:
    """An instance's mixed-integer model, from `build_model`. Add rows, and then solve or write it.

    `y[i]` is 1 if site i is open, and `z[i, j]` is 1 if customer j is at site i. Both are NumPy
    arrays of variables, which can be added, multiplied by numbers and compared. A `z` that the
    model leaves out counts as 0.
    """

    # There is no constructor, so that `build_model` is the only public way to make one.
    _source: _Source
    _task: Task

    @cached_property
    def y(self) -> Any:
        return variables(self._source.instance.num_sites)

    @cached_property
    def z(self) -> Any:
        return variables(*self._task.problem.pair_cost.shape)

    @property
    def start(self) -> Plan | None:
        """The plan that a solver starts from. There is none once it breaks an added row."""
        for plan in self._task.feasible_plans().values():
            return Plan(plan.assignment.tolist(), plan.is_open.nonzero()[0].tolist())
        return None

    def add_row(self, row: Any, name: str | None = None) -> None:
        """Add a linear constraint.

        Args:
            row: a comparison with <=, >= or ==, such as `model.y[2] + model.y[3] <= 1`.
            name: for messages and files, where "not both" becomes `added_not_both`.

        Raises:
            InputError: it is not a linear comparison of this model's variables.
        """
        problem, known, rows = self._task
        added = new_row(row, name, problem.pair_cost.shape, rows)
        if GIVEN in known.plans and first_broken([added], known.plans[GIVEN]):
            note(f"the given start breaks the row {brief(added.name)}, so it is not used")
        self._task = Task(problem, known, (*rows, added))

    def solve(
        self,
        solver: str = "cp-sat",
        *,
        time_limit: float | None = None,
        tuned: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Result:
        """Solve the model with its added rows, on one core.

        Args:
            solver: "cp-sat", "highs", "scip" or "gurobi".
            time_limit: seconds; then the best plan so far is returned.
            tuned: use the settings of the benchmarks' tuned peers, in place of its defaults.
            options: the solver's own options by name.

        Returns:
            A plan that keeps the added rows, with a bound on every plan that does. The result's
            `exact` has the solver's own outcome.

        Raises:
            InputError: an argument is not valid.
            CmflError: the solver is not installed, has no licence, or fails.
        """
        (instance, built, formulation), task = self._source, self._task
        config = make_config(objective=built.objective, seed=built.seed, time_limit=time_limit)
        choice = SolverChoice(solver, formulation, tuned, options)
        record = choice.record() | {"added_rows": [row.name for row in task.rows]}
        if task.known.ceiling < math.inf:
            record["fix_above"] = task.known.ceiling
        return solve(
            instance, Run(config, method=_Extended(task, choice), record={"exact": record})
        )

    def to_arrays(self) -> dict[str, Any]:
        """The model as it stands, for any other solver or for inspection.

        Returns:
            For each variable its `names`, `cost`, `lower`, `upper`, `is_integer` and `start`, which
            is None if there is no start. For each row its `row_names`, `row_lower` and
            `row_upper`. The `matrix` is a SciPy sparse array. The cost is to be minimised.
        """
        milp, caveat, *_ = self._formulated()
        if caveat:
            note(caveat)
        arrays = {key: value for key, value in vars(milp).items() if not key.endswith("blocks")}
        return {"names": milp.names(), "row_names": milp.row_names(), **arrays}

    def write(
        self, path: PathLike, *, start_file: PathLike | None = None, overwrite: bool = False
    ) -> None:
        """Write the model with its added rows.

        Args:
            path: a .mps or .lp file.
            start_file: where to write a value for every variable: .mst for Gurobi, .cbc for CBC,
                or .sol for HiGHS and SCIP.
            overwrite: whether to replace a file that has content.

        Raises:
            InputError: a file exists or has the wrong ending, or there is no start to write.
            CmflError: a file cannot be written.
        """
        _check_files(path := Path(path), start_file, overwrite=overwrite)
        milp, caveat, *_ = self._formulated()
        if start_file is not None and milp.start is None:
            why = "ours breaks an added row" if self._task.known.plans else "we found no plan"
            raise InputError(f"{start_file}: there is no start to write, as {why}; give a start")
        comments = [
            f"jaxopt-cmfl, {objective_of(self._task.problem)} objective",
            "y_i: site i is open; z_i_j: customer j is assigned to site i; indices start at 0",
        ]
        if (ceiling := self._task.known.ceiling) < math.inf:
            comments.append(f"It holds every plan that costs at most {ceiling:.10g}.")
        comments.append("A z_i_j that is not in this file is 0: leave it out of further rows.")
        if caveat:
            comments.append(f"NOTE: {caveat}")
            note(f"{path}: {caveat}")
        with replacing(path, overwrite=overwrite) as draft:
            _write_lines(draft, _WRITERS[path.suffix.lower()](milp, comments))
            if start_file is not None:
                with replacing(Path(start_file), overwrite=overwrite) as other:
                    _write_lines(other, start_lines(milp, Path(start_file).suffix.lower()))

    def __repr__(self) -> str:
        rows, columns = self._formulated().milp.matrix.shape
        return f"ExactModel({self._source.instance.name!r}, {columns:,} variables, {rows:,} rows)"

    def _formulated(self) -> Formulated:
        return self._task.model(self._source.formulation, self._source.config.seed)


class _Extended(NamedTuple):
    """A method for `solve`, with our own part already done."""

    task: Task
    choice: SolverChoice
    wants_relaxation: bool = False

    def engine_for(self, instance: Instance) -> Engine:
        return self._solve

    def _solve(
        self, problem: Problem, _: Start | None, allowance: Allowance, observer: Observer
    ) -> Outcome:
        return run_exact(self.task._replace(problem=problem), self.choice, allowance, observer)


def build_model(
    instance: Instance,
    *,
    fix_above: float | None = None,
    start: Any = None,
    formulation: str | None = None,
    objective: str | None = None,
    scenarios: int = SCENARIOS,
    seed: int | None = None,
) -> ExactModel:
    """Solve the instance our way, and return its exact model with that plan as the start.

    Args:
        instance: the problem.
        fix_above: leave out what cannot be in a plan that costs at most this. With the cost of any
            plan that keeps the rows that you add, the optimum stays in the model.
        start: a feasible plan to start from in place of ours, in any form that `evaluate` takes.
        formulation: "one-hot", which is the default, or "cumulative", for a site's count.
        objective: "paper", "expected" or "history"; by default as the instance's fields suggest.
        scenarios: the sample's size where `expected` has too many patterns to list.
        seed: for that sample, for our plan and for the solver.

    Returns:
        The model, to which rows can be added.

    Raises:
        InputError: an argument is not valid, the instance or the start is infeasible, or no plan
            costs as little as `fix_above`. A model that is too large is refused when it is used.
    """
    config = make_config(objective=objective, seed=seed)
    chosen = Formulation(formulation or ONE_HOT, scenarios)
    return _new_model(instance, config, chosen, fix_above, start, wants_ours=start is None)


def export_model(
    instance: Instance,
    path: PathLike,
    *,
    start_file: PathLike | None = None,
    start: Any = None,
    objective: str | None = None,
    scenarios: int = SCENARIOS,
    seed: int | None = None,
    overwrite: bool = False,
    fix_above: float | None = None,
    formulation: str | None = None,
) -> None:
    """Write the MILP for any solver.

    Args:
        instance: the problem.
        path: a .mps or .lp file.
        start_file: where to write a value for every variable: .mst for Gurobi, .cbc for CBC, or
            .sol for HiGHS and SCIP.
        start: the plan for that file, in any form that `evaluate` takes; by default ours.
        objective: "paper", "expected" or "history"; by default as the instance's fields suggest.
        scenarios: the sample's size where `expected` has too many patterns to list.
        seed: for that sample, and for the start.
        overwrite: whether to replace a file that has content.
        fix_above: leave out what cannot be in a plan that costs at most this, as in `build_model`.
        formulation: "one-hot", which is the default, or "cumulative", for a site's count.

    Raises:
        InputError: the instance or the start is infeasible, no plan costs as little as
            `fix_above`, the model is too large, or a file exists or has the wrong ending.
        CmflError: a file cannot be written.
    """
    config = make_config(objective=objective, seed=seed)
    chosen, has_start = Formulation(formulation or ONE_HOT, scenarios), start_file is not None
    _check_files(Path(path), start_file, overwrite=overwrite)
    start = start if has_start else None
    wants_ours = has_start and start is None
    model = _new_model(instance, config, chosen, fix_above, start, wants_ours=wants_ours)
    model.write(path, start_file=start_file, overwrite=overwrite)


def _new_model(
    instance: Instance,
    config: Config,
    formulation: Formulation,
    fix_above: Any,
    start: Any,
    *,
    wants_ours: bool,
) -> ExactModel:
    is_cost = isinstance(fix_above, Real) and not isinstance(fix_above, bool)
    if fix_above is not None and not (is_cost and 0 <= fix_above < math.inf):
        raise InputError(f"fix_above: expected the cost of a plan, got {brief(fix_above)}")
    problem = simplified(instance, original := to_problem(instance, config.objective))
    known: HeadStart | NoPlan = plain_infeasibility(instance, problem) or HeadStart({})
    if isinstance(known, HeadStart) and start is not None:
        with located("start"):
            known = HeadStart({GIVEN: feasible_plan(instance, problem, start, config)})
    if isinstance(known, HeadStart) and (wants_ours or fix_above is not None):
        given = known
        known = interruptibly(lambda clock: _with_ours(problem, given, fix_above, config, clock))
    if isinstance(known, NoPlan):
        why = known.message or explain(instance, original, Deadline.never())
        raise InputError(f"{instance.name}: is infeasible, so it has no model: {why}")
    if fix_above is not None and known.ours is None:
        note("fix_above: nothing is left out, as we found no plan to start the bound from")
    model = ExactModel()
    model._source, model._task = _Source(instance, config, formulation), Task(problem, known)
    return model


def _with_ours(
    problem: Problem, given: HeadStart, fix_above: float | None, config: Config, clock: Clock
) -> HeadStart | NoPlan:
    run = Run(config, lone_pairs=problem.pair_cost.size)
    allowance = Allowance(run, clock.deadline(None))
    known = head_start(problem, given.plans, None, allowance, Observer())
    if isinstance(known, NoPlan) or known.ours is None or fix_above is None:
        return known
    if (ceiling := float(fix_above) * (1 + _ROUNDING)) < known.ours.bound:
        raise InputError(
            f"fix_above: no plan costs at most {fix_above:.10g}, as the lower bound is "
            f"{known.ours.bound:.10g}"
        )
    fixed = fixed_above(problem, known.ours, ceiling, allowance)
    return known._replace(fixed=fixed, ceiling=float(fix_above))


def _check_files(path: Path, start_file: PathLike | None, *, overwrite: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: a model is written to a .mps or .lp file")
    check_target(path, overwrite=overwrite)
    if start_file is not None:
        if Path(start_file).resolve() == path.resolve():
            raise InputError(f"{path}: the model and the start need different files")
        check_target(Path(start_file), overwrite=overwrite)


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)
