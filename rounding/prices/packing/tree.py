"""The tree for problems whose loads only have to fit. Its nodes are bounded on the host."""

import numpy as np

from rounding.methods.subgradient import Stepping
from rounding.model.problem import PlanArrays
from rounding.prices.bound.certificate import certify
from rounding.prices.bound.relaxation import Node, Temper
from rounding.prices.packing.bound import Averages, PackingModel, ascend_knapsacks
from rounding.prices.tree import Ascending, PriceTree, copy_node
from rounding.runtime.budget import Deadline

_ROOT_CLIMBS = [Stepping(60, size, 8, 0.7, 1.05, 0.6) for size in (0.5, 0.5, 0.3, 0.3, 0.15)]
_NODE_CLIMBS = [Stepping(25, size, 4, 0.7, 1.05, 0.6) for size in (1.0, 0.5)]
_CALL_WORK, _WORK_PER_PAIR = 80_000, 6


class PackingTree(PriceTree):
    def plant(self, model: PackingModel, root: Node, deadline: Deadline) -> Node:
        """Start from where the price relaxation's root stands."""
        self._model, self._reduced = model, np.empty(self._relaxation.size)
        node = copy_node(root)
        node.prices = self._relaxation.prices_of(root).customer
        self._ascend(node, _ROOT_CLIMBS, deadline)
        self._work_per_node = self.work_done / 6
        self.keep(node)
        return node

    @property
    def work_per_split(self) -> float:
        return 2 * self._work_per_node

    def can_split(self, deadline: Deadline) -> bool:
        return deadline.seconds_left() > 0

    def tighten(self, nodes: list[Node], tempers: list[Temper], deadline: Deadline) -> Ascending:
        for node in nodes:
            self._ascend(node, _NODE_CLIMBS, deadline)
        yield from ()

    def _ascend(self, node: Node, rounds: list[Stepping], deadline: Deadline) -> None:
        (sites, customers), budget = self._relaxation.size, deadline.budget(0)
        plan = PlanArrays(np.empty(sites, bool), np.empty(customers, np.int64))
        node.prices, node.is_open = node.prices.copy(), node.is_open.copy()
        node.assignment = node.assignment.copy()
        averages = Averages(node.assignment, node.is_open)
        for stepping in rounds:
            values, fits = ascend_knapsacks(
                self._model, node.domain, node.prices, self._cutoff(), stepping, averages,
                self._reduced, plan, budget,
            )  # fmt: skip
            if fits:
                self._exact_cost(plan)
            node.certificate = certify(
                self._relaxation.model,
                node.domain,
                values,
                self._reduced,
                node.prices,
                self._cutoff(),
            )
            node.bound = max(node.bound, node.certificate.bound)
            self.work_done += _CALL_WORK + _WORK_PER_PAIR * self._reduced.size
            if fits or node.bound >= self._cutoff() or deadline.seconds_left() == 0:
                break
        self.work_done -= budget.work_left[0]
