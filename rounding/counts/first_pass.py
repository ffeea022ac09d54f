"""Rounding and a first bound for many problems of one shape, in one call.

Most small instances end here. One call per instance would leave threads queueing for the
interpreter lock for longer than they work.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rounding.counts.model import Incumbent, assemble_count_model, no_incumbent
from rounding.counts.search.descent import round_starts
from rounding.counts.tree import NO_PRICE, Schedule, branch_and_bound
from rounding.model.domain import Domain, full_domain
from rounding.model.problem import Problem, Start
from rounding.model.sinks import KINDS
from rounding.runtime.arrays import Flags, Floats, Ints, Records
from rounding.runtime.budget import Budget, Deadline
from rounding.runtime.jit import kernel


class Progress(NamedTuple):
    """Where the search of one problem stands."""

    best: Incumbent
    domain: Domain
    prices: Floats
    bound: float
    work_done: float


class _Stack(NamedTuple):
    """The fields of a Problem that make its count model, with a leading axis of lanes."""

    sites: Records
    rules: Records
    pair_cost: Floats
    transfer_cost: Floats
    requests: Ints
    probability: Floats


def first_pass(
    problems: Sequence[Problem],
    starts: Sequence[Start],
    schedule: Schedule,
    work: float,
    deadline: Deadline,
    watch: Callable[[Incumbent], None],
) -> list[Progress]:
    """Each problem has one probability, and gets the work and the time that are left now.

    `watch` is given the first one's incumbent before the work starts.
    """
    lanes, (sites, customers) = len(problems), problems[0].pair_cost.shape
    best = no_incumbent(sites, customers, lanes)
    lane_bests = list(map(Incumbent, *best))
    watch(lane_bests[0])
    prices = np.zeros((lanes, customers + KINDS * sites + 1))
    opened = np.zeros((lanes, sites), bool)
    for lane, start in enumerate(starts):
        prices[lane, :customers] = NO_PRICE if start.prices is None else start.prices
        if start.opened is not None:
            opened[lane] = start.opened
    stack = _Stack(
        *(_stacked([getattr(problem, name) for problem in problems]) for name in _Stack._fields)
    )
    domains = full_domain(stack)
    outcome = _first_pass(
        stack,
        np.array([problem.is_paper for problem in problems]),
        np.array([start.assignments for start in starts]),
        opened, best, domains, prices, schedule, deadline.budget(work), deadline.seconds_left(),
    )  # fmt: skip
    return list(map(Progress, lane_bests, map(Domain, *domains), prices, *outcome.tolist()))


def _stacked(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """Read-only, as a Problem's arrays are. `np.stack` is many times slower on records."""
    joined = b"".join([array.tobytes() for array in arrays])
    return np.frombuffer(joined, arrays[0].dtype).reshape(len(arrays), *arrays[0].shape)


@kernel
def _first_pass(
    stack: _Stack,
    is_paper: Flags,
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
    outcome, work_left = np.empty((2, len(starts))), np.empty(1)
    for lane in range(len(starts)):
        model = assemble_count_model(
            stack.sites[lane],
            stack.rules[lane],
            stack.pair_cost[lane],
            stack.transfer_cost[lane],
            stack.requests[lane],
            stack.probability[lane],
            is_paper[lane],
        )
        best = Incumbent(
            bests.is_open[lane], bests.assignment[lane], bests.cost[lane], bests.bound[lane]
        )
        domain = Domain(domains.ranges[lane], domains.allowed[lane])
        work_left[0], outcome[0, lane] = allowance.work_left[0], -np.inf
        budget = Budget(work_left, allowance.now, allowance.now[0] + seconds, allowance.has_cut)
        round_starts(model, starts[lane], opened[lane], best, budget)
        if best.cost[0] < np.inf:
            outcome[0, lane] = branch_and_bound(model, domain, prices[lane], best, schedule, budget)
        outcome[1, lane] = allowance.work_left[0] - work_left[0]
    return outcome
