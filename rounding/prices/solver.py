"""Relax, round, search and branch on one problem, sharing a budget of work between them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import cost_with
from rounding.methods.best_plan import MARGIN, is_within
from rounding.model.domain import Domain
from rounding.model.problem import PlanArrays, Problem, known_days, total_capacities
from rounding.model.rules import is_feasible
from rounding.prices.bound.daily_relaxation import DailyRelaxation
from rounding.prices.bound.merged_relaxation import MergedRelaxation
from rounding.prices.bound.relaxation import Node, Relaxation
from rounding.prices.parameters import RELAXATION, SEARCH, SOLVER, TREE
from rounding.prices.search import PlanSearch
from rounding.prices.tree import Ascending, PriceTree
from rounding.runtime.arrays import Flags, Floats
from rounding.runtime.budget import Deadline


class PriceSettings(NamedTuple):
    work: float
    stop_gap: float
    steps: int
    keep_closing: bool  # branch on pairs too, and use all of a time limit


class Fallbacks(NamedTuple):
    repair: Callable[[PlanArrays], PlanArrays | None]  # for a rounding that breaks a rule
    by_counts: Callable[[], tuple[PlanArrays, float]]  # a plan and a bound, from whole customers


def relaxation_of(problem: Problem, cost: float, open_sites: int) -> Relaxation:
    if problem.has_sizes and (days := known_days(problem)) is not None:
        return DailyRelaxation(problem, days, cost, open_sites)
    return MergedRelaxation(problem, cost, open_sites)


class PriceSolver:
    def __init__(
        self,
        problem: Problem,
        search: PlanSearch,
        settings: PriceSettings,
        deadline: Deadline,
        fallbacks: Fallbacks,
    ) -> None:
        """`search` has a feasible plan."""
        self._problem, self._search, self._fallbacks = problem, search, fallbacks
        self._earlier_bound = -math.inf
        self.latest_bound = -math.inf  # for other threads; the tree's own is wrong during a split
        self.core: Domain | None = None  # holds every plan that is better than the search's
        self._settings, self._deadline = settings, deadline
        self._set_scale()

    @property
    def has_diverged(self) -> bool:
        return self._relaxation.has_diverged

    def _set_scale(self) -> None:
        search, steps = self._search, self._settings.steps
        self._relaxation = relaxation_of(self._problem, search.cost, int(search.plan.is_open.sum()))
        self._tree = PriceTree(
            self._relaxation, steps=steps, cutoff=self._cutoff, exact_cost=self._exact_cost
        )

    def run(self) -> Ascending:
        """Improve the search's plan, and return a bound."""
        deadline = self._deadline
        root = yield from self._relax_at_scale()
        tree = self._tree
        if not self._is_done() and self._gains_by_splitting_customers():
            plan, self._earlier_bound = self._fallbacks.by_counts()
            self._search.start_from_feasible(plan, deadline)
        work = self._settings.work
        if not self._problem.is_history:
            work *= min(self._problem.pair_cost.size / SOLVER.easy_pairs, 1) ** SOLVER.easy_power
        work = max(work - tree.work_done, SOLVER.least_after_root * work)
        while not self._is_done():
            work = deadline.affordable(work)
            yield from self._one_pass(root, work)
            if not self._keeps_closing():
                break
            work = max(2 * work, self._tree.work_per_split)
        return self._bound

    def _relax_at_scale(self) -> Ascending:
        root = yield from self._relax_and_round()
        # Steps and temperatures follow the first plan's cost, which may have been far too high.
        while not self._is_done():
            unit = self._relaxation.unit_for(self._search.cost)
            if unit >= SOLVER.rescale_below * self._relaxation.unit:
                break
            self._set_scale()
            root = yield from self._relax_and_round()
        return root

    def _keeps_closing(self) -> bool:
        is_wanted = self._settings.keep_closing and self._deadline.end < math.inf
        return is_wanted and self._tree.can_rise and self._tree.can_split(self._deadline)

    @property
    def _bound(self) -> float:
        return max(self._tree.bound, self._earlier_bound)

    def _gains_by_splitting_customers(self) -> bool:
        """Small sites pool their risk by sharing customers, which no branch on a site stops."""
        is_open, assignment = self._search.plan
        is_wide = not is_within(self._search.cost, self._tree.bound, SOLVER.steep_gap)
        has_few = len(assignment) < SOLVER.few_per_site * is_open.sum()
        return is_wide and has_few and not self._problem.has_sizes

    def _relax_and_round(self) -> Ascending:
        tree, deadline = self._tree, self._deadline.share(SOLVER.root_time_share)
        root = self._relaxation.root(*self._first_prices())
        yield from tree.settle(root, TREE.root_phases, deadline)
        # A root is worth settling further if that is a small part of the work.
        if self._settings.work > SOLVER.spare_ascents * tree.work_of(self._settings.steps):
            yield from tree.tighten([root], TREE.root_phases[-2:], deadline)
        tree.keep(root)
        self.core = root.domain
        if root.certificate is not None and not self._is_done():
            if (broken := self._round(root)) and (repaired := self._fallbacks.repair(broken)):
                self._search.start_from_feasible(repaired, self._deadline)
            self._search.calibrate(self._deadline)
        return root

    def _one_pass(self, root: Node, work: float) -> Ascending:
        search, unit, deadline = self._search, self._relaxation.unit, self._deadline
        search.change_sites(self._site_weights(root), unit, SOLVER.first_search * work, deadline)
        if self._earlier_bound > self._tree.bound and not self._settings.keep_closing:
            return
        yield from self._grow_tree(SOLVER.tree * work, self._settings.stop_gap)
        if not self._is_done():
            search.calibrate(deadline)
            search.change_sites(
                self._site_weights(root), unit, SOLVER.second_search * work, deadline
            )
        for _ in range(SOLVER.annealing_runs):
            if not self._is_done():
                search.anneal(unit, SOLVER.annealing * work / SOLVER.annealing_runs, deadline)
                search.calibrate(deadline)
        more = SOLVER.wide_gap_tree * self._settings.work
        # With fewer splits than there are sites in doubt, a tree raises the bound little.
        if more / self._tree.work_per_split >= np.count_nonzero(root.is_open % 1):
            is_quick = self._problem.pair_cost.size <= SOLVER.quick_pairs
            wide = SOLVER.wide_gap if is_quick else SOLVER.steep_gap
            yield from self._grow_tree(more, max(wide, self._settings.stop_gap))
        # A gap this wide means steep costs of overload, whose plans lie behind higher barriers.
        for reheat in SOLVER.reheats:
            if not (self._is_done() or is_within(search.cost, self._tree.bound, SOLVER.steep_gap)):
                search.anneal(
                    unit, SOLVER.reheat_share * self._settings.work, deadline, reheat=reheat
                )

    def _grow_tree(self, work: float, gap: float) -> Ascending:
        tree, search = self._tree, self._search
        on_pairs = self._settings.keep_closing or self._problem.has_sizes
        began, searched = tree.work_done, search.work_done
        while tree.can_rise and not is_within(search.cost, tree.bound, gap):
            self.latest_bound = self._bound
            spent, rounded = tree.work_done - began, search.work_done - searched
            splits = (work - spent - rounded) / self._tree.work_per_split
            if splits < 1 or not tree.can_split(self._deadline):
                return
            splits = self._deadline.affordable(work - spent - rounded) / tree.work_per_split
            width = min(max(int(splits / TREE.calls), 1), TREE.widest)
            for child in (yield from tree.branch(width, self._deadline, on_pairs=on_pairs)):
                if search.work_done - searched <= TREE.rounding_share * (tree.work_done - began):
                    self._round(child)

    def _cutoff(self) -> float:
        return self._search.cost * (1 - MARGIN)

    def _is_done(self) -> bool:
        self.latest_bound = self._bound
        is_close = is_within(self._search.cost, self.latest_bound, self._settings.stop_gap)
        return is_close or self._deadline.seconds_left() == 0

    def _exact_cost(self, plan: PlanArrays) -> float:
        if not is_feasible(self._problem, plan):
            return math.inf
        if (cost := self._search.consider(plan, self._deadline)).stderr == 0:
            return cost.total
        # Exact, or else a bound.
        unsampled = Sampling(seed=0, samples=0, max_states=TREE.leaf_states)
        return cost_with(self._problem, plan, unsampled, self._deadline.budget(0)).total

    def _first_prices(self) -> tuple[Floats, float]:
        """Each customer's pair in the plan with a share of the rest, and a price for a request."""
        problem, plan, p = self._problem, self._search.plan, self._problem.mean_demand
        pairs = problem.pair_cost[plan.assignment, np.arange(len(p))]
        weights = p + RELAXATION.even_start * (p.mean() or 1.0)
        per_request = (self._search.cost - pairs.sum()) / weights.sum()
        return pairs + per_request * weights, min(per_request, self._search.typical_fee / 2)

    def _round(self, node: Node) -> PlanArrays | None:
        sites, customers = self._relaxation.size
        weights = node.assignment[:sites, :customers] * node.domain.allowed
        return self._search.round(self._likeliest_sites(node), weights, self._deadline)

    def _likeliest_sites(self, node: Node) -> Flags:
        """As many as the relaxation opens in all, and more if rule 3 needs them."""
        y = node.is_open[: len(self._problem.sites)].astype(float)
        rise = 0 if node.certificate is None else node.certificate.if_open
        order = np.lexsort((rise + np.zeros(len(y)), -y))
        capacity = np.cumsum(total_capacities(self._problem.sites)[order])
        rules, is_open = self._problem.rules[0], np.zeros(len(y), bool)
        count = min(max(round(y.sum()), rules.min_open_sites), rules.max_open_sites)
        is_open[order[: max(count, np.searchsorted(capacity, rules.required_capacity) + 1)]] = True
        return is_open

    def _site_weights(self, root: Node) -> Floats:
        """How often to try each site open, and closed: less, the more it raises the bound."""
        if root.certificate is None or root.certificate.bound >= self._cutoff():
            return np.ones((2, len(self._problem.sites)))
        rises = np.array(root.certificate[1:])
        per_site = len(self._problem.probability) / self._search.plan.is_open.sum()
        step = SEARCH.weight_scale * self._relaxation.unit * per_site
        weights = np.exp(-rises / step) + SEARCH.least_weight
        return np.where(root.certificate.bound + rises < self._cutoff(), weights, 0.0)
