"""What the rules on pairs ask of the open sites alone, as Benders cuts that are added when needed.

At best, each customer gets the open site where it uses least of a rule's budget. One cut for all
customers together needs hundreds of rounds, so each group of neighbours has a variable for its use.
"""

import numpy as np
from scipy.sparse import coo_array

from rounding.milp.sparse import Builder
from rounding.model.pair_rows import budgets_of
from rounding.model.problem import Problem
from rounding.runtime.arrays import Flags, Floats, Ints

_STEPS = 2**24  # in a budget, as CP-SAT takes whole numbers


class SitingCuts:
    def __init__(self, problem: Problem, usable: Flags) -> None:
        self._rows, self._usable = problem.pair_rows, usable
        _, self._groups = np.unique(problem.pair_cost.argmin(axis=0), return_inverse=True)
        self._cuts: dict[int, list[tuple[Ints, coo_array, Floats]]] = {}  # by the rule's row

    def add_to(self, builder: Builder, y: Ints, price: float) -> None:
        """The `price` of a whole budget makes it prefer sites that leave room for other rules."""
        groups = np.arange(self._groups.max() + 1)
        for row, cuts in self._cuts.items():
            used = builder.variables("u", (row, groups), cost=price / _STEPS, upper=_STEPS, start=0)
            builder.rows("pair_rule", (row,), (0, used, 1), upper=_STEPS)
            for cut, (own, gains, least) in enumerate(cuts):
                savings = gains.row, y[gains.col], gains.data
                use = np.arange(len(own)), used[own], 1
                builder.rows("cut", (row, cut, own), use, savings, lower=least)

    def accepts(self, is_open: Flags) -> bool:
        """Whether these sites could keep each rule. If not, the new cuts rule them out."""
        is_sound, groups = True, self._groups
        budgets = budgets_of(self._rows, self._usable)
        for row, (uses, budget) in enumerate(zip(*budgets, strict=True)):
            if budget > 0:  # Rounding down keeps the cuts valid.
                uses = np.floor(np.minimum(uses, 2 * budget) / budget * _STEPS)
            else:
                uses = 2.0 * _STEPS * (uses > budget)
            uses[~self._usable] = np.inf
            if (least := uses[is_open].min(axis=0)).sum() > _STEPS:
                totals = np.bincount(groups, least).astype(float)
                (own,), is_sound = np.nonzero(totals), False
                gains = np.array([np.bincount(groups, (least - x).clip(0))[own] for x in uses]).T
                self._cuts.setdefault(row, []).append((own, coo_array(gains), totals[own]))
        return is_sound
