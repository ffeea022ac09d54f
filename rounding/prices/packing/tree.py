"""The tree for problems whose loads only have to fit. Its nodes are bounded on the host."""

import numpy as np

from rounding.methods.subgradient import Stepping
from rounding.model.problem import PlanArrays
from rounding.prices.bound.certificate import certify
from rounding.prices.bound.relaxation import Node
from rounding.prices.packing.bound import Averages, PackingModel, ascend_knapsacks
from rounding.prices.parameters import PACKING, Phase
from rounding.prices.tree import Ascending, PriceTree, copy_node
from rounding.runtime.budget import Deadline

_CALL_WORK, _WORK_PER_PAIR = 80_000, 6


class PackingTree(PriceTree):
    def plant(self, model: PackingModel, root: Node, deadline: Deadline) -> Node:
        """Start from where the price relaxation's root stands."""
        self._model, self._reduced = model, np.empty(self._relaxation.size)
        node = copy_node(root)
        node.prices = self._relaxation.prices_of(root).customer
        self._ascend(node, PACKING.root, PACKING.root_sizes, deadline)
        self._work_per_node = self.work_done / 6
        self.keep(node)
        return node

    @property
    def work_per_split(self) -> float:
        return 2 * self._work_per_node

    def can_split(self, deadline: Deadline) -> bool:
        return deadline.seconds_left() > 0

    def tighten(
        self, nodes: list[Node], phases: tuple[Phase, ...], deadline: Deadline
    ) -> Ascending:
        for node in nodes:
            self._ascend(node, PACKING.node, PACKING.node_sizes, deadline)
        yield from ()

    def _ascend(
        self, node: Node, stepping: Stepping, sizes: tuple[float, ...], deadline: Deadline
    ) -> None:
        (sites, customers), budget = self._relaxation.size, deadline.budget(0)
        plan = PlanArrays(np.empty(sites, bool), np.empty(customers, np.int64))
        node.prices, node.is_open = node.prices.copy(), node.is_open.copy()
        node.assignment = node.assignment.copy()
        averages = Averages(node.assignment, node.is_open)
        for size in sizes:
            stepping = stepping._replace(size=size)
            values, fits = ascend_knapsacks(
                self._model, node.domain, node.prices, self._cutoff(), stepping, averages,
                self._reduced, plan, budget,
            )  # fmt: skip
            if fits:
                self._exact_cost(plan)
            model, cutoff = self._relaxation.model, self._cutoff()
            node.certificate = certify(
                model, node.domain, values, self._reduced, node.prices, cutoff
            )
            node.bound = max(node.bound, node.certificate.bound)
            self.work_done += _CALL_WORK + _WORK_PER_PAIR * self._reduced.size
            if fits or node.bound >= self._cutoff() or deadline.seconds_left() == 0:
                break
        self.work_done -= budget.work_left[0]
