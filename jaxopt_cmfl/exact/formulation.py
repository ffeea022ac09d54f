"""Which MILP stands for an instance, and whether it is the true problem."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxopt_cmfl.model.errors import InputError, one_of, whole_number
from jaxopt_cmfl.model.limits import MAX_MODEL_VARIABLES, MAX_SCENARIOS, MAX_WHOLE
from rounding.counts.model import CountModel, build_count_model, costs_by_count
from rounding.milp.cumulative import with_cumulative_counts
from rounding.milp.expected import choose_patterns, expected_milp, has_count_states, whole_scale
from rounding.milp.paper import MAX_SET_CUSTOMERS, paper_milp
from rounding.milp.sparse import Milp
from rounding.model.domain import Domain, full_domain, including
from rounding.model.load_rules import has_chance_rule
from rounding.model.problem import PlanArrays, Problem

SCENARIOS = 30
FORMULATIONS = ONE_HOT, CUMULATIVE = "one-hot", "cumulative"


@dataclass(frozen=True)
class Formulation:
    """The user's choices about the model."""

    counts: str | None = None  # one of FORMULATIONS; by default one-hot
    scenarios: int = SCENARIOS
    max_count: int | None = None  # of a site's customers

    def __post_init__(self) -> None:
        if self.counts is not None:
            one_of("formulation", self.counts, FORMULATIONS)
        vars(self)["scenarios"] = whole_number("scenarios", self.scenarios, 1, MAX_SCENARIOS)
        if self.max_count is not None:
            vars(self)["max_count"] = whole_number("max_count", self.max_count, 1, MAX_WHOLE)


class Formulated(NamedTuple):
    milp: Milp
    caveat: str | None  # if set, the model's optimum and bounds are not the true problem's
    counts: str | None  # the formulation of its counts of customers, if it has any
    loses_plans: bool  # whether it may rule out a plan that keeps the rules


def formulate(
    problem: Problem,
    start: PlanArrays | None,
    domain: Domain | None,
    formulation: Formulation,
    *,
    seed: int,
    integer: bool = False,
    model: CountModel | None = None,
) -> Formulated:
    """`model` is the problem's count model, if it has been built."""
    scenarios = formulation.scenarios
    sites, customers = problem.pair_cost.shape
    pairs = problem.pair_cost.size if domain is None else int(domain.allowed.sum())
    _check_size(4 * pairs + 2 * sites**2 if problem.is_paper else 2 * pairs)
    domain, caveats, patterns = domain or full_domain(problem), [], None
    has_counts = problem.is_paper or has_count_states(problem)
    if capped := _capped(domain, formulation.max_count if has_counts else None):
        domain = capped if start is None else including(capped, start, problem.requests)
        caveats.append(f"has counts of at most {formulation.max_count:,} customers a site")
    if has_chance_rule(problem) or not problem.is_paper:
        _check_size(scenarios * customers * (not problem.is_history))
        patterns = choose_patterns(problem, scenarios, seed)
        # A pattern's rows run over the pairs, which weigh about a tenth of a variable each.
        block = 2 * int(np.isfinite(problem.transfer_cost).sum()) + 4 * sites + pairs // 10
        _check_size(2 * pairs + len(patterns.chance) * block)
    if patterns is None or problem.is_paper:
        by_sets = problem.probabilities_differ and customers <= MAX_SET_CUSTOMERS
        costs = costs_by_count(model or build_count_model(problem))
        milp = paper_milp(
            problem, costs, domain, start, integer=integer, by_sets=by_sets, patterns=patterns
        )
        has_counts = not by_sets
        if problem.probabilities_differ and not by_sets:
            caveats.append("uses the mean probability for sub-sources and overflow")
    else:
        by_count = costs_by_count(model or build_count_model(problem)) if has_counts else None
        milp = expected_milp(problem, by_count, domain, start, patterns, integer=integer)
        if not patterns.is_exact:
            caveats.append(f"is a sample average over {scenarios} scenarios")
        elif integer and whole_scale(problem, patterns) is None:
            caveats.append("rounds the amounts, as CP-SAT needs whole numbers")
    samples_chance = patterns is not None and has_chance_rule(problem) and not patterns.is_exact
    if samples_chance:
        caveats.append(
            f"only approximates max_overflow_chance, by a share of {scenarios} scenarios"
        )
    consequence = "so its optimum and its bound are not the true problem's"
    caveat = f"the model {' and '.join(caveats)}, {consequence}" if caveats else None
    counts = (formulation.counts or ONE_HOT) if has_counts else None
    milp = with_cumulative_counts(milp) if counts == CUMULATIVE else milp
    return Formulated(milp, caveat, counts, loses_plans=samples_chance or capped is not None)


def _capped(domain: Domain, max_count: int | None) -> Domain | None:
    """None if the cap rules nothing out."""
    if max_count is None:
        return None
    most = np.minimum(domain.ranges["max_customers"], domain.allowed.sum(axis=1))
    if (most[domain.ranges["may_open"]] <= max_count).all():
        return None
    ranges = domain.ranges.copy()
    ranges["max_customers"] = ranges["max_customers"].clip(max=max_count)
    return domain._replace(ranges=ranges)


def typical_cost(problem: Problem, milp: Milp) -> float:
    """The rough size of the optimum, to scale costs by."""
    if milp.start is not None and (cost := float((milp.cost * milp.start).sum())) > 0:
        return cost
    positive = milp.cost[milp.cost > 0]
    return float(problem.pair_cost.min(axis=0).sum()) or (
        float(np.median(positive)) if len(positive) else 1.0
    )


def _check_size(variables: int) -> None:
    if variables > MAX_MODEL_VARIABLES:
        raise InputError(
            f"the exact model's size of about {variables:,} variables is over the limit of "
            f"{MAX_MODEL_VARIABLES:,}; use fewer scenarios or days, or solve without an "
            "exact solver"
        )
