"""Search and bound on one count model, sharing a budget of work between them."""

import math

import numpy as np

from rounding.arrays import Flags, Floats, Ints
from rounding.bound.domain import Domain, full_domain, including
from rounding.bound.tree import Schedule, branch_and_bound
from rounding.budget import Deadline
from rounding.count_model import CountModel
from rounding.problem import Plan
from rounding.search.descent import round_starts
from rounding.search.kicks import kick_and_descend
from rounding.search.layout import no_incumbent

MARGIN = 1e-7  # relative; a plan must beat the incumbent by this much to be worth finding
_NODE_MEMORY = 2**28
_MAX_NODES = 20_000
_SMALL = 10_000  # pairs; up to here the tree nearly always closes without help from kicks
_KICKS_PER_SITE = 20


class CountSolver:
    def __init__(self, model: CountModel, deadline: Deadline, *, use_picks: bool = True) -> None:
        self.model, self.deadline = model, deadline
        self.bound = -math.inf
        self.work_done = 0.0
        sites, customers = model.pair_cost.shape
        self.prices = np.zeros(customers + 2 * sites)
        self._best = no_incumbent(sites, customers)
        self._domain = full_domain(model)
        self._use_picks = use_picks

    @property
    def cost(self) -> float:
        """The best plan's cost in the model; inf while there is none."""
        return float(self._best.cost[0])

    @property
    def plan(self) -> Plan:
        return Plan(self._best.is_open.copy(), self._best.assignment.copy())

    @property
    def sink_prices(self) -> Floats:
        return self.prices[len(self.model.requests) :]

    def is_within(self, gap: float) -> bool:
        # No plan costs less than nothing, so a free one needs no bound.
        return self.cost <= 0 or self.bound >= self.cost - max(gap, 1.01 * MARGIN) * self.cost

    def round(self, assignments: Ints, opened: Flags | None = None) -> None:
        """Search from each row; an entry may be -1, or any other site that is not allowed."""
        opened = np.zeros(len(self.model.sites), bool) if opened is None else opened
        round_starts(self.model, assignments, opened, self._best, self.deadline.budget(0))

    def adopt(self, plan: Plan) -> None:
        self.round(plan.assignment[None], plan.is_open)

    def start_prices(self, prices: Floats | None) -> None:
        """Take these customer prices, or else share the incumbent's cost out evenly."""
        customers = len(self.model.requests)
        if prices is None:
            prices = self.model.pair_cost[self._best.assignment, np.arange(customers)]
            prices += (self.cost - prices.sum()) / customers
        self.prices[: len(prices)] = prices

    def close_gap(self, work: float, gap: float, seed: int, *, branch: bool = True) -> None:
        """Spend up to `work` on a better plan and bound, and stop at this gap."""
        end = self.work_done + work
        if self.model.pair_cost.size <= _SMALL:
            self.raise_bound(min(work / 4, 1e8), gap, branch, self.deadline)
        else:
            self.raise_bound(work / 5, gap, False, self.deadline, seconds_share=0.25)
        if not self.is_within(gap):
            self.kick(min(work / 4, 1e10), seed, self.deadline.share(0.35))
            self.raise_bound(
                (end - self.work_done) / 2, gap, False, self.deadline, seconds_share=0.6
            )
            if branch:
                self.raise_bound(end - self.work_done, gap, True, self.deadline)

    def kick(self, work: float, seed: int, deadline: Deadline) -> None:
        budget, patience = deadline.budget(work), _KICKS_PER_SITE * len(self.model.sites)
        kick_and_descend(self.model, self._best, patience, seed, budget)
        self.work_done += work - budget.work_left[0]

    def raise_bound(
        self, work: float, gap: float, branch: bool, deadline: Deadline, seconds_share: float = 1.0
    ) -> None:
        if self.is_within(gap):
            return
        node_bytes = self.model.pair_cost.size + 8 * len(self.prices) + 40 * len(self.model.sites)
        # A node costs at least its size in work, so more slots than this are never used.
        nodes = int(min(_MAX_NODES, _NODE_MEMORY / node_bytes, work / (100 * node_bytes) + 2))
        schedule = self._schedule(MARGIN, gap, max(nodes, 2) if branch else 1)
        budget = (deadline if seconds_share == 1 else deadline.share(seconds_share)).budget(work)
        bound = branch_and_bound(
            self.model, self._domain, self.prices, self._best, schedule, budget
        )
        self.bound = max(self.bound, bound)
        self.work_done += work - budget.work_left[0]

    def core(self) -> Domain:
        """The incumbent, and every plan that is better by more than MARGIN."""
        return including(self._domain, self.plan, self.model.requests)

    def core_below(self, cost: float, work: float) -> Domain:
        """A domain that holds every plan whose cost in the model is at most this."""
        domain = full_domain(self.model)
        if cost > 0:
            schedule = self._schedule(-MARGIN, -1.0, 1)._replace(search=False)
            target, budget = self._best._replace(cost=np.array([cost])), self.deadline.budget(work)
            branch_and_bound(self.model, domain, self.prices.copy(), target, schedule, budget)
        return domain

    def _schedule(self, margin: float, gap: float, nodes: int) -> Schedule:
        steps = 8 if self.model.pair_cost.size <= _SMALL else 25
        step_size = 1.0 if self.bound == -math.inf else 0.3
        return Schedule(margin, gap, nodes, 40, steps, step_size, self._use_picks)
