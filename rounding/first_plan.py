"""A first plan under tight rules: choose sites that can keep the rules, and then assign."""

import math

import numpy as np

from rounding.milp.assignment import add_site_rows
from rounding.milp.cpsat import FIRST_SOLUTION, solve_with_cpsat
from rounding.milp.siting_cuts import SitingCuts
from rounding.milp.sparse import Builder
from rounding.model.load_rules import REACHES, has_assignment_rules, has_chance_rule
from rounding.model.parts import plan_of_whole, with_only
from rounding.model.problem import UNPLACED, PlanArrays, Problem, total_capacities
from rounding.model.rules import is_feasible, mean_loads, overflowing_sites, overloads, usable_pairs
from rounding.prices.days.model import build_day_model
from rounding.prices.days.reassignment import Annealing, pack
from rounding.prices.parameters import FIRST_PLAN
from rounding.repair import Repaired, nearest_feasible
from rounding.runtime.arrays import Flags, Floats
from rounding.runtime.budget import Deadline

_ANY_GAP = 0.01  # the objective is only a preference


class FirstPlanSearch:
    def __init__(self, problem: Problem, near: PlanArrays, seed: int) -> None:
        """Among sites with the same room, it prefers those of the plan that it is `near`."""
        self._problem, self._seed, self._usable = problem, seed, usable_pairs(problem)
        sites, customers = problem.sites, len(problem.probability)
        room = total_capacities(sites) / (problem.covered.sum(axis=1).max() or 1.0)
        room = np.where(
            sites["has_max_customers"], np.minimum(room, sites["max_customers"] / customers), room
        )
        # A site is worth opening if it brings a larger share of the room than it needs customers.
        least = sites["min_load"] / (problem.mean_demand.sum() or 1.0)
        self._worth = room - np.maximum(sites["min_customers"] / customers, least)
        self._unit = room.mean() or 1.0
        is_wanted = near.is_open | np.isin(np.arange(len(sites)), near.assignment)
        self._worth += FIRST_PLAN.preference * self._unit * is_wanted
        self._watched = np.zeros(customers, bool)  # those that the choice of sites has a row for
        self._cuts = SitingCuts(problem, self._usable)
        self._last = near.assignment
        self.shortfall = math.inf, 0  # of the nearest attempt; see `shortfall_of`

    def attempt(self, work: float, effort: float, deadline: Deadline) -> Repaired:
        """`effort` is CP-SAT's. An attempt that fails makes the next one's sites suit it better."""
        chosen = self.choose_sites(effort, deadline.share(FIRST_PLAN.siting_time_share))
        if chosen.plan is None:
            return chosen
        plan = self._assign(chosen.plan.is_open, work, deadline)
        if is_feasible(problem := self._problem, plan):
            return Repaired(plan)
        self.shortfall, self._last = (
            min(self.shortfall, shortfall_of(problem, plan)),
            plan.assignment,
        )
        counts = np.bincount(plan.assignment, minlength=len(plan.is_open))
        is_over = overloads(problem, plan.assignment).max(axis=0) > 0
        is_over |= counts > problem.sites["max_customers"]
        is_over[overflowing_sites(problem, plan.assignment)] = True
        if (troubled := is_over[plan.assignment]).any():
            helps = self._usable[:, troubled].mean(axis=1) - self._usable.mean(axis=1)
            self._worth += FIRST_PLAN.feedback * self._unit * helps.clip(0)
        is_short = mean_loads(problem, plan.assignment) < REACHES * problem.sites["min_load"]
        is_short |= counts < problem.sites["min_customers"]
        self._worth -= self._unit * (plan.is_open & is_short)
        return Repaired(None)

    def choose_sites(self, effort: float, deadline: Deadline, gap: float = _ANY_GAP) -> Repaired:
        """A customer gets a row only once a choice has left it with no site, and a rule on pairs
        once a choice has broken it."""
        problem, usable = self._problem, self._usable
        sites, customers = np.arange(len(usable)), usable.shape[1]
        minimum = problem.sites["min_customers"]
        while effort > 0:
            builder, lowest = Builder(), problem.sites["must_open"]
            highest = np.minimum(usable.sum(axis=1), problem.sites["max_customers"]) >= minimum
            y = builder.variables(
                "y", (sites,), cost=-self._worth, lower=lowest, upper=highest, start=0
            )
            add_site_rows(builder, problem.rows, y)
            builder.rows("min_customers", (), (0, y, minimum), upper=customers)
            site, row = np.nonzero(usable[:, self._watched])
            builder.rows("reach", self._watched.nonzero(), (row, y[site], 1), lower=1)
            self._cuts.add_to(builder, y, FIRST_PLAN.room_in_rules * self._unit)
            milp, typical = builder.finish(has_start=False), float(np.abs(self._worth).sum())
            outcome = solve_with_cpsat(milp, typical, gap, deadline, self._seed, effort)
            if outcome.solution is None:
                return Repaired(None, is_infeasible=outcome.bound == math.inf)
            is_open, effort = outcome.solution[y] > 0.5, effort - outcome.effort
            if not len(lost := np.flatnonzero(~usable[is_open].any(axis=0))):
                if self._cuts.accepts(is_open):
                    return Repaired(PlanArrays(is_open, self._last))
                effort -= FIRST_PLAN.effort_per_cut
            hardest = np.argsort(usable[:, lost].sum(axis=0), kind="stable")
            self._watched[lost[hardest[: FIRST_PLAN.new_rows + self._watched.sum()]]] = True
        return Repaired(None)

    def _assign(self, is_open: Flags, work: float, deadline: Deadline) -> PlanArrays:
        """By annealing, in which costs count for ever less beside the broken rules."""
        problem, opened = self._problem, np.flatnonzero(is_open)
        part = with_only(problem, opened)
        model = build_day_model(part, days_that_rule(part), np.zeros((len(opened), 3)))
        model.sites["first_rise"] = model.sites["second_rise"] = 0
        places = np.append(np.where(is_open, is_open.cumsum() - 1, UNPLACED), UNPLACED)
        plan = PlanArrays(np.ones(len(opened), bool), places[self._last])
        share = work / len(FIRST_PLAN.penalties)
        for done, penalty in enumerate(FIRST_PLAN.penalties):
            self._seed, left = self._seed + 1, len(FIRST_PLAN.penalties) - done
            annealing = Annealing(
                FIRST_PLAN.temperature * penalty,
                FIRST_PLAN.cooling,
                deadline.share(1 / left).affordable(share),
                self._seed,
                FIRST_PLAN.near,
                FIRST_PLAN.rise,
                penalty,
            )
            if pack(model, plan, annealing, deadline.budget(2 * share)) < math.inf:
                break
        return plan_of_whole(plan, opened, len(is_open))


