"""The `expected` objective as a model with one block of transfers per pattern of requests."""

from typing import NamedTuple

import numpy as np

from rounding.costing.days import day_flows
from rounding.milp.assignment import add_assignment, add_states, count_states
from rounding.milp.sparse import Builder, Milp
from rounding.milp.transfers import add_transfers
from rounding.model.count_model import CountModel
from rounding.model.domain import Domain
from rounding.model.problem import PlanArrays, Problem, total_capacities
from rounding.runtime.arrays import Flags, Floats

MAX_UNCERTAIN = 8  # customers; up to here the model holds every pattern


class Patterns(NamedTuple):
    requests: Flags  # [pattern, customer]
    chance: Floats
    is_exact: bool


def choose_patterns(problem: Problem, samples: int, seed: int) -> Patterns:
    """None if no pattern can matter, all if they are few, and otherwise a sample."""
    p, sites = problem.probability, problem.sites
    most = np.isfinite(problem.pair_cost) @ (p > 0).astype(int)
    matters = (most > total_capacities(sites)) & (len(sites) > 1)
    if (
        problem.probabilities_differ
    ):  # there are no count states to carry the cost of the sub-sources
        matters |= (most > sites["capacity"]) & (
            sites["subsource_cost"] * sites["subsource_capacity"] > 0
        )
    if not matters.any():
        return Patterns(np.zeros((0, len(p)), bool), np.zeros(0), is_exact=True)
    (uncertain,) = np.nonzero((p > 0) & (p < 1))
    if len(uncertain) > MAX_UNCERTAIN:
        # Stratified for each customer, so that its share of requests is nearly its probability.
        rng = np.random.default_rng(seed)
        strata = rng.permuted(np.tile(np.arange(samples)[:, None], len(p)), axis=0)
        requests = (strata + rng.random(strata.shape)) / samples < p
        return Patterns(requests, np.full(samples, 1 / samples), is_exact=False)
    requests = np.tile(p == 1, (2 ** len(uncertain), 1))
    requests[:, uncertain] = (np.arange(len(requests))[:, None] >> np.arange(len(uncertain))) & 1
    return Patterns(requests, np.where(requests, p, 1 - p).prod(axis=1), is_exact=True)


def expected_milp(
    problem: Problem,
    model: CountModel,
    domain: Domain,
    start: PlanArrays | None,
    patterns: Patterns,
    *,
    integer: bool,
) -> Milp:
    builder, sites = Builder(), np.arange(len(model.sites))
    opening = model.sites["opening_cost"] * problem.probabilities_differ
    assignment = add_assignment(builder, model, domain, start, opening)
    if problem.probabilities_differ:
        minimum = sites, assignment.y, -model.sites["min_customers"]
        builder.rows(len(sites), (assignment.site, assignment.z, 1), minimum, lower=0)
    else:
        add_states(builder, assignment, count_states(model, domain, assignment.start))
    no_flows = np.zeros(model.routes.cost.shape)
    for day, (requests, chance) in enumerate(zip(patterns.requests, patterns.chance, strict=True)):
        add_transfers(
            builder,
            model,
            assignment,
            requests.astype(np.int64),
            no_flows if start is None else day_flows(problem, model.routes, start, requests),
            day=(day,),
            route_weight=chance,
            subsource_cost=chance * model.sites["subsource_cost"] * problem.probabilities_differ,
            integer=integer,
        )
    return builder.finish(has_start=start is not None)
