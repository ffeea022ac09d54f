"""Search and bound on one count model, sharing a budget of work between them."""

import math
from collections.abc import Sequence

import numpy as np

from rounding.arrays import Floats
from rounding.bound.domain import Domain, full_domain, including
from rounding.bound.tree import NO_PRICE, Schedule, branch_and_bound
from rounding.budget import Deadline
from rounding.count_model import CountModel
from rounding.first_pass import Progress, Start, first_pass
from rounding.problem import Plan, Problem
from rounding.search.descent import round_starts
from rounding.search.kicks import kick_and_descend
from rounding.search.layout import no_incumbent

MARGIN = 1e-7  # relative; a plan must beat the incumbent by this much to be worth finding
_NODE_MEMORY = 2**28
_MAX_NODES = 20_000
_SMALL = 10_000  # pairs; up to here the tree nearly always closes without help from kicks
_KICKS_PER_SITE = 20
_WORK_TO_BRANCH = 6000  # per pair; a few dozen nodes


def is_within(cost: float, bound: float, gap: float) -> bool:
    # No plan costs less than nothing, so a free one needs no bound.
    return cost <= 0 or (cost < math.inf and bound >= cost * (1 - max(gap, 1.01 * MARGIN)))


def start_together(
    problems: Sequence[Problem],
    starts: Sequence[Start],
    work: float,
    gap: float,
    use_picks: bool,
    deadline: Deadline,
) -> list[Progress]:
    """Spend the first part of each problem's `work`; `CountSolver.close_gap` takes the rest."""
    shape = problems[0].pair_cost.shape
    is_small = shape[0] * shape[1] <= _SMALL
    work = min(work / 4, 1e8) if is_small else work / 4
    schedule = _schedule(shape, gap, work, is_small, use_picks, is_warm=False)
    return first_pass(problems, starts, schedule, work, deadline.share(0.25))


def core_below(
    model: CountModel, prices: Floats, cost: float, work: float, deadline: Deadline
) -> Domain:
    """A domain that holds every plan whose cost in the model is at most this."""
    domain, target = full_domain(model), no_incumbent(*model.pair_cost.shape)
    if cost > 0 and prices[0] != NO_PRICE:
        target.cost[0] = cost
        schedule = _schedule(model.pair_cost.shape, -1.0, work, False, False, is_warm=True)
        branch_and_bound(
            model,
            domain,
            prices.copy(),
            target,
            schedule._replace(margin=-MARGIN),
            deadline.budget(work),
        )
    return domain


class CountSolver:
    def __init__(
        self,
        model: CountModel,
        deadline: Deadline,
        progress: Progress | None = None,
        *,
        use_picks: bool = True,
    ) -> None:
        self.model, self.deadline, self._use_picks = model, deadline, use_picks
        if progress is None:
            sites, customers = model.pair_cost.shape
            prices = np.concatenate([np.full(customers, NO_PRICE), np.zeros(2 * sites)])
            progress = Progress(
                no_incumbent(sites, customers), full_domain(model), prices, -math.inf, 0.0
            )
        self._best, self._domain, self.prices, self.bound, self.work_done = progress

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
        return is_within(self.cost, self.bound, gap)

    def adopt(self, plan: Plan) -> None:
        """Search from this plan, and keep the outcome if it is the best so far."""
        round_starts(
            self.model, plan.assignment[None], plan.is_open, self._best, self.deadline.budget(0)
        )

    def close_gap(self, work: float, gap: float, seed: int) -> None:
        """Spend up to `work` on a better plan and bound, and stop at this gap."""
        if self.is_within(gap):
            return
        end = self.work_done + work
        # A tree of few nodes raises the bound little, so then the plan gets the work instead.
        branches = work > _WORK_TO_BRANCH * self.model.pair_cost.size
        share = 0.35 if branches else 0.8
        self.kick(min(share * work, 1e11), seed, self.deadline.share(share))
        self.raise_bound(
            (end - self.work_done) * (0.5 if branches else 1),
            gap,
            False,
            self.deadline.share(0.6 if branches else 1),
        )
        if branches:
            self.raise_bound(end - self.work_done, gap, True, self.deadline)

    def kick(self, work: float, seed: int, deadline: Deadline) -> None:
        budget, patience = deadline.budget(work), _KICKS_PER_SITE * len(self.model.sites)
        kick_and_descend(self.model, self._best, patience, seed, budget)
        self.work_done += work - budget.work_left[0]

    def raise_bound(self, work: float, gap: float, branch: bool, deadline: Deadline) -> None:
        is_warm = self.bound > -math.inf
        if self.is_within(gap) or (is_warm and (work <= 0 or deadline.seconds_left() == 0)):
            return
        schedule = _schedule(
            self.model.pair_cost.shape, gap, work, branch, self._use_picks, is_warm
        )
        budget = deadline.budget(work)
        bound = branch_and_bound(
            self.model, self._domain, self.prices, self._best, schedule, budget
        )
        self.bound = max(self.bound, bound)
        self.work_done += work - budget.work_left[0]

    def core(self) -> Domain:
        """The incumbent, and every plan that is better by more than MARGIN."""
        return including(self._domain, self.plan, self.model.requests)


def _schedule(
    shape: tuple[int, ...], gap: float, work: float, branch: bool, use_picks: bool, is_warm: bool
) -> Schedule:
    sites, customers = shape
    node_bytes = sites * customers + 8 * customers + 56 * sites
    # A node costs many times its size in work, so more slots than this are never used.
    nodes = max(int(min(_MAX_NODES, _NODE_MEMORY / node_bytes, work / (30 * node_bytes))), 2)
    steps = 8 if sites * customers <= _SMALL else 25
    return Schedule(
        MARGIN, gap, nodes if branch else 1, 40, steps, 0.3 if is_warm else 1.0, use_picks
    )
