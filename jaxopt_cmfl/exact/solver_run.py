"""One run of an exact solver on one model, and an honest account of what the solver did."""

import dataclasses
import math
from typing import Any, NamedTuple

from jaxopt_cmfl.exact.added_rows import first_broken
from jaxopt_cmfl.exact.backends import TUNED, check_installed, checked_options, run_solver
from jaxopt_cmfl.exact.formulation import (
    CUMULATIVE,
    Formulated,
    Formulation,
    typical_cost,
)
from jaxopt_cmfl.exact.task import Plans, Task
from jaxopt_cmfl.model.errors import CmflError, brief
from jaxopt_cmfl.model.result import (
    BOUND_ERRORS,
    EFFORT_SPENT,
    MENDED,
    OPTIMAL_GAP,
    OURS,
    SOLVER_TITLES,
    SOLVER_TOLERANCE,
    TIME_LIMIT,
)
from jaxopt_cmfl.pipeline.engine import INFEASIBLE, Allowance, Answer, NoPlan, Outcome
from jaxopt_cmfl.pipeline.feasibility import first_plan, mended_by_any_means
from jaxopt_cmfl.pipeline.observer import Observer
from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import COMPARE, PlanCost, cost_with, stream
from rounding.milp.assignment import plan_from
from rounding.milp.cumulative import JUST_BRANCHING
from rounding.milp.sparse import MilpOutcome, Settings
from rounding.model.problem import PlanArrays, Problem, plainest_bound
from rounding.model.rules import is_feasible
from rounding.runtime.budget import Deadline
from rounding.runtime.stopwatch import seconds

_COMPARE_SAMPLES = 20_000
_LAST_SECONDS = 0.05  # a solver's clock and ours may differ by this much
_ROUNDING, _TIE = 1e-9, 1e-12  # relative


@dataclasses.dataclass(frozen=True)
class SolverChoice:
    """The user's choices about the solver and its model."""

    solver: str = "cp-sat"
    formulation: Formulation = dataclasses.field(default_factory=Formulation)
    tuned: bool = False
    options: Any = None
    times_solver_alone: bool = False  # Then building the model is outside the time limit.

    def __post_init__(self) -> None:
        check_installed(self.solver)
        vars(self)["options"] = checked_options(self.solver, self.options)

    def record(self) -> dict[str, Any]:
        """Only what was chosen is in it, so that a run of an earlier release can be resumed."""
        formulation = self.formulation
        chosen = {
            "formulation": formulation.counts,
            "max_count": formulation.max_count,
            "tuned": self.tuned,
            "options": {name: _for_json(value) for name, value in self.options.items()},
        }
        usual = {"solver": self.solver, "scenarios": formulation.scenarios}
        return usual | {key: value for key, value in chosen.items() if value}

    def settled(self, problem: Problem, *, has_start: bool) -> tuple[Formulation, Settings]:
        """Where the user has left it open, a start is proved in the quickest way that we know."""
        formulation, settings = self.formulation, TUNED[self.solver] if self.tuned else {}
        is_proof = has_start and problem.is_paper and not problem.probabilities_differ
        if formulation.counts is None and (is_proof or self.tuned):
            formulation = dataclasses.replace(formulation, counts=CUMULATIVE)
            settings = settings or JUST_BRANCHING[self.solver]
        return formulation, {**settings, **self.options}


class _Attempt(NamedTuple):
    """What the solver made of its model."""

    model: Formulated
    found: MilpOutcome
    typical_cost: float
    exact: dict[str, Any]  # as a result has it

    @property
    def stop(self) -> str:
        return TIME_LIMIT if self.exact["stop"] == TIME_LIMIT else EFFORT_SPENT


def run_exact(
    task: Task, choice: SolverChoice, allowance: Allowance, observer: Observer
) -> Outcome:
    """The better plan and the better bound of the solver's and ours."""
    problem, known, solver, ours = task.problem, task.known, choice.solver, task.known.ours
    attempt = _call_solver(task, choice, allowance, observer)
    model, exact, plans = attempt.model, attempt.exact, task.feasible_plans()
    source, candidate = _candidate(task, attempt, allowance, observer)
    if isinstance(candidate, PlanArrays):
        plans[source] = candidate
    elif not plans:
        return candidate._replace(engine=solver, exact=exact)

    costs, caveats = _costs(problem, plans, allowance), []
    # Of plans that cost the same it is the first, so a solver gets no credit for its start.
    least = min(cost.total for cost in costs.values())
    source = next(key for key, cost in costs.items() if cost.total <= least * (1 + _TIE))
    if model.caveat:
        caveats.append(f"{model.caveat}; cost and lower_bound are, and come from our own costing")
    if least - BOUND_ERRORS * costs[source].stderr > known.ceiling * (1 + OPTIMAL_GAP):
        caveats.append(
            f"the plan costs more than fix_above = {known.ceiling:.10g}, so a better plan may have "
            "been left out; raise it to this plan's cost"
        )
    bound = -math.inf if model.caveat else min(attempt.found.bound, known.ceiling)
    our_bound = max(ours.bound if ours else -math.inf, plainest_bound(problem))
    exact |= {"plan_from": source, "bound_from": solver if bound >= our_bound else OURS}
    if own := costs.get(solver):
        exact |= {"true_cost": float(own.total), "true_cost_stderr": float(own.stderr)}
    has_proof = exact["status"] == "optimal" and not model.caveat
    has_part = has_proof or source in (solver, MENDED) or bound >= our_bound
    return Answer(
        plans[source],
        max(bound, our_bound),
        ours.prices if ours else None,
        solver if has_part or ours is None else ours.engine,
        attempt.stop,
        caveats=tuple(caveats),
        slack=SOLVER_TOLERANCE * max(bound, attempt.typical_cost) if bound >= our_bound else 0.0,
        is_given=bool(task.rows),  # Tidying the plan could break one.
        exact=exact,
    )


