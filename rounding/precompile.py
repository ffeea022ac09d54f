"""Compile every kernel at the first use, so that no later run stops for one that it meets late."""

import os
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import numpy as np

from rounding.bound.minorant import Minorant
from rounding.costing.days import day_flows, request_chances
from rounding.costing.plan_cost import cost_plan
from rounding.count_solver import CountSolver, start_together
from rounding.first_pass import Start
from rounding.model.count_model import build_count_model
from rounding.model.problem import PlanArrays, Problem, make_problem
from rounding.model.rules import is_feasible
from rounding.runtime.budget import Deadline
from rounding.runtime.cache import delete_unused, load, store
from rounding.runtime.jit import FOLDER
from rounding.runtime.numba_hooks import code_key
from rounding.search.calibration import sample_slopes
from rounding.search.enumeration import enumerate_plans
from rounding.search.exchange import exchange_customers

_LOCK = threading.Lock()


@cache
def compile_all_once() -> None:
    """With no cache to fill, this does nothing, and each kernel compiles when it is needed."""
    with _LOCK:
        marker = FOLDER and FOLDER / f"complete-{code_key(Path(__file__))}"
        if marker is None or load(marker, len) is not None:
            return
        helper = _start_helper()  # Numba compiles on one core per process
        try:
            _run_search_kernels()
            if helper:
                helper.wait()
        finally:
            if helper:
                helper.kill()
        _run_other_kernels()
        delete_unused()
        store(marker, bytes)


def _start_helper() -> subprocess.Popen[bytes] | None:
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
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


def _example(*, is_paper: bool = True) -> tuple[Problem, PlanArrays]:
    problem = make_problem(
        allocation_cost=np.ones((2, 2)),
        service_cost=np.ones((2, 2)),
        transfer_cost=np.ones((2, 2)),
        probability=np.array([0.4, 0.6]),
        requests=np.ones(2, bool) if is_paper else None,
        capacity=1,
        subsource_capacity=0,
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
    day_flows(problem, model.routes, plan, np.ones(2, bool))
    request_chances(problem, plan)
    sample_slopes(problem, model.routes, plan, 0, 1, budget)
    exchange_customers(problem, model.routes, plan, slopes, 1e-9, budget)
    enumerate_plans(problem, model.routes, plan, budget)
    Minorant(problem, model, slopes, plan).model()


if __name__ == "__main__":
    _run_other_kernels()
