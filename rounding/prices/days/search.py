"""The search for amounts, on known or sampled days. It keeps a plan for each set of sites."""

import math
from typing import NamedTuple

import numpy as np

from rounding.costing.amounts import stratified_requests
from rounding.costing.days import site_loads_on
from rounding.costing.plan_cost import CALIBRATE, stream
from rounding.methods.calibration import slopes_on_days
from rounding.model.problem import PlanArrays, Problem, copy_of, known_days
from rounding.model.rules import is_feasible, usable_pairs
from rounding.prices.days.model import build_day_model
from rounding.prices.days.reassignment import Annealing, pack
from rounding.prices.days.site_sets import allows_sites, fit_sites
from rounding.prices.days.true_descent import descend_truly
from rounding.prices.search import PlanSearch
from rounding.runtime.arrays import Flags, Floats
from rounding.runtime.budget import Deadline

_HEAT, _COOLING, _NEAR = 0.1, 0.05, 6
# With hard capacities no one setting suits every tightness, so each run draws from these ranges.
_HARD_HEATS, _RISES, _HARD_COOLING, _HARD_NEAR = (0.3, 1.2), (0.02, 0.2), 0.15, 12
_QUICK_WORK, _HARD_QUICK_WORK = 5000, 20_000  # per customer: tells which sites deserve more
_RETRY_SHARE, _LEAST_SHARE = 0.6, 0.25  # of the annealing: for unpacked sets, and for the others
_WORK_PER_RIVAL = 8  # quick runs
_FIRST_ROOM = 1.15  # the first plan's capacity, in mean loads
_GROWTH, _PERSISTENCE = 1.5, 4  # of each try's work; and the last one's, in descents
_RIVALS, _KEPT = 8, 64  # sets of sites
_ONLY_CLOSE, _ONLY_OPEN, _NEARBY_CHANCE, _AGAIN_CHANCE = 0.12, 0.24, 0.7, 0.25
_SITING_HEAT = 0.5
_TRIES_PER_CHANGE = 3
_CALL_WORK = 60_000
_MOST_SAMPLED = 2**22  # amounts


class _Found(NamedTuple):
    cost: float  # in the model
    plan: PlanArrays


class _Unpacked(NamedTuple):
    """A set of sites for which no feasible assignment has been found."""

    cost: float  # of the last attempt's pairs and sites
    plan: PlanArrays
    work: float  # spent on it


