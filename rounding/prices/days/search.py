"""The search for amounts, on known or sampled days. It keeps a plan for each set of sites."""

import math
from typing import NamedTuple

import numpy as np

from rounding.methods.calibration import days_to_search_on
from rounding.model.problem import PlanArrays, Problem, copy_of, known_days
from rounding.model.rules import is_feasible
from rounding.prices.days.model import build_day_model
from rounding.prices.days.reassignment import Annealing, pack
from rounding.prices.days.site_sets import fit_sites
from rounding.prices.days.true_descent import descend_truly
from rounding.prices.search import Found, PlanSearch
from rounding.runtime.budget import Deadline

_HEAT, _COOLING, _NEAR = 0.1, 0.05, 5
# With hard capacities no one setting suits every tightness, so each run draws from these ranges.
_HARD_HEATS, _RISES, _HARD_COOLING, _HARD_NEAR = (0.3, 1.2), (0.02, 0.2), 0.15, 11
_QUICK_WORK, _HARD_QUICK_WORK = 5000, 20_000  # per customer: tells which sites deserve more
_RETRY_SHARE, _LEAST_SHARE = 0.6, 0.25  # of the annealing: for unpacked sets, and for the others
_WORK_PER_RIVAL = 8  # quick runs
_FIRST_ROOM = 1.15  # the first plan's capacity, in mean loads
_GROWTH, _PERSISTENCE = 1.5, 4  # of each try's work; and the last one's, in descents
_RIVALS, _KEPT = 8, 64  # sets of sites
_CALL_WORK = 60_000


class _Unpacked(NamedTuple):
    """A set of sites for which no feasible assignment has been found."""

    cost: float  # of the last attempt's pairs and sites
    plan: PlanArrays
    work: float  # spent on it


class DaySearch(PlanSearch):
    def __init__(self, problem: Problem, *, seed: int, samples: int, work: float) -> None:
        super().__init__(problem, seed=seed, samples=samples, work=work)
        self._is_known = known_days(problem) is not None
        self._is_hard = bool(problem.sites["hard_capacity"].any())
        self._unpacked: dict[bytes, _Unpacked] = {}

    def _build_model(self) -> None:
        self._days = days_to_search_on(self._problem, self._sampling.samples, self._rng)
        self._model = build_day_model(self._problem, self._days, self._slopes)
        self._found: dict[bytes, Found] = {}

    @property
    def _quick_work(self) -> float:
        return (_HARD_QUICK_WORK if self._is_hard else _QUICK_WORK) * len(self.plan.assignment)

    def start_from(self, plan: PlanArrays, deadline: Deadline, *, drop: bool = False) -> bool:
        wanted = _FIRST_ROOM * self._problem.mean_demand.sum() if drop else None
        if drop and self._is_hard:
            wanted = _FIRST_ROOM * self._problem.covered.sum(axis=1).max()
        work = self._quick_work
        while (
            is_open := fit_sites(self._problem, self._pair_cost, plan.is_open, wanted)
        ) is not None:
            if self._pack(PlanArrays(is_open, plan.assignment), work, deadline).cost < math.inf:
                return True
            # A tight first plan comes far sooner by annealing than by CP-SAT.
            if not (drop and work < _PERSISTENCE * self._descent_work and deadline.seconds_left()):
                break
            wanted, work = None, _GROWTH * work
        return False

    def _reassign(self, plan: PlanArrays, deadline: Deadline) -> Found:
        found = self._pack(plan, self._quick_work, deadline)
        return found if found.cost == math.inf else self._found.get(plan.is_open.tobytes(), found)

    def _pack(self, plan: PlanArrays, work: float, deadline: Deadline, heat: float = 1.0) -> Found:
        plan = copy_of(plan)
        annealing = Annealing(heat * _HEAT, _COOLING, work, self._next_seed(), _NEAR, _RISES[1])
        if self._is_hard:
            hot, rise = np.exp(self._rng.uniform(*np.log([_HARD_HEATS, _RISES]).T)).tolist()
            annealing = annealing._replace(
                heat=heat * hot, cooling=_HARD_COOLING, near=_HARD_NEAR, rise=rise
            )
        with self._spending(deadline, work + self._descent_work) as budget:
            cost = pack(self._model, plan, annealing, budget)
        self.work_done += _CALL_WORK
        found, key = Found(cost, plan), plan.is_open.tobytes()
        if cost < (self._found[key].cost if key in self._found else math.inf):
            self._found[key] = self._keep(found, deadline)
            # The model misjudges transfers, and on known days the truth is cheap.
            if self._has_transfers and self._is_known and is_feasible(self._problem, plan):
                self.consider(plan, deadline)
        if len(self._found) > 2 * _KEPT:
            self._found = {each.plan.is_open.tobytes(): each for each in self._best(_KEPT)}
        self._note_attempt(plan, work)
        return found

    def _note_attempt(self, plan: PlanArrays, work: float) -> None:
        key = plan.is_open.tobytes()
        earlier = self._unpacked.pop(key, None)
        if (
            key not in self._found
            and plan.is_open[plan.assignment].all()
            and plan.assignment.min() >= 0
        ):
            cost = self._model.sites["fixed"] @ plan.is_open
            cost += self._model.customer_cost[
                np.arange(len(plan.assignment)), plan.assignment
            ].sum()
            if earlier:
                cost, work = min(cost, earlier.cost), work + earlier.work
            if cost < self._leader.cost:
                self._unpacked[key] = _Unpacked(cost, plan, work + _CALL_WORK)

    def _retry_unpacked(self, work: float, deadline: Deadline) -> None:
        """The tightest sets of sites are the cheapest, and the hardest to pack."""
        end = self.work_done + work
        while self._unpacked and self.work_done < end and deadline.seconds_left():
            best = max(
                self._unpacked.values(),
                key=lambda each: (self._leader.cost - each.cost) / each.work,
            )
            if best.cost >= self._leader.cost:
                self._unpacked.clear()
                return
            self._pack(best.plan, min(max(best.work, self._quick_work), work / 2), deadline)

    def _best(self, count: int) -> list[Found]:
        return sorted(self._found.values(), key=lambda found: found.cost)[:count]

    def calibrate(self, deadline: Deadline) -> None:
        """Sampled days are drawn afresh too, so that no plan gains by fitting their noise."""
        is_sampled = not self._is_known and self._model.amounts.size
        if (self._has_transfers or is_sampled) and deadline.seconds_left():
            plans = [self.plan] + [found.plan for found in self._best(_RIVALS)]
            self._renew_model(self.plan, self._days, deadline)
            for plan in plans:
                self._pack(plan, 0.0, deadline)

    def anneal(self, unit: float, work: float, deadline: Deadline, *, heat: float = 1.0) -> None:
        """Successive halving: ever fewer sets of sites get ever more of the work."""
        if heat > 1 and self._has_transfers:
            with self._spending(deadline, work) as budget:
                self.consider(
                    descend_truly(self._problem, self.plan, self._sampling, budget), deadline
                )
        began = self.work_done
        self._retry_unpacked(_RETRY_SHARE * work, deadline)
        work = max(work - (self.work_done - began), _LEAST_SHARE * work)
        rivals = min(
            len(self._found), _RIVALS, max(int(work / (_WORK_PER_RIVAL * self._quick_work)), 1)
        )
        rounds = rivals.bit_length()
        for done in range(rounds):
            for found in self._best(rivals >> done):
                self._pack(found.plan, work / rounds / (rivals >> done), deadline, heat)
                if self._has_transfers or not self._is_known:
                    best = self._found.get(found.plan.is_open.tobytes(), found)
                    self.consider(best.plan, deadline)
