"""Rounding and a first bound for many problems of one shape, in one call.

Most small instances end here. One call per instance would leave threads queueing for the
interpreter lock for longer than they work.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rounding.arrays import Flags, Floats, Ints, Records
from rounding.bound.domain import RANGE, Domain, open_up
from rounding.bound.tree import NO_PRICE, Schedule, branch_and_bound
from rounding.budget import Budget, Deadline
from rounding.count_model import build_count_model
from rounding.jit import kernel
from rounding.problem import Plan, Problem
from rounding.search.descent import round_starts
from rounding.search.layout import Incumbent


class Start(NamedTuple):
    assignments: Ints  # [start, customer]; -1 leaves the choice to the rounding
    prices: Floats | None = None  # [customer]
    opened: Flags | None = None

    @classmethod
    def cold(cls, problem: Problem) -> "Start":
        return cls(problem.pair_cost.argmin(axis=0)[None])

    @classmethod
    def at(cls, plan: Plan) -> "Start":
        return cls(plan.assignment[None], None, plan.is_open)


class Progress(NamedTuple):
    """Where the search of one problem stands."""

    best: Incumbent
    domain: Domain
    prices: Floats
    bound: float
    work_done: float


def first_pass(
    problems: Sequence[Problem],
    starts: Sequence[Start],
    schedule: Schedule,
    work: float,
    deadline: Deadline,
) -> list[Progress]:
    """Each problem has one probability, and gets the work and the time that are left now."""
    lanes, (sites, customers) = len(problems), problems[0].pair_cost.shape
    best = Incumbent(
        np.empty((lanes, sites), bool),
        np.empty((lanes, customers), np.int64),
        np.full((lanes, 1), np.inf),
    )
    domains = Domain(np.empty((lanes, sites), RANGE), np.empty((lanes, sites, customers), bool))
    prices, opened = np.zeros((lanes, customers + 2 * sites)), np.zeros((lanes, sites), bool)
    for lane, start in enumerate(starts):
        prices[lane, :customers] = NO_PRICE if start.prices is None else start.prices
        if start.opened is not None:
            opened[lane] = start.opened
    records = np.empty((lanes, sites), problems[0].sites.dtype)
    for lane, problem in enumerate(problems):
        records[lane] = problem.sites
    outcome = _first_pass(
        records,
        np.array([problem.pair_cost for problem in problems]),
        _read_only(np.array([problem.transfer_cost for problem in problems])),
        _read_only(np.array([problem.probability for problem in problems])),
        np.array([problem.requests for problem in problems]),
        np.array([problem.observed for problem in problems]),
        np.array([start.assignments for start in starts]),
        opened, best, domains, prices, schedule, deadline.budget(work), deadline.seconds_left(),
    )  # fmt: skip
    lane_bests, lane_domains = map(Incumbent, *best), map(Domain, *domains)
    return list(map(Progress, lane_bests, lane_domains, prices, *outcome.tolist()))


def _read_only(array: Floats) -> Floats:
    array.setflags(write=False)  # as in a Problem; Numba compiles for each kind apart
    return array


@kernel
def _first_pass(
    sites: Records,
    pair_cost: Floats,
    transfer_cost: Floats,
    probability: Floats,
    requests: Ints,
    observed: Flags,
    starts: Ints,
    opened: Flags,
    bests: Incumbent,
    domains: Domain,
    prices: Floats,
    schedule: Schedule,
    allowance: Budget,
    seconds: float,
) -> Floats:
    """Returns each lane's bound, then each lane's work."""
    outcome, work_left = np.empty((2, len(sites))), np.empty(1)
    for lane in range(len(sites)):
        costs, routes = pair_cost[lane], transfer_cost[lane]
        # Only reporting needs allocation and service apart; any matrix of their type will do here.
        problem = Problem(
            sites[lane],
            costs,
            routes,
            routes,
            routes,
            probability[lane],
            requests[lane],
            observed[lane],
            False,
        )
        model = build_count_model(problem, problem.probability)
        best = Incumbent(bests.is_open[lane], bests.assignment[lane], bests.cost[lane])
        domain = Domain(domains.ranges[lane], domains.allowed[lane])
        open_up(model, domain)
        work_left[0], outcome[0, lane] = allowance.work_left[0], -np.inf
        budget = Budget(work_left, allowance.now, allowance.now[0] + seconds)
        round_starts(model, starts[lane], opened[lane], best, budget)
        if best.cost[0] < np.inf:
            outcome[0, lane] = branch_and_bound(model, domain, prices[lane], best, schedule, budget)
        outcome[1, lane] = allowance.work_left[0] - work_left[0]
    return outcome
