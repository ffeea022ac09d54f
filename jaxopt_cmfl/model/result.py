"""The answer for one instance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxopt_cmfl.model.errors import InputError, brief, one_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import check_format
from jaxopt_cmfl.model.version import FORMAT

OPTIMAL_GAP = 1e-4
BOUND_ERRORS = 6  # standard errors by which a sampled cost may fall below a valid bound
SOLVER_TOLERANCE = 1e-5  # relative; an exact solver's bound may be too high by this much
STATUSES = ("optimal", "feasible", "infeasible", "unknown", "error")
COST_PARTS = ("opening", "allocation", "service", "subsource", "transfer")
PROVED, GAP_REACHED, EFFORT_SPENT, TIME_LIMIT = (
    "proved",
    "gap reached",
    "effort spent",
    "time limit",
)
OUTSIDE_PART = "outside"  # only where there is a provider
SOLVER_TITLES = {"cp-sat": "CP-SAT", "highs": "HiGHS", "scip": "SCIP", "gurobi": "Gurobi"}
# Besides a solver, where an exact run's plan may come from. The last is its plan, which we mended.
OURS, GIVEN, MENDED = "jaxopt-cmfl", "given", "mended"
NOT_RUN = "not run"  # an exact solver's status, if the instance was settled before its turn

Row = dict[str, Any]  # of a table, by column

_NUMBER = (int, float)
_STORED: dict[str, Any] = {
    "name": str,
    "objective": str,
    "status": str,
    "cost": _NUMBER,
    "cost_stderr": _NUMBER,
    "lower_bound": _NUMBER,
    "gap": _NUMBER,
    "open_sites": list,
    "assignment": list,
    "transfers": list,
    "breakdown": dict,
    "names_digest": str,
    "message": str,
    "warnings": list,
    "seconds": _NUMBER,
    "run": dict,
}
_ABOUT_THE_RUN: dict[str, Any] = {"engine": str, "stop": str, "stage_seconds": dict, "trace": list}
_ABOUT_TODAY = {"cost", "open_sites", "assignment", "violations"}
_SOLVERS_OWN = ("status", "cost", "bound", "nodes", "seconds")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A plan with its cost and a lower bound on the optimum, or a `message` on why there is none.

    Sites are indices from 0. `run` records the version, seed and settings that made the result,
    `engine` the method, and `stop` why it ended. `trace` has rows of seconds, cost and bound.
    `prices` are the bound's Lagrange multipliers, or about what each customer adds to the optimal
    cost. `current` compares the plan with today's, if that was given. `exact` is an exact solver's
    own outcome, with its `status`, `cost`, `bound`, `nodes` and `seconds`.
    """

    name: str
    objective: str | None
    status: str
    cost: float | None = None
    cost_stderr: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    open_sites: list[int] | None = None
    assignment: list[int] | None = None
    transfers: list[dict[str, Any]] | None = None
    breakdown: dict[str, float] | None = None
    names_digest: str | None = None
    message: str | None = None
    warnings: list[str] | None = None
    seconds: float | None = field(default=None, compare=False)
    run: dict[str, Any] | None = field(default=None, compare=False)
    engine: str | None = field(default=None, compare=False)
    stop: str | None = field(default=None, compare=False)
    stage_seconds: dict[str, float] | None = field(default=None, compare=False)
    trace: list[list[float | None]] | None = field(default=None, compare=False)
    prices: list[float] | None = field(default=None, compare=False)  # stored only on request
    current: dict[str, Any] | None = None
    exact: dict[str, Any] | None = field(default=None, compare=False)
    extra: dict[str, Any] = field(default_factory=dict)  # a file's fields that this version lacks
    instance: Instance | None = field(default=None, compare=False)  # not stored in files

    @property
    def has_plan(self) -> bool:
        return self.assignment is not None

    def summary(self, instance: Instance | None = None) -> str:
        """The plan and its costs for people.

        Args:
            instance: for a result that was read from a file; without it, sites go by index.

        Returns:
            Lines of text.

        Raises:
            InputError: the plan does not fit the instance.
        """
        from jaxopt_cmfl.report.summary import summarise

        return summarise(self, instance)

    def _repr_html_(self) -> str:
        from jaxopt_cmfl.report.notebook import result_html

        return result_html(self)

    def to_dict(self, *, prices: bool = False) -> dict[str, Any]:
        """The result for a file.

        Args:
            prices: whether the customers' prices are included.

        Returns:
            The fields that have a value, as plain lists and numbers.
        """
        state = self.__dict__
        stored = {
            key: state[key] for key in _STORED if state[key] is not None or key == "objective"
        }
        about = {
            key: state[key]
            for key in (*_ABOUT_THE_RUN, "current", "exact")
            if state.get(key) is not None
        }
        asked = {"prices": self.prices} if prices and self.prices is not None else {}
        return {"format": FORMAT, **stored, **about, **asked, **self.extra}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """Make a result from the object in a results file.

        Args:
            data: the fields by name.

        Returns:
            The result. Fields that this version lacks are kept in `extra`.

        Raises:
            InputError: a field is missing or has the wrong type, or the format is newer.
        """
        if not isinstance(data, Mapping):
            raise InputError(f"expected an object with a result's fields, got {brief(data)}")
        check_format(data.get("format"))
        known = _typed(data, _STORED)
        required = ["status", "name"]
        if known["status"] in ("optimal", "feasible"):
            required += ["cost", "lower_bound", "open_sites", "assignment"]
        for key in required:
            if known[key] is None:
                raise InputError(f"{key}: is missing; is this a results file?")
        one_of("status", known["status"], STATUSES)
        # An older file may have a user's own fields by these names, which stay in `extra`.
        if isinstance(data.get("stage_seconds"), dict) and "cp-sat" in data["stage_seconds"]:
            known |= _typed(data, _ABOUT_THE_RUN)
        if isinstance(data.get("current"), dict) and data["current"].keys() >= _ABOUT_TODAY:
            known["current"] = data["current"]
        if isinstance(data.get("exact"), dict) and data["exact"].keys() >= not_run("").keys():
            known["exact"] = data["exact"]
        extra = {key: value for key, value in data.items() if key not in known and key != "format"}
        # Stored prices stay in `extra` too, so that the file is written back whole.
        arguments: dict[str, Any] = known | {"prices": _stored_prices(data)}
        return cls(**arguments, extra=extra)

    def __repr__(self) -> str:
        detail = f"cost={self.cost!r}, gap={self.gap!r}" if self.has_plan else repr(self.message)
        return f"Result({self.name!r}, {self.status}, {detail})"


