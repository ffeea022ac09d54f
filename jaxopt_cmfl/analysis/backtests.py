"""Plan on a history's earlier days, and play the later ones beside other plans."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxopt_cmfl.analysis.current_plans import (
    TITLE,
    completed,
    read_current,
    rules_broken_by,
    without_max_distance,
    without_promises,
)
from jaxopt_cmfl.analysis.intervals import interval_of_mean
from jaxopt_cmfl.analysis.playing import Played, play, with_a_way_out
from jaxopt_cmfl.analysis.promises import promises_of
from jaxopt_cmfl.io.tables.logs.days import days_spanned
from jaxopt_cmfl.io.tables.logs.settings import checked_setting
from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.dates import Dates
from jaxopt_cmfl.model.errors import (
    CmflError,
    InputError,
    collecting_notes,
    counted,
    located,
    note,
)
from jaxopt_cmfl.model.growth import checked_growth, grown
from jaxopt_cmfl.model.instance import (
    Instance,
    dates_of,
    provenance_of,
    set_provenance,
    with_history,
    with_only,
)
from jaxopt_cmfl.model.planning_rules import mean_demand
from jaxopt_cmfl.model.result import Result, Row
from jaxopt_cmfl.model.values import as_plain, fault
from jaxopt_cmfl.model.version import FORMAT
from jaxopt_cmfl.pipeline.given_plans import Solver, best_assignment
from rounding.model.problem import PlanArrays
from rounding.runtime.arrays import Flags, Floats, Ints

OURS, MEAN_DEMAND, CHEAPEST = "ours", "mean_demand", "cheapest"
CURRENT, HINDSIGHT = "current", "hindsight"

_WORST_DAYS = 3
_LEAST_SHIFT, _SHIFT_ERRORS = 0.1, 2  # of the mean demand; and in standard errors
_NOT_STORED = ("result", "instance")


@dataclass(frozen=True, kw_only=True, repr=False)
class Backtest:
    """How plans fare on the later days of a history.

    `plans` has a dict for "ours", "mean_demand", "cheapest", "hindsight" and, if one was given,
    "current". "cheapest" has our sites, with each customer at its cheapest one.
    A plan that leaves demand unserved has a `mean_cost` of None, unless `unserved_cost` is set.
    Its `promises` say whether each `max_overflow_chance`, `min_load` and pair rule still held.
    `result` is our plan as it was solved, for the customers known on the earlier days.
    """

    name: str
    earlier_days: list[str]
    later_days: list[str]
    plans: dict[str, dict[str, Any]]
    hindsight_bound: float | None  # no plan that keeps the rules costs less on the later days
    unserved_cost: float | None
    result: Result = field(compare=False)
    instance: Instance = field(compare=False)  # with the later days as its history
    growth: float = 1.0  # of the earlier days' demand, in the plans that were made from them
    # The `earlier` and the `later` days' mean total, and whether it `has_shifted` beyond chance.
    demand: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """The plans side by side, for people.

        Returns:
            Lines of text.
        """
        from jaxopt_cmfl.report.backtest_text import backtest_summary

        return backtest_summary(self)

    def _repr_html_(self) -> str:
        from jaxopt_cmfl.report.notebook import backtest_html

        return backtest_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The backtest for a file.

        Returns:
            Its fields as plain lists and numbers, with the names that the plans' indices stand for.
        """
        names = {key: list(getattr(self.instance, key)) for key in ("site_names", "customer_names")}
        stored = {key: value for key, value in vars(self).items() if key not in _NOT_STORED}
        return {"format": FORMAT, **stored, **names}

    def __repr__(self) -> str:
        costs = ", ".join(f"{name}={plan.get('mean_cost')!r}" for name, plan in self.plans.items())
        return f"Backtest({self.name!r}, {costs})"


