"""For differing probabilities, and for amounts: the price relaxation in JAX, then search."""

import math
from functools import partial

import numpy as np

from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.result import BOUND_ERRORS, EFFORT_SPENT, OPTIMAL_GAP, TIME_LIMIT
from jaxopt_cmfl.pipeline.count_engine import polish_gap, wants_polish
from jaxopt_cmfl.pipeline.engine import (
    COSTING_SHARE,
    Allowance,
    Answer,
    NoPlan,
    Outcome,
    why_stopped,
)
from jaxopt_cmfl.pipeline.feasibility import first_plan, nearest_to
from jaxopt_cmfl.pipeline.observer import Bounds, Observer
from jaxopt_cmfl.pipeline.run import Run
from rounding.costing.plan_cost import cost_plan
from rounding.methods.enumeration import enumerate_if_few
from rounding.model.domain import Domain
from rounding.model.load_rules import has_assignment_rules, has_chance_rule
from rounding.model.problem import UNPLACED, PlanArrays, Problem, Start, plainest_bound
from rounding.precompile import compiling_ahead
from rounding.prices.days.search import DaySearch
from rounding.prices.lane import Ascent, Lane
from rounding.prices.mending import search_for
from rounding.prices.parameters import SOLVER
from rounding.prices.search import PlanSearch
from rounding.prices.solver import (
    PriceSettings,
    PriceSolver,
    first_ascent_work,
    is_packing,
    search_unguided,
)
from rounding.prices.tree import Ascend

_CLOSED_GAP = OPTIMAL_GAP / 2  # leaves room for a sampled cost's error
_AMOUNTS_FACTOR, _PACKING_FACTOR = 2, 4  # times the work for unit demand
_DESCENT_SHARE = 0.15  # of the work, at most, for each
_REPAIR_PAIRS, _REPAIR_TIME_SHARE = 20_000, 0.25  # for a rounding, when there is a plan already
_REPAIR_EFFORT = 1.0
_FIRST_TIME_SHARE, _UNGUIDED_TIME_SHARE = 0.4, 0.6
_DIVERGED = "the optimizer made the prices infinite or NaN, so the lower bound may be weak"
_NAME = "prices"


def new_search(problem: Problem, config: Config, work: float) -> PlanSearch:
    return search_for(problem)(
        problem, seed=config.seed, samples=config.sampling.compare, work=_DESCENT_SHARE * work
    )


def solve_by_prices(
    problem: Problem,
    start: Start | None,
    allowance: Allowance,
    observer: Observer,
    ascend: Ascend | None = None,
) -> Outcome:
    """An engine. A batch gives it an `ascend` that waits for the lanes of other instances."""
    run, config, deadline = allowance.run, allowance.config, allowance.deadline
    prepare_prices(problem, run)

    def ascend_alone(lanes: list[Lane], steps: int) -> list[Ascent]:
        with observer.timing("relax"):
            return run.ascender.ascend(lanes, steps)

    work = _work_factor(problem) * config.search.work(problem.pair_cost.size)
    search = new_search(problem, config, work)
    with observer.following(lambda: Bounds(search.cost)):
        if no_plan := _find_first_plan(problem, start, search, allowance, observer):
            return no_plan._replace(engine=_NAME)
        if optimum := _plain_optimum(problem, search, work, allowance):
            return Answer(*optimum, engine=_NAME, stop=EFFORT_SPENT)
        if not deadline.share(1 - COSTING_SHARE).allows(first_ascent_work(problem, search.plan)):
            unguided = deadline.share((1 - COSTING_SHARE) * _UNGUIDED_TIME_SHARE)
            search_unguided(problem, search, work, unguided)
            return Answer(search.plan, engine=_NAME, stop=TIME_LIMIT)
        rest = allowance.share(1 - COSTING_SHARE)
        return _close_gap(problem, search, work, rest, observer, ascend or ascend_alone)


def prepare_prices(problem: Problem, run: Run) -> None:
    """Compile its kernels on all cores, unless they are in the cache."""
    with compiling_ahead("amounts" if search_for(problem) is DaySearch else "prices"):
        run.check_device()


def _work_factor(problem: Problem) -> float:
    if is_packing(problem) or has_assignment_rules(problem):
        return _PACKING_FACTOR
    return _AMOUNTS_FACTOR if problem.has_sizes else 1


