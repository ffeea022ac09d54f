"""Reduced-cost fixing: what our bounds rule out for every plan below some cost.

It only ever compares a bound with that cost, and never one plan with another. So what it leaves
is still enough when a user's further constraints take plans away.
"""

from typing import NamedTuple

from jaxopt_cmfl.pipeline.engine import Allowance, Answer
from jaxopt_cmfl.pipeline.price_engine import new_search, prepare_prices
from rounding.counts.model import CountModel, build_count_model
from rounding.counts.solver import core_below
from rounding.model.domain import Domain
from rounding.model.problem import Problem
from rounding.prices.fixing import domain_below

_SHARE = 0.25  # of the time that is left, and of a solve's work


class Fixed(NamedTuple):
    domain: Domain | None = None  # None holds every plan
    model: CountModel | None = None  # if it had to be built


def fixed_above(problem: Problem, ours: Answer, ceiling: float, allowance: Allowance) -> Fixed:
    """The domain holds every plan that costs at most the ceiling."""
    config, deadline = allowance.config, allowance.deadline.share(_SHARE)
    work = _SHARE * config.search.work(problem.pair_cost.size)
    # With differing probabilities the count model is not a bound on the problem.
    if ours.count_prices is not None and not problem.probabilities_differ:
        model = build_count_model(problem)
        return Fixed(core_below(model, ours.count_prices, ceiling, work, deadline), model)
    prepare_prices(problem, allowance.run)
    search = new_search(problem, config, work)
    search.consider(ours.plan, deadline)
    ascend, steps = allowance.run.ascender.ascend, config.prices.steps
    return Fixed(domain_below(problem, search, ceiling, ascend, steps, deadline))