def _split(instance: Instance, split: Any) -> tuple[Instance, Instance]:
    """The instance on its earlier days and on its later ones, with the sites of the earlier."""
    if instance.history is None:
        raise InputError(f"{instance.name}: a backtest needs a history, and there is none")
    history, dates, provenance = instance.history, dates_of(instance), provenance_of(instance)
    order = np.argsort(dates.numbers, kind="stable")
    history, dates = history[order], dates.take(order)
    count = 2 * len(history) // 3
    if split is not None:
        with located("split"):
            split = checked_setting("from", as_plain(split))
        date_order = provenance.log_settings.get("date_order")
        first, _ = days_spanned("split", split, dates.unit, date_order)
        count = int(np.count_nonzero(dates.first_days() < first))
    if not 0 < count < len(history):
        raise InputError(
            f"split: there must be a day before it and one from it on, but the history has "
            f"{counted(len(history), dates.noun)}, from {dates.show(0)} to {dates.show(-1)}"
        )
    parts, instances = (slice(count), slice(count, None)), [instance, instance]
    if provenance.is_shaped_by_days:
        if provenance.for_days is None:
            raise InputError(
                f"{instance.name}: its sites or places were chosen from all of its days, and it "
                "has been changed since; backtest the case file, or the instance as it was read"
            )
        planned, played = (
            {"from": dates.take(part).label(0), "until": dates.take(part).label(-1)}
            for part in parts
        )
        instances = [provenance.for_days(planned), provenance.for_days(played, planned)]
    earlier, later = (
        with_history(each, history[part], dates.take(part))
        for each, part in zip(instances, parts, strict=True)
    )
    return earlier, later


def run_backtest(
    instance: Instance,
    solve: Solver,
    *,
    split: Any,
    current: Any,
    unserved_cost: Any,
    growth: Any = None,
) -> Backtest:
    if unserved_cost is not None and (problem := fault(unserved_cost, "cost")):
        raise InputError(f"unserved_cost: {problem}")
    price, growth = None if unserved_cost is None else float(unserved_cost), checked_growth(growth)
    earlier, later = _split(instance, split)
    # Had the plan been made then, it could not have known of a log's customer with no order yet.
    is_known = np.any(earlier.history, axis=0) | (not provenance_of(earlier).has_customers_from_log)
    if not (is_known := is_known | _are_weighed(earlier)).any():
        raise InputError("split: the days before it have no order")
    known = with_only(earlier, "customers", is_known)
    with collecting_notes() as notes:
        given = None if current is None else _current_plan(later, current, known, is_known, solve)
        ours, mean = _planned(grown(known, growth), solve)
        _note_newcomers(earlier, later)
        hindsight = solve(later if price is None else with_a_way_out(later, price))
    judge = _Judge(earlier, later, price)
    plans = {OURS: judge.solved(ours, is_known), MEAN_DEMAND: judge.solved(mean, is_known)}
    plans[CHEAPEST] = judge.played(_with_cheapest_sites(earlier, later, ours))
    plans |= {CURRENT: judge.played(given)} if given else {}
    plans[HINDSIGHT] = judge.solved(hindsight, None)
    set_provenance(later, replace(provenance_of(later), notes=provenance_of(instance).notes))
    return Backtest(
        name=earlier.name,
        earlier_days=_labels(dates_of(earlier)),
        later_days=_labels(dates_of(later)),
        plans=plans,
        hindsight_bound=hindsight.lower_bound,
        unserved_cost=price,
        result=ours,
        instance=later,
        growth=growth,
        demand=_shift_of_demand(earlier, later),
        warnings=notes,
    )


def _planned(known: Instance, solve: Solver) -> tuple[Result, Result]:
    """For its days, and for its mean demand."""
    if not (ours := solve(known)).has_plan:
        raise CmflError(f"{known.name}: the earlier days have no plan: {ours.message}")
    return ours, solve(known.replace(history=mean_demand(known)[None]))


def _note_newcomers(earlier: Instance, later: Instance) -> None:
    if newcomers := int((~np.any(earlier.history, axis=0) & np.any(later.history, axis=0)).sum()):
        note(
            f"{counted(newcomers, 'customer')} had no order on the earlier days; in the plans made "
            "from those days, each goes to the open site that serves it most cheaply"
        )


def _with_cheapest_sites(earlier: Instance, later: Instance, ours: Result) -> PlanArrays:
    """By the earlier days' demand. It ignores capacities, so it cannot fit their single orders."""
    is_open = np.isin(range(earlier.num_sites), ours.open_sites or ())
    plan = completed(earlier, "history", PlanArrays(is_open, np.full(earlier.num_customers, -1)))
    plan.assignment[~np.any(earlier.history, axis=0)] = -1
    return completed(later, "history", plan)


def _shift_of_demand(earlier: Instance, later: Instance) -> Row:
    totals = [np.asarray(each.history).sum(axis=1) for each in (earlier, later)]
    before, after = (float(each.mean()) for each in totals)
    error = sum(each.var() / len(each) for each in totals) ** 0.5
    has_shifted = abs(after - before) > max(_LEAST_SHIFT * before, _SHIFT_ERRORS * error)
    return {"earlier": before, "later": after, "has_shifted": bool(has_shifted)}


def _are_weighed(instance: Instance) -> Any:
    """[customer]: whether a pair rule sees it, so that a plan must place it to keep that rule."""
    return np.any([rule.weights.any(axis=0) for rule in instance.pair_rules], axis=0)


