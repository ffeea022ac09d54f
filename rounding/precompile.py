"""Compile kernels together at the first use, so that no later run stops for one it meets late."""

import os
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rounding.bound.daily_relaxation import DailyRelaxation
from rounding.bound.merged_relaxation import MergedRelaxation
from rounding.bound.minorant import Minorant
from rounding.bound.nodes import Node, Relaxation, Temper
from rounding.bound.packing_bound import build_packing_model
from rounding.bound.price_bound import propagate
from rounding.costing.days import day_flows
from rounding.costing.loads import request_chances
from rounding.costing.plan_cost import cost_plan
from rounding.count_solver import CountSolver, start_together
from rounding.day_search import DaySearch
from rounding.first_pass import Start
from rounding.model.count_model import build_count_model
from rounding.model.lane import START, Ascent
from rounding.model.load_model import build_load_model
from rounding.model.problem import PlanArrays, Problem, make_problem
from rounding.model.rules import is_feasible
from rounding.model.sinks import find_routes
from rounding.packing_tree import PackingTree
from rounding.runtime.budget import Deadline
from rounding.runtime.cache import delete_unused, key_of, load, store
from rounding.runtime.jit import FOLDER
from rounding.runtime.numba_hooks import code_key
from rounding.search.calibration import sample_slopes, slopes_on_days
from rounding.search.enumeration import enumerate_if_few, enumerate_plans
from rounding.search.exchange import exchange_customers
from rounding.search.reassignment import anneal
from rounding.search.siting import complete_plan, search_sites

_LOCK = threading.Lock()


def compile_all_once() -> None:
    """All but the price relaxation's, which many users never need."""
    _compile_once("counts")


def compile_price_kernels_once() -> None:
    _compile_once("prices")


def compile_amount_kernels_once() -> None:
    """What a demand or a history needs beyond the price relaxation's."""
    _compile_once("amounts")


@cache
def _compile_once(group: str) -> None:
    """With no cache to fill, this does nothing, and each kernel compiles when it is needed."""
    with _LOCK:
        marker = FOLDER and FOLDER / f"complete-{key_of(code_key(Path(__file__)), group)}"
        if marker is None or load(marker, len) is not None:
            return
        (ours, helpers), helper = _HALVES[group], _start_helper(group)
        try:
            ours()
            if helper:
                helper.wait()
        finally:
            if helper:
                helper.kill()
        helpers()
        delete_unused()
        store(marker, bytes)


def _start_helper(group: str) -> subprocess.Popen[bytes] | None:
    """Numba compiles on one core per process."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, group],
            env=os.environ
            | {
                "PYTHONPATH": os.pathsep.join(
                    [str(Path(__file__).parent.parent), *filter(None, sys.path)]
                )
            },
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:  # this process then compiles its part too
        return None


def _example(*, is_paper: bool = True, **more: Any) -> tuple[Problem, PlanArrays]:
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


def _run_search_kernels() -> None:
    (problem, plan), never = _example(), Deadline.never()
    start_together([problem], [Start.at(plan)], work=1.0, gap=0.0, use_picks=True, deadline=never)
    solver = CountSolver(build_count_model(problem), never)
    solver.adopt(plan)
    solver.perturb(1.0, 0, never)
    solver.raise_bound(1.0, 0.0, never, branch=True)


def _run_other_kernels() -> None:
    problem, plan = _example()
    budget, slopes = Deadline.never().budget(1e6), np.zeros((2, 3))
    is_feasible(problem, plan)
    for is_paper in True, False:
        cost_plan(*_example(is_paper=is_paper), seed=0, max_samples=1)
    model = build_count_model(problem)
    day_flows(problem, model.routes, plan, np.ones(2))
    request_chances(problem, plan)
    sample_slopes(problem, model.routes, plan, 0, 1, budget)
    exchange_customers(problem, model.routes, plan, slopes, 1e-9, budget)
    enumerate_plans(problem, model.routes, plan, budget)
    Minorant(problem, model, slopes, plan).model()


def _run_load_search_kernels() -> None:
    (problem, plan), never = _example(is_paper=False), Deadline.never()
    model = build_load_model(problem, np.zeros((2, 3)))
    complete_plan(model, plan, drop=True, budget=never.budget(1))
    search_sites(model, plan, np.ones((2, 2)), 1.0, 1, 0, never.budget(1))


def _run_price_bound_kernels() -> None:
    problem, plan = _example(is_paper=False)
    node = _absorb_a_lane(MergedRelaxation(problem, 10.0, 2))
    propagate(node.domain, np.empty(2, np.int64))
    model = build_load_model(problem, np.zeros((2, 3)))
    anneal(model, plan, 1.0, 1.0, 0, Deadline.never().budget(1))


def _run_day_search_kernels() -> None:
    (problem, plan), never = _example(is_paper=False, demand=np.full(2, 0.5)), Deadline.never()
    search = DaySearch(problem, seed=0, samples=2, work=1.0)
    search.start_from_feasible(plan, never)
    routes = find_routes(problem.sites, problem.transfer_cost)
    slopes_on_days(problem.sites, routes, plan.is_open, np.ones((1, 2)))
    enumerate_if_few(problem, 1e6, never)


def _run_day_bound_kernels() -> None:
    problem, _ = _example(is_paper=False, history=np.full((1, 2), 0.5))
    relaxation = DailyRelaxation(problem, problem.covered, 10.0, 2)
    node = _absorb_a_lane(relaxation)
    tree = PackingTree(relaxation, steps=0, cutoff=lambda: 10.0, exact_cost=lambda _: 10.0)
    tree.plant(build_packing_model(problem), node, Deadline.never())


def _absorb_a_lane(relaxation: Relaxation) -> Node:
    node = relaxation.root(np.ones(2), 1.0)
    lane, days = relaxation.lane_of(node, Temper(1, 1, 1))
    relaxation.absorb(node, days, Ascent(lane.prices[START], node.assignment, node.is_open), 10.0)
    return node


_HALVES = {
    "counts": (_run_search_kernels, _run_other_kernels),
    "prices": (_run_load_search_kernels, _run_price_bound_kernels),
    "amounts": (_run_day_search_kernels, _run_day_bound_kernels),
}

if __name__ == "__main__":
    _HALVES[sys.argv[1]][1]()
