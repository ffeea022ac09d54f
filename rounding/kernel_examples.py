"""Calls of every kernel with the types that a solve gives it, in parts that compile apart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rounding.costing.days import day_flows
from rounding.costing.loads import request_chances
from rounding.costing.plan_cost import cost_plan
from rounding.counts.bound.minorant import Minorant
from rounding.counts.large_sites.annealing import anneal_openings
from rounding.counts.large_sites.tree import branch_on_sites, new_nodes, new_relaxed, relax_root
from rounding.counts.large_sites.uncapacitated import make_uncapacitated
from rounding.counts.model import build_count_model
from rounding.counts.search.exchange import exchange_customers
from rounding.counts.solver import CountSolver, core_below, start_together
from rounding.methods.calibration import sample_slopes, slopes_on_days
from rounding.methods.enumeration import enumerate_if_few, enumerate_plans
from rounding.model.problem import PlanArrays, Problem, Start, make_problem
from rounding.model.rules import is_feasible
from rounding.model.sinks import find_routes
from rounding.prices.bound.certificate import propagate
from rounding.prices.bound.daily_relaxation import DailyRelaxation
from rounding.prices.bound.merged_relaxation import MergedRelaxation
from rounding.prices.bound.relaxation import Node, Relaxation, Temper
from rounding.prices.days.search import DaySearch
from rounding.prices.lane import START, Ascent
from rounding.prices.loads.model import build_load_model
from rounding.prices.loads.reassignment import anneal
from rounding.prices.loads.siting import complete_plan, search_sites
from rounding.prices.packing.bound import build_packing_model
from rounding.prices.packing.tree import PackingTree
from rounding.runtime.budget import Deadline

_NEVER = Deadline.never()


def _example(*, is_paper: bool = False, **more: Any) -> tuple[Problem, PlanArrays]:
    problem = make_problem(
        allocation_cost=np.ones((2, 2)),
        service_cost=np.ones((2, 2)),
        transfer_cost=np.ones((2, 2)),
        probability=np.array([0.4, 0.6]),
        requests=np.ones(2, bool) if is_paper else None,
        capacity=1,
        subsource_capacity=0,
        **more,
    )
    return problem, PlanArrays(np.ones(2, bool), np.zeros(2, np.int64))


def _count_search() -> CountSolver:
    problem, plan = _example()
    solver = CountSolver(build_count_model(problem), _NEVER)
    solver.adopt(plan)
    return solver


def _first_pass() -> None:
    problem, plan = _example()
    start_together([problem], [Start.at(plan)], work=1.0, gap=0.0, use_picks=True, deadline=_NEVER)


def _count_tree() -> None:
    problem, _ = _example()
    core_below(build_count_model(problem), np.zeros(7), 10.0, 1.0, _NEVER)


def _paper_cost() -> None:
    is_feasible(*_example())
    cost_plan(*_example(is_paper=True), seed=0, max_samples=1)
    request_chances(*_example())


def _expected_cost() -> None:
    problem, plan = _example()
    routes = find_routes(problem.sites, problem.transfer_cost)
    cost_plan(problem, plan, seed=0, max_samples=1)
    sample_slopes(problem, routes, plan, 0, 1, _NEVER.budget(1e6))


def _perturbation() -> None:
    _count_search().perturb(1.0, 0, _NEVER)


def _large_sites() -> None:
    problem, is_open = make_uncapacitated(0.0, np.ones(2), np.ones(2), np.eye(2)), np.ones(2, bool)
    relaxed, budget = new_relaxed(problem, np.ones(2)), _NEVER.budget(1)
    relax_root(problem, relaxed, budget)
    branch_on_sites(problem, relaxed, new_nodes(2, 3), 1.0, np.zeros(1), budget)
    anneal_openings(problem, np.arange(2), is_open, 1.0, 1, 0, budget)


def _refinement() -> None:
    (problem, plan), slopes = _example(), np.zeros((2, 3))
    model, budget = build_count_model(problem), _NEVER.budget(1e6)
    exchange_customers(problem, model.routes, plan, slopes, 1e-9, budget)
    enumerate_plans(problem, model.routes, plan, budget)
    Minorant(problem, model, slopes, plan).model()


def _analysis() -> None:
    problem, plan = _example()
    day_flows(problem, find_routes(problem.sites, problem.transfer_cost), plan, np.ones(2))


def _load_search() -> None:
    problem, plan = _example()
    model = build_load_model(problem, np.zeros((2, 3)))
    complete_plan(model, plan, drop=True, budget=_NEVER.budget(1))
    search_sites(model, plan, np.ones((2, 2)), 1.0, 1, 0, _NEVER.budget(1))
    anneal(model, plan, 1.0, 1.0, 0, _NEVER.budget(1))


def _merged_bound() -> None:
    node = _absorb_a_lane(MergedRelaxation(_example()[0], 10.0, 2))
    propagate(node.domain, np.empty(2, np.int64))


def _day_search() -> None:
    problem, plan = _example(history=np.full((1, 2), 0.5))
    DaySearch(problem, seed=0, samples=2, work=1.0).start_from_feasible(plan, _NEVER)


def _daily_bound() -> tuple[DailyRelaxation, Node]:
    problem, plan = _example(history=np.full((1, 2), 0.5))
    relaxation = DailyRelaxation(problem, problem.covered, 10.0, 2)
    node = _absorb_a_lane(relaxation)
    propagate(node.domain, np.empty(2, np.int64))
    routes = find_routes(problem.sites, problem.transfer_cost)
    slopes_on_days(problem.sites, routes, plan.is_open, np.ones((1, 2)))
    return relaxation, node


def _day_cost() -> None:
    problem, plan = _example(history=np.full((1, 2), 0.5))
    is_feasible(problem, plan)
    cost_plan(problem, plan, seed=0, max_samples=1)


def _packing() -> None:
    (relaxation, node), problem = _daily_bound(), _example(history=np.full((1, 2), 0.5))[0]
    tree = PackingTree(relaxation, steps=0, cutoff=lambda: 10.0, exact_cost=lambda _: 10.0)
    tree.plant(build_packing_model(problem), node, _NEVER)


def _uncertain_amounts() -> None:
    problem, plan = _example(demand=np.full(2, 0.5))
    cost_plan(problem, plan, seed=0, max_samples=1)
    enumerate_if_few(problem, 1e6, _NEVER)


def _absorb_a_lane(relaxation: Relaxation) -> Node:
    node = relaxation.root(np.ones(2), 1.0)
    lane, days = relaxation.lane_of(node, Temper(1, 1, 1))
    relaxation.absorb(node, days, Ascent(lane.prices[START], node.assignment, node.is_open), 10.0)
    return node


Parts = tuple[Callable[[], object], ...]

# What nearly every solve of a kind needs; the rest compiles when met. Long parts come first, but
# the tree starts with the same functions as the search, and would only wait for them.
_COUNTS: Parts = (_count_search, _paper_cost, _count_tree, _first_pass)
_PRICES: Parts = (_load_search, _merged_bound, _expected_cost, _paper_cost)
_AMOUNTS: Parts = (_day_search, _daily_bound, _day_cost)
_RARER: Parts = (_perturbation, _large_sites, _refinement, _packing, _uncertain_amounts, _analysis)
GROUPS: dict[str, Parts] = {
    "counts": _COUNTS,
    "prices": _PRICES,
    "amounts": _AMOUNTS,
    "all": tuple(dict.fromkeys(_COUNTS + _PRICES + _AMOUNTS + _RARER)),
}