class DaySearch(PlanSearch):
    def __init__(self, problem: Problem, *, seed: int, samples: int, work: float) -> None:
        super().__init__(problem, seed=seed, samples=samples, work=work)
        self._rng = np.random.default_rng(stream(seed, CALIBRATE))
        self._known = known_days(problem)
        self._pair_cost = np.where(usable_pairs(problem), problem.pair_cost, np.inf)
        self._is_hard = bool(problem.sites["hard_capacity"].any())
        self._found: dict[bytes, _Found] = {}
        self._unpacked: dict[bytes, _Unpacked] = {}
        self._least = math.inf
        self._build_model()

    def _build_model(self) -> None:
        self._days = self._sample_days() if self._known is None else self._known
        self._model = build_day_model(self._problem, self._days, self._slopes)

    def _sample_days(self) -> Floats:
        p = self._problem.probability
        count = max(min(self._sampling.samples, _MOST_SAMPLED // len(p)), 2)
        return stratified_requests(p, count, self._rng) * self._problem.covered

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
            if self._pack(PlanArrays(is_open, plan.assignment), work, deadline) < math.inf:
                return True
            # A tight first plan comes far sooner by annealing than by CP-SAT.
            if not (drop and work < _PERSISTENCE * self._descent_work and deadline.seconds_left()):
                break
            wanted, work = None, _GROWTH * work
        return False

    def _pack(
        self,
        plan: PlanArrays,
        work: float,
        deadline: Deadline,
        heat: float = 1.0,
    ) -> float:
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
        self._keep(_Found(cost, plan), deadline)
        self._note_attempt(plan, work)
        return cost

    def _keep(self, found: _Found, deadline: Deadline) -> None:
        key = found.plan.is_open.tobytes()
        if found.cost >= (self._found[key].cost if key in self._found else math.inf):
            return
        self._found[key] = found
        may_be_best = found.cost < self._least or (self._has_transfers and self._known is not None)
        if may_be_best and is_feasible(self._problem, found.plan):
            self._least = min(self._least, found.cost)
            self.consider(found.plan, deadline)
        if len(self._found) > 2 * _KEPT:
            self._found = {each.plan.is_open.tobytes(): each for each in self._best(_KEPT)}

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
            if cost < self._least:
                self._unpacked[key] = _Unpacked(cost, plan, work + _CALL_WORK)

    def _retry_unpacked(self, work: float, deadline: Deadline) -> None:
        """The tightest sets of sites are the cheapest, and the hardest to pack."""
        end = self.work_done + work
        while self._unpacked and self.work_done < end and deadline.seconds_left():
            best = max(
                self._unpacked.values(), key=lambda each: (self._least - each.cost) / each.work
            )
            if best.cost >= self._least:
                self._unpacked.clear()
                return
            self._pack(best.plan, min(max(best.work, self._quick_work), work / 2), deadline)

    def _best(self, count: int) -> list[_Found]:
        return sorted(self._found.values(), key=lambda found: found.cost)[:count]

    def calibrate(self, deadline: Deadline) -> None:
        """Sampled days are drawn afresh too, so that no plan gains by fitting their noise."""
        is_sampled = self._known is None and self._model.amounts.size
        if not ((self._has_transfers or is_sampled) and deadline.seconds_left()):
            return
        if self._has_transfers:
            sites, loads = self._problem.sites, site_loads_on(self._days, self.plan)
            self._average_slopes(slopes_on_days(sites, self._routes, self.plan.is_open, loads))
            self.work_done += loads.size * (40 + len(sites))
        plans = [self.plan] + [found.plan for found in self._best(_RIVALS)]
        self._found, self._least = {}, math.inf
        self._build_model()
        for plan in plans:
            self._pack(plan, 0.0, deadline)

    def change_sites(self, doubt: Floats, unit: float, work: float, deadline: Deadline) -> None:
        (cost, plan), end = (
            self._best(1)[0] if self._found else (math.inf, self.plan),
            self.work_done + work,
        )
        closed, opened = (np.count_nonzero(doubt[side][plan.is_open == side]) for side in range(2))
        failures, patience = 0, _TRIES_PER_CHANGE * (closed + 1) * (opened + 1)
        tried = {plan.is_open.tobytes()}
        while failures < patience and self.work_done < end and deadline.seconds_left():
            is_open, least = plan.is_open.copy(), self._least
            self._change(is_open, plan, doubt)
            while self._rng.random() < _AGAIN_CHANCE:
                self._change(is_open, plan, doubt)
            failures, self.work_done = failures + 1, self.work_done + _CALL_WORK / 2
            if (key := is_open.tobytes()) in tried or not allows_sites(self._problem, is_open):
                continue
            tried.add(key)
            after = self._pack(PlanArrays(is_open, plan.assignment), self._quick_work, deadline)
            heat = _SITING_HEAT * unit * max(end - self.work_done, 0) / work
            if after < cost + heat * self._rng.exponential() and key in self._found:
                cost, plan = self._found[key]
            failures *= self._least >= least

    def _change(self, is_open: Flags, plan: PlanArrays, doubt: Floats) -> None:
        """Close a site, open one, or both; then often one that the new site competes with."""
        choice, rules, count = self._rng.random(), self._problem.rules[0], is_open.sum()
        if count == (rules.min_open_sites if choice < _ONLY_CLOSE else rules.max_open_sites):
            choice = 1.0
        to_open, to_close = doubt[0] * ~is_open, doubt[1] * is_open
        if choice > _ONLY_CLOSE and (new := self._draw(to_open)) is not None:
            is_open[new] = True
            if self._rng.random() < _NEARBY_CHANCE:
                now = self._pair_cost[plan.assignment, np.arange(len(plan.assignment))]
                to_close *= np.bincount(plan.assignment, self._pair_cost[new] < now, len(is_open))
        if not _ONLY_CLOSE < choice < _ONLY_OPEN and (old := self._draw(to_close)) is not None:
            is_open[old] = False

    def _draw(self, weights: Floats) -> int | None:
        sums = weights.cumsum()
        return int(sums.searchsorted(self._rng.random() * sums[-1], "right")) if sums[-1] else None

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
                if not self._is_exact:
                    self.consider(
                        self._found.get(found.plan.is_open.tobytes(), found).plan, deadline
                    )

    @property
    def _is_exact(self) -> bool:
        return self._known is not None and not self._has_transfers
