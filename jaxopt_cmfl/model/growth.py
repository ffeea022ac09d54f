"""An instance with more demand, or less."""

import dataclasses
from typing import Any

from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import InputError, brief, located, note, without_notes
from jaxopt_cmfl.model.instance import Instance, provenance_of, set_provenance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.model.values import as_plain, fault


def checked_growth(growth: Any) -> float:
    if growth is None:
        return 1.0
    if fault(growth := as_plain(growth), "amount") or growth == 0:
        raise InputError(f"growth: expected a factor such as 1.2 for 20% more, got {brief(growth)}")
    return float(growth)


def has_only_a_history(instance: Instance) -> bool:
    has_chances = (instance.probability != 1).any()
    return instance.history is not None and instance.demand is None and not has_chances


def grown(instance: Instance, growth: Any) -> Instance:
    """Every amount is multiplied. Customers ask as often as before."""
    if (growth := checked_growth(growth)) == 1:
        return instance
    if choose_objective(instance, None) == "paper":
        note("growth makes each request an amount, so the objective is expected and not paper")
    changes: dict[str, Any] = {}
    if instance.history is not None:
        changes["history"] = growth * instance.history
    if not has_only_a_history(instance):
        changes["demand"] = growth * (1 if instance.demand is None else instance.demand)
    with located(f"growth of {growth:g}"):
        larger = instance.replace(**changes)
    known = provenance_of(instance)
    set_provenance(larger, dataclasses.replace(known, for_days=None, growth=growth * known.growth))
    return larger


def as_solved(result: Result, instance: Instance | None) -> Instance | None:
    """The given instance, or else the result's own, with the growth that it was solved for."""
    if (found := instance or result.instance) is None or provenance_of(found).growth != 1:
        return found
    with without_notes():
        return grown(found, (result.run or {}).get("growth"))