def not_run(solver: str) -> dict[str, Any]:
    """The fields that every `exact` has."""
    return {"solver": solver, **dict.fromkeys(_SOLVERS_OWN), "status": NOT_RUN}


def _typed(data: Mapping[str, Any], types: dict[str, Any]) -> dict[str, Any]:
    for key, kind in types.items():
        if data.get(key) is not None and not isinstance(data[key], kind):
            raise InputError(f"{key}: {brief(data[key])} has the wrong type")
    return {key: data.get(key) for key in types}


def _stored_prices(data: Mapping[str, Any]) -> list[float] | None:
    """None unless there is a number for each customer, as the field may be a user's own."""
    prices, customers = data.get("prices"), len(data.get("assignment") or ())
    fits = isinstance(prices, list) and len(prices) == customers > 0
    return prices if fits and all(isinstance(each, _NUMBER) for each in data["prices"]) else None


def result_row(result: Result, site_names: Sequence[str] | None = None) -> Row:
    """One line for a result. Without names, sites are numbered from 1."""
    solvers_own = _SOLVERS_OWN * ("exact" in (result.run or ()))
    site_names = site_names or (result.instance.site_names if result.instance else None)
    opened = [site_names[site] if site_names else str(site + 1) for site in result.open_sites or ()]
    return {
        **{
            key: getattr(result, key)
            for key in ("name", "objective", "status", "cost", "cost_stderr", "lower_bound", "gap")
        },
        **{part: (result.breakdown or {}).get(part) for part in COST_PARTS},
        "num_open_sites": len(opened) if result.has_plan else None,
        "open_sites": " | ".join(opened) or None,
        "seconds": result.seconds,
        "message": result.message or "; ".join(result.warnings or ()) or None,
        OUTSIDE_PART: (result.breakdown or {}).get(OUTSIDE_PART),  # last, so no column moves
        **{f"solver_{key}": (result.exact or {}).get(key) for key in solvers_own},
    }
