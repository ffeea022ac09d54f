"""The search on loads, with its transfer prices kept in step with the true cost."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import CALIBRATE, COMPARE, PlanCost, cost_with, stream
from rounding.model.load_model import IN_EXCESS, build_load_model, with_transfer_slopes
from rounding.model.problem import PlanArrays, Problem, total_capacities
from rounding.model.sinks import find_routes
from rounding.runtime.arrays import Flags, Floats
from rounding.runtime.budget import Budget, Deadline
from rounding.search.calibration import sample_slopes
from rounding.search.loading import UNPLACED
from rounding.search.reassignment import anneal
from rounding.search.siting import complete_plan, search_sites

_ANNEALING_HEAT, _SITING_HEAT = 0.2, 0.5  # in units of a typical cost
_LEAST_WORK = 1e7
_TRIES_PER_CHANGE = 3  # of one site for another, before the search gives up
_CALIBRATION_PART = 4  # of the samples that compare plans
_TYPICAL_SINK = 3  # before any calibration, excess is taken to go this far down the list


class PlanSearch:
    """`plan` is the best by true cost, estimated on common random numbers."""

    def __init__(self, problem: Problem, *, seed: int, samples: int, work: float) -> None:
        """`work` is the most that one descent may take."""
        self._problem, self._seed, self._descent_work = problem, seed, max(work, _LEAST_WORK)
        self._sampling = Sampling(stream(seed, COMPARE), samples, samples)
        self._routes = routes = find_routes(problem.sites, problem.transfer_cost)
        sites, customers = problem.pair_cost.shape
        self._has_transfers = sites > 1 and total_capacities(problem.sites).min() < customers
        self._slopes = np.zeros((sites, IN_EXCESS + 1))
        if self._has_transfers:
            sink = routes.order[:, min(_TYPICAL_SINK, routes.order.shape[1] - 1)]
            self._slopes[:, IN_EXCESS] = routes.cost[np.arange(sites), sink]
        self.model = build_load_model(problem, self._slopes)
        self._costs: dict[bytes, PlanCost] = {}
        self._rounded: set[bytes] = set()
        self._calibrations = self._runs = 0
        self.plan = self._current = PlanArrays(np.zeros(sites, bool), np.full(customers, UNPLACED))
        self.cost = self._current_cost = math.inf  # the second is in the model
        self.work_done = 0.0

    @contextmanager
    def _spending(self, deadline: Deadline, work: float = 0.0) -> Iterator[Budget]:
        budget = deadline.budget(work)
        yield budget
        self.work_done += work - budget.work_left[0]

    def consider(self, plan: PlanArrays, deadline: Deadline) -> PlanCost:
        """Keep a feasible plan if it is the best so far."""
        key = plan.assignment.tobytes() + plan.is_open.tobytes()
        if key not in self._costs:
            with self._spending(deadline) as budget:
                self._costs[key] = cost_with(self._problem, plan, self._sampling, budget)
        if (cost := self._costs[key]).total < self.cost:
            self.plan, self.cost = _copy_of(plan), cost.total
        return cost

    def start_from(self, plan: PlanArrays, deadline: Deadline, *, drop: bool = False) -> bool:
        """Complete any plan, and carry on from it if it is the best. False if a rule is broken."""
        plan = _copy_of(plan)
        with self._spending(deadline, self._descent_work) as budget:
            cost = complete_plan(self.model, plan, drop=drop, budget=budget)
        self._carry_on(plan, cost, deadline)
        return cost < math.inf

    def start_from_feasible(self, plan: PlanArrays, deadline: Deadline) -> None:
        self.consider(plan, deadline)
        self.start_from(plan, deadline)

    def _carry_on(self, plan: PlanArrays, cost: float, deadline: Deadline) -> None:
        if cost < self._current_cost:
            self._current, self._current_cost = plan, cost
            self.consider(plan, deadline)

    def round(self, is_open: Flags, weights: Any, deadline: Deadline) -> PlanArrays | None:
        """Start from these sites, once, with each customer where its soft assignment is largest.

        Returns that start if greedy steps cannot make it feasible.
        """
        if is_open.tobytes() in self._rounded:
            return None
        self._rounded.add(is_open.tobytes())
        weights = weights * is_open[:, None]
        assignment = np.where(weights.max(axis=0) > 0.5, weights.argmax(axis=0), UNPLACED)
        plan = PlanArrays(is_open, assignment)
        return None if self.start_from(plan, deadline) else plan

    def calibrate(self, deadline: Deadline) -> None:
        """Price transfers by sampled days near the current plan. Averaging damps the overshoot."""
        if not (self._has_transfers and deadline.seconds_left()):
            return
        seed = stream(self._seed, CALIBRATE) + (self._calibrations << 40)
        samples = self._sampling.samples // _CALIBRATION_PART
        with self._spending(deadline) as budget:
            slopes = sample_slopes(
                self._problem, self._routes, self._current, seed, samples, budget
            )
        self._calibrations += 1
        self._slopes += (slopes - self._slopes) * 2 / (self._calibrations + 1)
        self.model, self._current_cost = with_transfer_slopes(self.model, self._slopes), math.inf
        self.start_from(self.plan, deadline)

    def change_sites(self, doubt: Floats, unit: float, work: float, deadline: Deadline) -> None:
        plan, heat = _copy_of(self._current), _SITING_HEAT * unit
        closed, opened = (np.count_nonzero(doubt[side][plan.is_open == side]) for side in range(2))
        patience = int(_TRIES_PER_CHANGE * (closed + 1) * (opened + 1))
        with self._spending(deadline, work) as budget:
            cost = search_sites(self.model, plan, doubt, heat, patience, self._next_seed(), budget)
        self._carry_on(plan, cost, deadline)

    def anneal(self, unit: float, work: float, deadline: Deadline) -> None:
        plan, heat = _copy_of(self._current), _ANNEALING_HEAT * unit
        with self._spending(deadline, work + self._descent_work) as budget:
            cost = anneal(self.model, plan, heat, work, self._next_seed(), budget)
        self._carry_on(plan, cost, deadline)

    def _next_seed(self) -> int:
        self._runs += 1
        return self._seed + (self._runs << 32)


def _copy_of(plan: PlanArrays) -> PlanArrays:
    return PlanArrays(plan.is_open.copy(), plan.assignment.copy())