def days_that_rule(problem: Problem) -> Floats:
    """One mean day stands for them all, if no rule depends on a day's load."""
    is_daily = problem.sites["hard_capacity"].any() or has_chance_rule(problem)
    return problem.covered if is_daily else problem.covered.mean(axis=0, keepdims=True)


def is_surely_infeasible(problem: Problem, deadline: Deadline) -> bool:
    """By a brief run of CP-SAT on the sites alone, and then on the whole plan if that is small."""
    near = PlanArrays(problem.sites["must_open"], problem.pair_cost.argmin(axis=0))
    chosen = FirstPlanSearch(problem, near, 0).choose_sites(
        FIRST_PLAN.effort, deadline, FIRST_SOLUTION
    )
    records = problem.sites
    depends = (
        records["hard_capacity"] | records["has_max_customers"] | (records["min_customers"] > 0)
    )
    if chosen.plan is None or not (depends.any() or has_assignment_rules(problem)):
        return chosen.is_infeasible
    effort, most = FIRST_PLAN.effort, FIRST_PLAN.variables
    return nearest_feasible(
        problem, chosen.plan, deadline, effort, most, takes_any=True
    ).is_infeasible


def shortfall_of(problem: Problem, plan: PlanArrays) -> tuple[float, int]:
    """The most by which a load is over a hard capacity, and the customers too few or too many."""
    loads: Floats = overloads(problem, plan.assignment).max(axis=0)
    counts = np.bincount(plan.assignment, minlength=len(loads))
    lacking = (problem.sites["min_customers"] - counts).clip(0) @ plan.is_open
    lacking += (counts - problem.sites["max_customers"]).clip(0) @ problem.sites[
        "has_max_customers"
    ]
    return float((loads - total_capacities(problem.sites)).max(initial=0)), int(lacking)
