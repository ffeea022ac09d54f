"""Search and bound on one count model, sharing a budget of work between them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rounding.counts.first_pass import Progress, first_pass
from rounding.counts.large_sites.solver import has_large_sites, solve_large_sites
from rounding.counts.model import CountModel, Incumbent, no_incumbent
from rounding.counts.search.descent import round_starts
from rounding.counts.search.perturbation import iterate_local_search
from rounding.counts.tree import NO_PRICE, Schedule, branch_and_bound
from rounding.methods.best_plan import MARGIN, is_within
from rounding.methods.subgradient import Stepping
from rounding.model.domain import Domain, full_domain, including
from rounding.model.problem import PlanArrays, Problem, Start
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Deadline

_NODE_MEMORY = 2**28
_MAX_NODES = 20_000
_SMALL = 10_000  # pairs; up to here the tree nearly always closes without help from perturbations
_PERTURBATIONS_PER_SITE = 20  # that fail in a row
_WORK_TO_BRANCH = 6000  # per pair; a few dozen nodes
_WORK_PER_NODE_BYTE = 30  # at least, so more slots than this allows are never used
_FIRST_SHARE, _MOST_FIRST_WORK = 0.25, 1e8  # the cap is for small problems, which go together
_SEARCH_SHARE, _SEARCH_SHARE_WITHOUT_TREE, _MOST_SEARCH_WORK = 0.35, 0.8, 1e11
_LARGE_SITES_SHARE, _LARGE_SITES_WORK = 0.95, 1000  # at most; and per pair, at least
_NEARLY_CLOSED, _TRIAL_SHARE = 2e-3, 0.05
_ROOT_WORK_SHARE, _ROOT_TIME_SHARE = 0.5, 0.6  # of what is left, if a tree follows
_ROOT_ROUNDS, _WARM_STEP_SIZE = 40, 0.3
# At the root, at other nodes, and what counts as slow progress. Where a node is cheap, it pays to
# give up on an ascent early, and branch.
_SINK_SCALE = 0.15
_PATIENT = (
    Stepping(25, 1.0, 8, 0.8, 1.02, 0.5, _SINK_SCALE),
    Stepping(20, 1.5, 4, 0.8, 1.02, 0.5, _SINK_SCALE),
    0.3,
)
_HASTY = (
    Stepping(6, 1.4, 1, 0.72, 1.015, 0.45, _SINK_SCALE),
    Stepping(13, 1.9, 5, 0.72, 1.015, 0.45, _SINK_SCALE),
    1.2,
)
_NEVER_STOP = -1.0  # as a gap


def start_together(
    problems: Sequence[Problem],
    starts: Sequence[Start],
    *,
    work: float,
    gap: float,
    use_picks: bool,
    deadline: Deadline,
    watch: Callable[[Incumbent], None] = lambda _: None,
) -> list[Progress]:
    """Spend the first part of each problem's `work`; `CountSolver.close_gap` takes the rest."""
    shape = problems[0].pair_cost.shape
    is_small = shape[0] * shape[1] <= _SMALL
    work = min(_FIRST_SHARE * work, _MOST_FIRST_WORK) if is_small else _FIRST_SHARE * work
    schedule = _schedule(shape, gap, work, branch=is_small, use_picks=use_picks, is_warm=False)
    return first_pass(problems, starts, schedule, work, deadline.share(_FIRST_SHARE), watch)


