"""The rows of the rules on assignments: `min_load`, `max_overflow_chance` and `pair_rules`."""

from typing import NamedTuple

import numpy as np

from rounding.milp.sparse import Builder
from rounding.model.load_rules import REACHES, chance_row, has_chance_rule
from rounding.model.pair_rows import budgets_of
from rounding.model.problem import FITS, Problem, typical_amount
from rounding.runtime.arrays import Floats, Ints


class Columns(NamedTuple):
    y: Ints  # [site]: whether it opens
    z: Ints  # [pair]: whether it is assigned
    site: Ints  # [pair]
    customer: Ints  # [pair]


def add_linear_rules(builder: Builder, problem: Problem, columns: Columns) -> None:
    """`min_load` and the rules on pairs; and of a chance, only its weaker linear form."""
    (y, z, site, customer), sites = columns, np.arange(len(problem.sites))
    if (least := problem.sites["min_load"]).any():
        unit = 2.0 ** np.round(np.log2(problem.mean_demand.mean() or 1.0))
        means, least = problem.mean_demand[customer] * (least > 0)[site], REACHES * least
        load = site, z, means / unit
        builder.rows("min_load", (sites,), load, (sites, y, -least / unit), lower=0)
    if has_chance_rule(problem):
        (sizes, room), unit = chance_row(problem), typical_amount(problem)
        sizes, room = sizes[customer] * (room < np.inf)[site], np.nan_to_num(room, posinf=0)
        load = site, z, sizes / unit
        builder.rows("chance_cut", (sites,), load, (sites, y, -room / unit), upper=0)
    if len(problem.pair_rows.limits):
        budgets = budgets_of(problem.pair_rows, np.isfinite(problem.pair_cost))
        rules = problem.pair_rows.limits["rule"].tolist()
        for at, (uses, budget) in enumerate(zip(*budgets, strict=True)):
            prefix = "pair_rule_other_limit" if rules[at] in rules[:at] else "pair_rule"
            builder.rows(prefix, (rules[at],), (0, z, uses[site, customer]), upper=budget)


def add_overflow_rows(
    builder: Builder,
    columns: Columns,
    days: Floats,
    weights: Floats,
    room: Floats,
    allowed: Floats,
    start: Ints | None = None,
) -> None:
    """The `weights` of the days on which a site is over its `room` add up to at most `allowed`.

    That is inf for a site with no such rule. A `start` that breaks it makes it larger.
    """
    y, z, site, customer = columns
    for i in np.flatnonzero(allowed < np.inf).tolist():
        own, amounts = z[site == i], days[:, customer[site == i]]
        (risky,) = np.nonzero(amounts.sum(axis=1) > room[i])
        is_over = 0 * risky if start is None else days[risky] @ (start == i) > FITS * room[i]
        over = builder.variables("r", (i, risky), start=is_over)
        (row, at), rows = np.nonzero(amounts[risky]), np.arange(len(risky))
        most = rows, over, room[i] - amounts[risky].sum(axis=1)
        load = row, own[at], amounts[risky[row], at]
        builder.rows("overflow", (i, risky), load, most, (rows, y[i], -room[i]), upper=0)
        limit = max(allowed[i], weights[risky] @ is_over)
        chance = 0, over, weights[risky]
        builder.rows("max_overflow_chance", (i,), chance, (0, y[i], -limit), upper=0)
