"""Sets of open sites that keep the rules on the whole set, chosen by pair costs alone."""

import numpy as np

from rounding.methods.site_changes import allows_sites
from rounding.model.problem import Problem, total_capacities
from rounding.prices.parameters import SITE_SETS
from rounding.runtime.arrays import Flags, Floats


def fit_sites(
    problem: Problem, costs: Floats, is_open: Flags, wanted: float | None
) -> Flags | None:
    """Open what the rules need and close what they forbid; None if greedy steps fail.

    `costs` are [site, customer]. With a `wanted` capacity, it also closes sites that do not pay
    while that much stays open.
    """
    sites, rules, capacity = problem.sites, problem.rules[0], total_capacities(problem.sites)
    can_open = np.isfinite(costs).sum(axis=1) >= sites["min_customers"]
    is_open = (is_open & can_open) | sites["must_open"]
    while (lost := np.isinf(costs[is_open]).all(axis=0)).any():
        reached = np.isfinite(costs[:, lost]).sum(axis=1) * can_open
        if not reached.any():
            return None
        is_open[reached.argmax()] = True
    for i in np.argsort(sites["opening_cost"] / np.maximum(capacity, 1e-150), kind="stable"):
        is_short = capacity @ is_open < rules.required_capacity
        if not (is_short or is_open.sum() < rules.min_open_sites):
            break
        is_open[i] |= can_open[i]
    while _close_some(problem, costs, is_open, wanted):
        pass
    return is_open if allows_sites(problem.rules, sites, is_open, costs.shape[1]) else None


def _close_some(problem: Problem, costs: Floats, is_open: Flags, wanted: float | None) -> bool:
    sites, rules, capacity = problem.sites, problem.rules[0], total_capacities(problem.sites)
    opened = np.flatnonzero(is_open)
    is_crowded = (
        len(opened) > rules.max_open_sites or sites["min_customers"] @ is_open > costs.shape[1]
    )
    if len(opened) <= max(rules.min_open_sites, 1) or (wanted is None and not is_crowded):
        return False
    here, customers = costs[opened], np.arange(costs.shape[1])
    nearest = here.argmin(axis=0)
    least, here[nearest, customers] = here[nearest, customers], np.inf
    second = here.argmin(axis=0)
    loss = np.bincount(nearest, here[second, customers] - least, len(opened))
    loss -= sites["opening_cost"][opened]
    needed = max(rules.required_capacity, 0 if is_crowded else wanted or 0)
    fewest = max(
        rules.min_open_sites, len(opened) - 1 - len(opened) // SITE_SETS.closed_together, 1
    )
    is_relied_on = sites["must_open"][opened]
    size = np.maximum(capacity[opened], 1e-150)
    for at in np.argsort(np.where(loss < 0, loss / size, loss), kind="stable"):
        if is_open.sum() <= fewest or loss[at] >= (np.inf if is_crowded else 0):
            break
        if not is_relied_on[at] and capacity @ is_open - capacity[opened[at]] >= needed:
            is_open[opened[at]] = False
            is_relied_on[second[nearest == at]] = is_relied_on[nearest[second == at]] = True
            is_crowded &= is_open.sum() > rules.max_open_sites
    return bool(is_open.sum() < len(opened))