def core_below(
    model: CountModel, prices: Floats, cost: float, work: float, deadline: Deadline
) -> Domain:
    """A domain that holds every plan whose cost in the model is at most this."""
    domain, target = full_domain(model), no_incumbent(*model.pair_cost.shape)
    if cost > 0 and prices[0] != NO_PRICE:
        target.cost[0] = cost
        schedule = _schedule(
            model.pair_cost.shape, _NEVER_STOP, work, branch=False, use_picks=False, is_warm=True
        )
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
            prices = np.concatenate(
                [np.full(customers, NO_PRICE), np.zeros(len(model.routes.sinks))]
            )
            progress = Progress(
                no_incumbent(sites, customers), full_domain(model), prices, -math.inf, 0.0
            )
        self._best, self._domain, self.prices, self.bound, self.work_done = progress

    @property
    def cost(self) -> float:
        """The best plan's cost in the model; inf while there is none."""
        return float(self._best.cost[0])

    @property
    def latest_bound(self) -> float:
        """As `bound`, but it rises while the tree runs too."""
        return max(self.bound, float(self._best.bound[0]))

    @property
    def plan(self) -> PlanArrays:
        return PlanArrays(self._best.is_open.copy(), self._best.assignment.copy())

    @property
    def sink_prices(self) -> Floats:
        return self.prices[len(self.model.requests) :]

    def is_within(self, gap: float) -> bool:
        return is_within(self.cost, self.bound, gap)

    def adopt(self, plan: PlanArrays) -> None:
        """Search from this plan, and keep the outcome if it is the best so far."""
        round_starts(
            self.model, plan.assignment[None], plan.is_open, self._best, self.deadline.budget(0)
        )

    def close_gap(self, work: float, gap: float, seed: int) -> None:
        """Spend up to `work` on a better plan and bound, and stop at this gap."""
        if self.is_within(gap):
            return
        end = self.work_done + work
        pairs, affordable = self.model.pair_cost.size, min(work, self.deadline.work_left())
        if _SMALL < pairs < affordable / _LARGE_SITES_WORK and has_large_sites(
            self.model, self.plan
        ):
            self._choose_large_sites(_LARGE_SITES_SHARE * work, gap, seed)
            work = end - self.work_done
            if self.is_within(gap):
                return
        # A tree of few nodes raises the bound little, so then the plan gets the work instead.
        branches = work > _WORK_TO_BRANCH * pairs
        if branches and pairs > _SMALL and self.is_within(_NEARLY_CLOSED):
            # A few nodes often prove such a plan, and perturbing it would take far longer.
            brief = self.deadline.share(_TRIAL_SHARE)
            self.raise_bound(_TRIAL_SHARE * work, gap, brief, branch=True)
            work = end - self.work_done
            if self.is_within(gap):
                return
        share = _SEARCH_SHARE if branches else _SEARCH_SHARE_WITHOUT_TREE
        self.perturb(min(share * work, _MOST_SEARCH_WORK), seed, self.deadline.share(share))
        if branches:
            root_work = _ROOT_WORK_SHARE * (end - self.work_done)
            self.raise_bound(root_work, gap, self.deadline.share(_ROOT_TIME_SHARE), branch=False)
        self.raise_bound(end - self.work_done, gap, self.deadline, branch=branches)

    def _choose_large_sites(self, work: float, gap: float, seed: int) -> None:
        budget = self.deadline.share(_LARGE_SITES_SHARE).budget(work)
        self.bound = solve_large_sites(self.model, self._best, self.bound, gap, seed, budget)
        self.work_done += work - budget.work_left[0]

    def perturb(self, work: float, seed: int, deadline: Deadline) -> None:
        budget, patience = deadline.budget(work), _PERTURBATIONS_PER_SITE * len(self.model.sites)
        iterate_local_search(self.model, self._best, patience, seed, budget)
        self.work_done += work - budget.work_left[0]

    def raise_bound(self, work: float, gap: float, deadline: Deadline, *, branch: bool) -> None:
        is_warm = self.bound > -math.inf
        if self.is_within(gap) or (is_warm and (work <= 0 or deadline.seconds_left() == 0)):
            return
        schedule = _schedule(
            self.model.pair_cost.shape,
            gap,
            work,
            branch=branch,
            use_picks=self._use_picks,
            is_warm=is_warm,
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
    shape: tuple[int, ...], gap: float, work: float, *, branch: bool, use_picks: bool, is_warm: bool
) -> Schedule:
    sites, customers = shape
    node_bytes = sites * customers + 8 * customers + 56 * sites
    affordable = min(_NODE_MEMORY / node_bytes, work / (_WORK_PER_NODE_BYTE * node_bytes))
    at_root, at_nodes, slow_progress = _HASTY if sites * customers <= _SMALL else _PATIENT
    if not branch:  # the root is all there is
        at_root = _PATIENT[0]._replace(steps=at_root.steps)
    return Schedule(
        margin=MARGIN,
        stop_gap=gap,
        max_nodes=max(int(min(_MAX_NODES, affordable)), 2) if branch else 1,
        root_rounds=_ROOT_ROUNDS,
        at_root=at_root._replace(size=_WARM_STEP_SIZE) if is_warm else at_root,
        at_nodes=at_nodes,
        slow_progress=slow_progress,
        search=use_picks,
        is_whole=not is_warm,
    )
