"""What a batch's summary and report need, in a few bytes per instance."""

from array import array
from collections import Counter
from collections.abc import Iterable

from jaxopt_cmfl.model.result import STATUSES, Result

_LISTED = 20
_CREDITS = ("plan", "bound")


class Tally:
    def __init__(self, results: Iterable[Result] = (), *, keep_values: bool = True) -> None:
        self.statuses: Counter[str] = Counter()
        self.solvers_own: Counter[str] = Counter()  # an exact solver's statuses
        self.credits: Counter[str] = Counter()  # how often it gave the plan, and the bound
        self.gaps, self.seconds = array("d"), array("d")
        self.without_plan: list[Result] = []  # the first few
        self.first: Result | None = None
        self.total_gap = self.worst_gap = self.total_cost = 0.0
        self._keep_values = keep_values
        for result in results:
            self.add(result)

    def add(self, result: Result) -> None:
        self.first = self.first or result
        self.statuses[result.status] += 1
        if exact := result.exact:
            caveat = "" if exact.get("is_true_model", True) else " for an approximate model"
            self.solvers_own[exact["status"] + caveat] += 1
            self.credits.update(x for x in _CREDITS if exact.get(f"{x}_from") == exact["solver"])
        if result.cost is None:
            if len(self.without_plan) < _LISTED:
                self.without_plan.append(result)
            return
        gap = result.gap or 0.0
        self.total_gap, self.worst_gap = self.total_gap + gap, max(self.worst_gap, gap)
        self.total_cost += result.cost
        if self._keep_values:
            self.gaps.append(gap)
            self.seconds.append(result.seconds or 0.0)

    def extend(self, later: "Tally") -> None:
        self.first = self.first or later.first
        self.statuses += later.statuses
        self.solvers_own += later.solvers_own
        self.credits += later.credits
        self.without_plan += later.without_plan[: _LISTED - len(self.without_plan)]
        self.total_gap += later.total_gap
        self.worst_gap = max(self.worst_gap, later.worst_gap)
        self.total_cost += later.total_cost
        if self._keep_values:
            self.gaps += later.gaps
            self.seconds += later.seconds

    @property
    def count(self) -> int:
        return self.statuses.total()

    @property
    def plans(self) -> int:
        return self.statuses["optimal"] + self.statuses["feasible"]

    @property
    def all_answered(self) -> bool:
        return self.plans + self.statuses["infeasible"] == self.count

    def summary(self) -> str:
        statuses = ", ".join(
            f"{self.statuses[name]:,} {name}" for name in STATUSES if self.statuses[name]
        )
        lines = [f"{self.count:,} instances: {statuses}"]
        if self.plans:
            lines.append(
                f"Mean cost {self.total_cost / self.plans:.9g}; certified gap: "
                f"mean {self.total_gap / self.plans:.4%}, worst {self.worst_gap:.4%}"
            )
        return "\n".join(lines + self.about_the_solver())

    def about_the_solver(self) -> list[str]:
        """An exact solver's own share in the results, if there was one."""
        if not self.solvers_own:
            return []
        own = ", ".join(f"{count:,} {name}" for name, count in self.solvers_own.most_common())
        plans, bounds = (self.credits[each] for each in _CREDITS)
        return [
            f"The exact solver itself: {own}. The reported plan is its own in {plans:,}, and the "
            f"bound in {bounds:,}."
        ]
