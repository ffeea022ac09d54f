"""The price relaxation for customers who ask independently, on each site's merged days."""

import numpy as np

from rounding.model.load_rules import most_excess
from rounding.model.problem import Problem
from rounding.prices.bound.merged_days import MergedDays
from rounding.prices.bound.merged_lane import fill_lane
from rounding.prices.bound.merged_values import merged_values
from rounding.prices.bound.model import BoundModel
from rounding.prices.bound.relaxation import TINY, Node, Relaxation, with_earnings
from rounding.prices.lane import (
    CEILING,
    DAYS,
    MERGED_PRICES,
    START,
    STEP,
    Lane,
    MergedPrices,
    Prices,
    split_merged,
)
from rounding.prices.parameters import RELAXATION
from rounding.runtime.arrays import Floats, Records


class MergedRelaxation(Relaxation):
    def __init__(self, problem: Problem, cost: float, open_sites: int) -> None:
        super().__init__(problem, cost, open_sites, MERGED_PRICES)
        customers, p, demand = self.size[1], problem.probability, self.model.demand
        self.priority = demand**2 * p * (1 - p)
        self._customers["variance"][:customers] = self.priority
        self._merged(self._limits[STEP]).sink[:] = RELAXATION.sink_step * self._per_request
        ceiling = self._merged(self._limits[CEILING])
        ceiling.subsource[:] = ceiling.overflow[:] = 1
        self._most_excess, sites = most_excess(problem) / self._amount, self.size[0]
        is_ruled, chances = self._most_excess < np.inf, problem.sites["max_overflow_chance"]
        self._most_excess[~is_ruled] = ceiling.excess[sites:] = 0
        ceiling.excess[:sites] *= is_ruled
        self._sites["most_excess"][:sites] = self._most_excess
        # It is paid on so few days that it must be that much higher to have the same effect.
        step = RELAXATION.excess_step * self._per_request / chances.clip(RELAXATION.rarest_excess)
        self._merged(self._limits[STEP]).excess[:sites] = step

    def _merged(self, vector: np.ndarray) -> MergedPrices:
        return split_merged(self.split(vector).loads)

    def sink_prices(self, node: Node) -> Floats:
        return self.unit * self._merged(node.prices).sink[: self.size[0], None].astype(float)

    def _price_loads(self, root: Node, load_price: float) -> None:
        fees = np.maximum(self.model.sites["subsource_cost"], TINY * self.unit)
        has_fee = self.model.sites["subsource_capacity"] > 0
        outside = np.maximum(self.model.sites["outside_cost"], TINY * self.unit)
        root.shares[:, 0] = np.minimum(load_price / fees, 0.5)
        root.shares[:, 1] = np.minimum(load_price / outside, 0.5) * ~has_fee
        # Below the sub-source's fee, a price on the excess would have no slope to start it rising.
        excess, sites = self._merged(root.prices).excess, self.size[0]
        most = self._merged(self._limits[CEILING]).excess[:sites]
        excess[:sites] = np.minimum(RELAXATION.first_excess * has_fee * fees / self.unit, most)

    def _add_days(self, lane: Lane, node: Node, sites: Records) -> tuple[Lane, MergedDays]:
        lane = lane._replace(
            amounts=np.zeros((self.shape[0], DAYS, self.shape[1]), np.float32),
            chance=np.zeros((self.shape[0], DAYS), np.float32),
        )
        views = (self._merged(lane.prices[row]) for row in (START, STEP, CEILING))
        daily_step = RELAXATION.daily_step * self._per_request
        return lane, fill_lane(
            self.model, node.domain, node.shares, daily_step, lane, sites, *views
        )

    def _site_values(
        self, model: BoundModel, node: Node, days: MergedDays, prices: Prices
    ) -> Records:
        sink, subsource, overflow, excess = (x[: self.size[0]] for x in split_merged(prices.loads))
        merged = MergedPrices(self.unit * sink, subsource, overflow, self.unit * excess)
        node.shares = np.einsum("id,rid->ir", days.chance, (subsource, overflow), order="C")
        values = merged_values(model, node.domain, days, prices.customer, merged, self._reduced)
        return with_earnings(values, merged.excess[None] * self._most_excess)
