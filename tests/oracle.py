"""The model by brute force, sharing no code with the solver."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment


class Oracle:
    def __init__(self, instance, objective):
        self.data, self.objective = instance, objective
        self.sites, self.customers = instance.allocation_cost.shape
        self.pair = instance.allocation_cost + instance.probability * instance.service_cost
        self.total = instance.capacity + instance.subsource_capacity
        self.transfers = cache(self._transfers)
        self.chances = cache(self._chances)
        self.optimum = cache(self._optimum)

    def is_feasible(self, opened, assignment):
        data = self.data
        return (
            set(assignment) <= set(opened)
            and set(np.flatnonzero(data.must_open)) <= set(opened)
            and all(list(assignment).count(i) >= data.min_customers[i] for i in opened)
            and sum(self.total[i] for i in opened) >= self.customers
            and np.isfinite(self.pair[list(assignment), range(self.customers)]).all()
        )

    def _chances(self, members):
        chances = np.ones(1)
        for p in self.data.probability[list(members)]:
            chances = np.convolve(chances, [1 - p, p])
        return chances

    def _transfers(self, opened, loads, weights):
        """Match each excess request to one unit of spare capacity."""
        data, senders, places = self.data, [], []
        for i, load, weight in zip(opened, loads, weights, strict=True):
            senders += [(i, weight)] * max(load - self.total[i], 0)
            places += [(i, 0)] * max(data.capacity[i] - load, 0)
            spare = data.subsource_capacity[i] - max(load - data.capacity[i], 0)
            places += [(i, data.subsource_cost[i])] * max(spare, 0)
        if not senders:
            return 0.0
        costs = np.array(
            [[w * (data.transfer_cost[i, h] + fee) for h, fee in places] for i, w in senders]
        )
        return costs[linear_sum_assignment(costs)].sum()

    def cost(self, opened, assignment):
        data, opened = self.data, tuple(opened)
        members = [tuple(j for j, site in enumerate(assignment) if site == i) for i in opened]
        chances = list(map(self.chances, members))
        cost = (
            data.opening_cost[list(opened)].sum()
            + self.pair[list(assignment), range(self.customers)].sum()
        )
        for i, pmf in zip(opened, chances, strict=True):
            used = np.clip(np.arange(len(pmf)) - data.capacity[i], 0, data.subsource_capacity[i])
            cost += data.subsource_cost[i] * (pmf * used).sum()
        if self.objective == "paper":
            loads = tuple(int(data.requests[list(group)].sum()) for group in members)
            tails = tuple(
                pmf[self.total[i] + 1 :].sum() for i, pmf in zip(opened, chances, strict=True)
            )
            return cost + self.transfers(opened, loads, tails)
        for loads in itertools.product(*(range(len(pmf)) for pmf in chances)):
            chance = math.prod(pmf[load] for pmf, load in zip(chances, loads, strict=True))
            cost += chance * self.transfers(opened, loads, (1.0,) * len(opened))
        return cost

    def plans(self):
        for size in range(1, self.sites + 1):
            for opened in itertools.combinations(range(self.sites), size):
                if sum(self.total[i] for i in opened) >= self.customers:
                    for assignment in itertools.product(opened, repeat=self.customers):
                        if self.is_feasible(opened, assignment):
                            yield opened, assignment

    def _optimum(self):
        """None if there is no feasible plan."""
        return min((self.cost(*plan) for plan in self.plans()), default=None)

    def check(self, result, best=None):
        """`best` is the cost of the best plan that is known from elsewhere."""
        assert self.is_feasible(result.open_sites, result.assignment)
        exact = self.cost(result.open_sites, result.assignment)
        assert abs(result.cost - exact) <= 1e-9 * exact + 5 * result.cost_stderr
        assert math.isclose(sum(result.breakdown.values()), result.cost, rel_tol=1e-12)
        if best is None and self.sites**self.customers <= 1000:
            best = self.optimum()
        ceiling = exact if best is None else min(exact, best)
        assert 0 <= result.lower_bound <= ceiling * (1 + 1e-9)
