"""The price solver for problems whose loads only have to fit.

The price relaxation gives the first prices and sites. A tree on the sites' knapsacks then proposes
sets of sites and proves what it can, and annealing packs the best of them.
"""

import math
from functools import cached_property

import numpy as np

from rounding.prices.packing.bound import build_packing_model
from rounding.prices.packing.tree import PackingTree
from rounding.prices.parameters import PACKING
from rounding.prices.solver import PriceSolver
from rounding.prices.tree import Ascending

_WHOLE = 1e-6  # a bound may be this far above a whole number by rounding


class PackingSolver(PriceSolver):
    def run(self) -> Ascending:
        root = yield from self._relax_at_scale()
        if self._is_done():
            return self._bound
        search, deadline, unit = self._search, self._deadline, self._relaxation.unit
        self._earlier_bound = self._bound
        self._tree = tree = PackingTree(
            self._relaxation, steps=0, cutoff=self._cutoff, exact_cost=self._exact_cost
        )
        root = tree.plant(build_packing_model(self._problem), root, deadline)
        self.core = root.domain
        self._round(root)
        work, passes = self._settings.work / (2**PACKING.passes - 1), 0
        while not self._is_done() and (passes < PACKING.passes or self._keeps_closing()):
            work, passes = deadline.affordable(work), passes + 1
            search.anneal(unit, PACKING.annealing * work / 2, deadline)
            yield from self._grow_tree(
                max(PACKING.tree * work, tree.work_per_split), self._settings.stop_gap
            )
            if not self._is_done():
                search.change_sites(self._site_weights(root), unit, PACKING.siting * work, deadline)
                search.anneal(unit, PACKING.annealing * work / 2, deadline)
            work *= 2
        return self._bound

    @cached_property
    def _has_whole_costs(self) -> bool:
        costs = np.append(self._problem.pair_cost, self._problem.sites["opening_cost"])
        return bool((costs == np.floor(costs)).all())

    def _cutoff(self) -> float:
        """With whole costs, a better plan is better by 1."""
        cutoff = super()._cutoff()
        return min(cutoff, self._search.cost - 1 + 2 * _WHOLE) if self._has_whole_costs else cutoff

    @property
    def _bound(self) -> float:
        bound = super()._bound
        is_rounded = self._has_whole_costs and math.isfinite(bound)
        return float(math.ceil(bound - _WHOLE)) if is_rounded else bound
