"""The root of the price relaxation alone, for what it rules out below a given cost."""

import math

from rounding.methods.best_plan import MARGIN
from rounding.model.domain import Domain
from rounding.model.problem import Problem, plainest_bound
from rounding.prices.guidance import first_prices
from rounding.prices.parameters import TREE
from rounding.prices.search import PlanSearch
from rounding.prices.solver import first_ascent_work, relaxation_of
from rounding.prices.tree import Ascend, PriceTree
from rounding.runtime.budget import Deadline


def domain_below(
    problem: Problem,
    search: PlanSearch,
    cost: float,
    ascend: Ascend,
    steps: int,
    deadline: Deadline,
) -> Domain | None:
    """It holds every plan that costs at most this. The search's plan gives the first prices.

    None if there is no time, or if that plan leaves the relaxation nothing to scale itself by.
    """
    has_scale = plainest_bound(problem) < search.cost < math.inf
    if not (has_scale and deadline.allows(first_ascent_work(problem, search.plan))):
        return None
    relaxation = relaxation_of(problem, search.cost, int(search.plan.is_open.sum()))
    tree = PriceTree(
        relaxation,
        ascend=ascend,
        steps=steps,
        cutoff=lambda: cost * (1 + MARGIN),
        exact_cost=lambda _: -math.inf,  # Only leaves ask, and the root is never split.
    )
    root = relaxation.root(*first_prices(problem, search))
    tree.settle(root, TREE.root_phases, deadline)
    return root.domain