def _find_first_plan(
    problem: Problem,
    start: Start | None,
    search: PlanSearch,
    allowance: Allowance,
    observer: Observer,
) -> NoPlan | None:
    """From the given plan, or greedily; and by a longer search where that breaks a rule."""
    (sites, customers), deadline = problem.pair_cost.shape, allowance.deadline
    if start and start.opened is not None:
        search.start_from_feasible(PlanArrays(start.opened, start.assignment), deadline)
        if allowance.is_region:
            return None
    everywhere = PlanArrays(np.ones(sites, bool), np.full(customers, UNPLACED))
    search.start_from(everywhere, deadline.share(_FIRST_TIME_SHARE), drop=True)
    if search.cost < math.inf:
        return None
    if isinstance(repaired := first_plan(problem, allowance, observer), NoPlan):
        return repaired
    search.start_from_feasible(repaired, deadline)
    return None


def _plain_optimum(
    problem: Problem, search: PlanSearch, work: float, allowance: Allowance
) -> tuple[PlanArrays, float] | None:
    """With its bound, where no relaxation is needed to prove it."""
    config = allowance.config
    if search.cost <= plainest_bound(problem):
        return search.plan, search.cost
    if len(problem.sites) == 1:  # there is no other plan
        cost = cost_plan(problem, search.plan, seed=config.seed, max_samples=config.sampling.report)
        return search.plan, cost.total - BOUND_ERRORS * cost.stderr
    return enumerate_if_few(problem, work, allowance.deadline)


def _close_gap(
    problem: Problem,
    search: PlanSearch,
    work: float,
    allowance: Allowance,
    observer: Observer,
    ascend: Ascend,
) -> Answer:
    config, deadline = allowance.config, allowance.deadline
    quick_work = (
        config.prices.share * _work_factor(problem) * config.search.work(SOLVER.quick_pairs)
    )
    settings = PriceSettings(
        work=config.prices.share * work,
        quick_work=quick_work,
        stop_gap=max(config.search.stop_gap, _CLOSED_GAP),
        steps=config.prices.steps if config.relaxation.starts else 0,
        keep_closing=config.prices.keep_closing,
        cpsat_effort=config.cpsat.effort,
        is_region=allowance.is_region,
        seed=config.seed,
    )
    repair = partial(_repaired, problem, allowance, observer)
    solver = PriceSolver(problem, search, settings, deadline, ascend, repair)
    with observer.following(lambda: Bounds(bound=solver.bound)):
        bound, core = solver.run(), solver.core if problem.has_sizes else None
    if core and is_packing(problem):
        bound = _polish(problem, search, core, bound, allowance, observer)
    return Answer(
        search.plan,
        bound,
        solver.prices,
        engine=f"{_NAME} and picks" if solver.has_picks else _NAME,
        stop=why_stopped(search.cost, bound, settings.stop_gap, deadline),
        caveats=(_DIVERGED,) * solver.has_diverged,
        core=core,
    )


def _repaired(
    problem: Problem, allowance: Allowance, observer: Observer, rounding: PlanArrays
) -> PlanArrays | None:
    is_slow = np.isfinite(problem.pair_cost).sum() > _REPAIR_PAIRS or has_chance_rule(problem)
    if allowance.config.cpsat.effort == 0 or is_slow:
        return None
    brief = allowance.deadline.share(_REPAIR_TIME_SHARE)
    repaired = nearest_to(problem, rounding, brief, observer, _REPAIR_EFFORT)
    return None if isinstance(repaired, NoPlan) else repaired


def _polish(
    problem: Problem,
    search: PlanSearch,
    core: Domain,
    bound: float,
    allowance: Allowance,
    observer: Observer,
) -> float:
    config, deadline = allowance.config, allowance.deadline
    is_small = core.allowed.sum() <= config.cpsat.max_pairs
    if not (is_small and wants_polish(config, search.cost, bound, deadline)):
        return bound
    with observer.timing("cp-sat"):
        from rounding.polish import polish_packing  # OR-Tools is slow to import

        gap, effort, seed = polish_gap(config), config.cpsat.effort, config.seed
        found = polish_packing(problem, search, core, deadline, gap=gap, effort=effort, seed=seed)
    return max(bound, found)