def _labels(dates: Dates) -> list[str]:
    return list(map(dates.label, range(len(dates.numbers))))


def _current_plan(
    later: Instance, current: Any, known: Instance, is_known: Flags, solve: Solver
) -> PlanArrays:
    """Open sites alone get the assignment that was best on the earlier days."""

    def assign(is_open: Flags) -> Ints:
        assignment = np.full(len(is_known), -1)
        assignment[is_known] = best_assignment(without_promises(known), is_open, solve, TITLE)
        return assignment

    return completed(later, "history", read_current(later, current, assign))


class _Judge:
    """Plays plans on the later days. The others are measured against the first."""

    def __init__(self, earlier: Instance, later: Instance, unserved_cost: float | None) -> None:
        self._earlier, self._later, self._price = earlier, later, unserved_cost
        self._problem, self._dates = to_problem(later, "history"), dates_of(later)
        self._priced = without_max_distance(later)
        # With the same places, so that only the demand differs from the later days'.
        self._before = self._priced.replace(history=earlier.history)
        self._ours: tuple[PlanArrays, Played] | None = None

    def solved(self, result: Result, is_known: Flags | None) -> Row:
        """`is_known` marks the customers of a plan from the earlier days."""
        if result.assignment is None:
            return {"mean_cost": None, "message": result.message}
        later, assignment = self._later, np.array(result.assignment)
        if is_known is not None:
            assignment, planned = np.full(len(is_known), -1), assignment
            assignment[is_known] = planned
            # Nothing was known of those with no order yet, unless a rule needs them where they are.
            is_new = ~np.any(self._before.history, axis=0) & np.any(later.history, axis=0)
            is_new &= (later.min_customers[assignment] == 0) & ~_are_weighed(self._earlier)
            assignment[is_new] = -1
        plan = PlanArrays(np.isin(range(later.num_sites), result.open_sites or ()), assignment)
        row = self.played(completed(later, "history", plan))
        return {"planned_cost": result.cost, "planned_gap": result.gap, **row}

    def played(self, plan: PlanArrays) -> Row:
        later, played = self._later, play(self._priced, plan)
        costs, self._ours = self._costs(played), self._ours or (plan, played)
        is_short = played.unserved > 0
        has_cost = ~is_short | (self._price is not None)
        worst = np.lexsort((-costs, -played.unserved * ~has_cost))[:_WORST_DAYS]
        daily = [
            cost if is_so else None
            for cost, is_so in zip(costs.tolist(), has_cost.tolist(), strict=True)
        ]
        promises = promises_of(self._earlier, later, plan)
        return {
            "mean_cost": float(costs.mean()) if has_cost.all() else None,
            **self._difference(plan, played),
            "worst_days": [
                {
                    "day": self._dates.label(at),
                    "cost": daily[at],
                    "unserved": float(played.unserved[at]),
                }
                for at in worst.tolist()
            ],
            "mean_outside": played.mean_outside,
            "mean_unserved": float(played.unserved.mean()),
            "unserved_days": int(is_short.sum()),
            "violations": rules_broken_by(later, self._problem, plan, loads=False),
            **({"promises": promises} if promises else {}),
            "open_sites": np.flatnonzero(plan.is_open).tolist(),
            "assignment": [None if site < 0 else site for site in plan.assignment.tolist()],
            "daily_costs": daily,
            "daily_unserved": played.unserved.tolist(),
        }

    def _costs(self, played: Played) -> Floats:
        return played.costs + (self._price or 0.0) * played.unserved

    def _difference(self, plan: PlanArrays, played: Played) -> Row:
        """Day by day, so that what is busy for both cancels out."""
        assert self._ours is not None
        our_plan, ours = self._ours
        if played is ours:
            return {}
        extra, more_unserved = (
            self._costs(played) - self._costs(ours),
            played.unserved - ours.unserved,
        )
        if self._price is not None or np.allclose(
            played.unserved, ours.unserved, rtol=1e-9, atol=0
        ):
            theirs, own = (self._costs(play(self._before, each)) for each in (plan, our_plan))
            interval, difference = interval_of_mean(extra, theirs - own), float(extra.mean())
            if isinstance(interval, str):
                return {"difference": difference, "interval": None, "no_interval": interval}
            return {"difference": difference, "interval": list(interval)}
        # The price of an unserved unit at which the two would cost the same.
        even = -extra.mean() / more_unserved.mean() if more_unserved.mean() else 0.0
        return {
            "difference": None,
            "interval": None,
            "break_even": float(even) if even > 0 else None,
        }
