"""The search for unit demand, on each site's exact distribution of load."""

import math

import numpy as np

from rounding.costing.plan_cost import CALIBRATE, stream
from rounding.methods.calibration import sample_slopes
from rounding.model.problem import PlanArrays, Problem, copy_of
from rounding.prices.loads.model import build_load_model
from rounding.prices.loads.reassignment import anneal
from rounding.prices.loads.siting import complete_plan, search_sites
from rounding.prices.search import PlanSearch
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Deadline

_ANNEALING_HEAT, _SITING_HEAT = 0.2, 0.5  # in units of a typical cost
_TRIES_PER_CHANGE = 3  # of one site for another, before the search gives up
_CALIBRATION_PART = 4  # of the samples that compare plans


class LoadSearch(PlanSearch):
    def __init__(self, problem: Problem, *, seed: int, samples: int, work: float) -> None:
        super().__init__(problem, seed=seed, samples=samples, work=work)
        self.model = build_load_model(problem, self._slopes)
        self._current, self._current_cost = self.plan, math.inf  # the best in the model

    def start_from(self, plan: PlanArrays, deadline: Deadline, *, drop: bool = False) -> bool:
        plan = copy_of(plan)
        with self._spending(deadline, self._descent_work) as budget:
            cost = complete_plan(self.model, plan, drop=drop, budget=budget)
        self._carry_on(plan, cost, deadline)
        return cost < math.inf

    def _carry_on(self, plan: PlanArrays, cost: float, deadline: Deadline) -> None:
        if cost < self._current_cost:
            self._current, self._current_cost = plan, cost
            self.consider(plan, deadline)

    def calibrate(self, deadline: Deadline) -> None:
        if not (self._has_transfers and deadline.seconds_left()):
            return
        seed = stream(self._seed, CALIBRATE) + (self._calibrations << 40)
        samples = self._sampling.samples // _CALIBRATION_PART
        with self._spending(deadline) as budget:
            slopes = sample_slopes(
                self._problem, self._routes, self._current, seed, samples, budget
            )
        self._average_slopes(slopes)
        self.model, self._current_cost = build_load_model(self._problem, self._slopes), math.inf
        self.start_from(self.plan, deadline)

    def change_sites(self, doubt: Floats, unit: float, work: float, deadline: Deadline) -> None:
        plan, heat = copy_of(self._current), _SITING_HEAT * unit
        closed, opened = (np.count_nonzero(doubt[side][plan.is_open == side]) for side in range(2))
        patience = int(_TRIES_PER_CHANGE * (closed + 1) * (opened + 1))
        with self._spending(deadline, work) as budget:
            cost = search_sites(self.model, plan, doubt, heat, patience, self._next_seed(), budget)
        self._carry_on(plan, cost, deadline)

    def anneal(self, unit: float, work: float, deadline: Deadline, *, heat: float = 1.0) -> None:
        plan, heat = copy_of(self._current), heat * _ANNEALING_HEAT * unit
        with self._spending(deadline, work + self._descent_work) as budget:
            cost = anneal(self.model, plan, heat, work, self._next_seed(), budget)
        self._carry_on(plan, cost, deadline)
