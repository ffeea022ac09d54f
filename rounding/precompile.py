"""Compile every kernel at the first use, so that no later run stops for one that it meets late."""

import contextlib
import os
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import numpy as np

from rounding.bound.minorant import Minorant
from rounding.budget import Deadline
from rounding.count_model import build_count_model
from rounding.count_solver import CountSolver, start_together
from rounding.feasibility import is_feasible
from rounding.first_pass import Start
from rounding.jit import FOLDER
from rounding.pricing.price import price
from rounding.pricing.scenarios import day_flows
from rounding.problem import SITE, Plan, Problem
from rounding.uncertain.calibration import sample_slopes
from rounding.uncertain.enumeration import enumerate_plans
from rounding.uncertain.exchange import exchange_customers

_LOCK = threading.Lock()


@cache
def compile_all_once() -> None:
    """With no cache to fill, this does nothing, and each kernel compiles when it is needed."""
    with _LOCK:
        if FOLDER is None or (FOLDER / "complete").exists():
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
        with contextlib.suppress(OSError):
            (FOLDER / "complete").touch()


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
    except OSError:
        return None


def _example() -> tuple[Problem, Plan]:
    """Its arrays have the types of a real problem's, down to which of them are read-only."""
    sites, costs, probability = np.zeros(2, SITE), np.ones((2, 2)), np.array([0.4, 0.6])
    sites["capacity"] = 1
    costs.flags.writeable = probability.flags.writeable = False
    problem = Problem(
        sites, costs.copy(), costs, costs, costs, probability, np.ones(2, np.int64), True, True
    )
    return problem, Plan(np.ones(2, bool), np.arange(2))


def _run_search_kernels() -> None:
    problem, plan = _example()
    start_together([problem], [Start.at(plan)], 1.0, 0.0, True, Deadline.never())
    solver = CountSolver(build_count_model(problem, problem.probability), Deadline.never())
    solver.adopt(plan)
    solver.kick(1.0, 0, solver.deadline)
    solver.raise_bound(1.0, 0.0, True, solver.deadline)


def _run_other_kernels() -> None:
    problem, plan = _example()
    budget, slopes = Deadline.never().budget(1e6), np.zeros((2, 3))
    is_feasible(problem, plan)
    price(problem, plan, 0, 32)
    price(problem._replace(observed=False), plan._replace(assignment=np.zeros(2, np.int64)), 0, 32)
    day_flows(problem, plan, np.ones(2, bool))
    model = build_count_model(problem, problem.probability)
    sample_slopes(problem, model.routes, plan, 0, 1, budget)
    exchange_customers(problem, model.routes, plan, slopes, 1e-9, budget)
    enumerate_plans(problem, model.routes, plan, budget)
    Minorant(problem, model, slopes, plan).model()


if __name__ == "__main__":
    _run_other_kernels()