def _candidate(
    task: Task, attempt: _Attempt, allowance: Allowance, observer: Observer
) -> tuple[str, PlanArrays | NoPlan]:
    """Where it comes from, and the feasible plan that the attempt leads to, or why it has none."""
    problem, found, solver = task.problem, attempt.found, attempt.exact["solver"]
    candidate: PlanArrays | NoPlan = NoPlan("unknown", _gave_up(attempt.exact), attempt.stop)
    source, has_start = solver, bool(task.feasible_plans())
    if found.solution is not None:
        candidate = plan = plan_from(attempt.model.milp, found.solution, problem.pair_cost.shape[1])
        # A solver's tolerances are far wider than ours, and it may have a sampled chance.
        if not is_feasible(problem, plan):
            source, candidate = MENDED, mended_by_any_means(problem, plan, allowance, observer)
    elif found.bound == math.inf and not attempt.model.loses_plans:
        if has_start:
            raise CmflError(f"{solver} calls the model infeasible although it has a feasible start")
        candidate = _infeasible(task)
    elif found.bound == math.inf and not has_start:
        source, candidate = OURS, first_plan(problem, allowance, observer)
    if isinstance(candidate, PlanArrays) and (broken := first_broken(task.rows, candidate)):
        message = f"no plan was found that keeps both the rules and the row {brief(broken.name)}"
        hint = "; a solver's tolerance can hide a row's small numbers beside its large ones"
        candidate = NoPlan("unknown", message + hint * (source == solver), attempt.stop)
    return source, candidate


def _call_solver(
    task: Task, choice: SolverChoice, allowance: Allowance, observer: Observer
) -> _Attempt:
    problem, known = task.problem, task.known
    solver, seed, deadline = choice.solver, allowance.config.seed, allowance.deadline
    start, began, own_seconds = next(iter(task.feasible_plans()), None), seconds(), math.inf
    if choice.times_solver_alone:
        own_seconds, deadline = deadline.seconds_left(), Deadline(deadline.now)
    formulation, settings = choice.settled(problem, has_start=start is not None)
    with observer.timing("prepare"):
        model = task.model(formulation, seed, integer=solver == "cp-sat")
    size = typical_cost(problem, model.milp)
    with observer.timing(solver):
        found = run_solver(solver, model.milp, size, deadline, seed, settings, own_seconds)
    is_late = min(deadline.seconds_left(), own_seconds - found.seconds) < _LAST_SECONDS
    exact = _own_outcome(solver, model, found, size, is_late=is_late) | {
        "options": {name: _for_json(value) for name, value in settings.items()},
        "start": start,
        "is_fixed": known.fixed.domain is not None,
        "start_seconds": round(known.seconds, 6),
        "build_seconds": round(max(seconds() - began - found.seconds, 0.0), 6),
    }
    return _Attempt(model, found, size, exact)


def _own_outcome(
    solver: str, model: Formulated, found: MilpOutcome, size: float, *, is_late: bool
) -> dict[str, Any]:
    """Its cost and bound are those of the model that it was given."""
    cost, status = None, "infeasible" if found.bound == math.inf else "unknown"
    if found.solution is not None:
        cost = float(model.milp.cost @ found.solution)
        is_proved = cost - found.bound <= OPTIMAL_GAP * cost + _ROUNDING * min(size, cost or size)
        status = "optimal" if is_proved else "feasible"
    is_cut_short = is_late and status in ("feasible", "unknown")
    return {
        "solver": solver,
        "status": status,
        "cost": cost,
        "bound": float(found.bound) if math.isfinite(found.bound) else None,
        "nodes": int(found.nodes),
        "seconds": round(found.seconds, 6),
        "stop": TIME_LIMIT if is_cut_short else found.stop.lower(),
        "variables": model.milp.matrix.shape[1],
        "rows": model.milp.matrix.shape[0],
        "formulation": model.counts,
        "is_true_model": model.caveat is None,
    }


def _gave_up(exact: dict[str, Any]) -> str:
    cause = f"{SOLVER_TITLES[exact['solver']]} stopped ({exact['stop']})"
    cause = "time ran out" if exact["stop"] == TIME_LIMIT else cause
    return f"{cause} before a feasible plan was found"


def _infeasible(task: Task) -> NoPlan:
    """What it means that the model is."""
    if (ceiling := task.known.ceiling) < math.inf:
        message = (
            f"no plan that keeps the model's rows costs at most fix_above = {ceiling:.10g}; "
            "raise it, or leave it out"
        )
        return NoPlan("unknown", message, EFFORT_SPENT)
    message = "no plan keeps both the rules and the added rows" * bool(task.rows)
    return INFEASIBLE._replace(message=message)


def _costs(problem: Problem, plans: Plans, allowance: Allowance) -> dict[str, PlanCost]:
    """Where they have to be sampled, it is on the same days."""
    sampling = Sampling(stream(allowance.config.seed, COMPARE), _COMPARE_SAMPLES, _COMPARE_SAMPLES)
    budget = allowance.deadline.budget(0)
    return {key: cost_with(problem, plan, sampling, budget) for key, plan in plans.items()}


def _for_json(value: Any) -> Any:
    """JSON has no infinity."""
    return str(value) if value in (math.inf, -math.inf) else value
