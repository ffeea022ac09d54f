"""A planner's rules, as site rules and pair rules.

A budget and a share of the demand follow their instance when its costs or its demand change.
"""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxopt_cmfl.model.distances import all_distances, unit_of_distances
from jaxopt_cmfl.model.errors import InputError, brief
from jaxopt_cmfl.model.fields import DESCRIPTIVE, UNITS
from jaxopt_cmfl.model.pair_rules import PairRule, PairRules
from jaxopt_cmfl.model.rules import shortest
from jaxopt_cmfl.model.site_rules import SiteRule
from rounding.model.problem import PlanArrays
from rounding.runtime.arrays import Flags, Floats, Ints, frozen

if TYPE_CHECKING:
    from jaxopt_cmfl.model.instance import Instance

NO_FARTHER = 1 + 1e-12  # a distance that rounding has put just over a limit

_ONE_SIZE, _BUDGET = "one size at ", "opening_budget"
_DEMAND_FIELDS = {"history", "probability", "demand"}
_DISTANCE_FIELDS = {*DESCRIPTIVE, *UNITS}


class ShareWithin(PairRule):
    """Its weights are each customer's share of the mean demand, at the sites that are near."""

    within: float
    is_near: Flags  # [site, customer]


def mean_demand(instance: "Instance", objective: str | None = None) -> Floats:
    if instance.history is not None and objective in (None, "history"):
        return np.asarray(instance.history.mean(axis=0))
    return instance.probability * (1 if instance.demand is None else instance.demand)


def demand_shares(instance: "Instance", objective: str | None = None) -> Floats:
    """With no demand at all, customers count alike."""
    mean = mean_demand(instance, objective)
    return mean / mean.sum() if mean.any() else np.full(len(mean), 1 / len(mean))


def budget(instance: "Instance", limits: dict[str, Any]) -> SiteRule:
    """`limits` has the rule's other entries."""
    weights = tuple(map(shortest, instance.opening_cost.tolist()))
    return SiteRule(limits | {"name": _BUDGET, "weights": weights})


def share_within(instance: "Instance", within: float, limits: dict[str, Any]) -> ShareWithin:
    if not unit_of_distances(instance):
        raise InputError(
            f"the pair rule {brief(limits['name'])} needs distances: give a table of them, or "
            "coordinates for the sites and the customers with a coordinate_unit"
        )
    is_near = frozen(all_distances(instance) <= NO_FARTHER * within)
    return _weighed(limits, within, is_near, demand_shares(instance))


def _weighed(limits: dict[str, Any], within: float, is_near: Flags, shares: Floats) -> ShareWithin:
    rule = ShareWithin(limits | {"weights": frozen(is_near * shares)})
    rule.within, rule.is_near = within, is_near
    return rule


def _reweighed(instance: "Instance", objective: str | None) -> PairRules:
    """For other demand at the same distances."""
    shares = demand_shares(instance, objective)
    return tuple(
        _weighed(dict(x), x.within, x.is_near, shares) if isinstance(x, ShareWithin) else x
        for x in instance.pair_rules
    )


def pair_rules_under(instance: "Instance", objective: str) -> PairRules:
    """An instance that has a history holds shares of that, which the other objectives ignore."""
    is_as_held = instance.history is None or objective == "history"
    return instance.pair_rules if is_as_held else _reweighed(instance, objective)


def following(before: "Instance", after: "Instance", changed: Collection[str]) -> dict[str, Any]:
    """The fields of rules that must follow these changes."""

    def is_budget(rule: SiteRule) -> bool:  # Its name and its weights tell, also in a file.
        is_whole = rule.get("name") == _BUDGET and "sites" not in rule
        return is_whole and np.array_equal(rule.weights, before.opening_cost)

    fields: dict[str, Any] = {}
    if "opening_cost" in changed:
        fields["site_rules"] = tuple(
            budget(after, dict(rule)) if is_budget(rule) else rule for rule in after.site_rules
        )
    if not _DISTANCE_FIELDS.isdisjoint(changed):
        fields["pair_rules"] = tuple(
            share_within(after, x.within, dict(x)) if isinstance(x, ShareWithin) else x
            for x in after.pair_rules
        )
    elif not _DEMAND_FIELDS.isdisjoint(changed) and after.pair_rules:
        fields["pair_rules"] = _reweighed(after, None)
    return fields


def one_size_at(place: str, sites: Sequence[int]) -> dict[str, Any]:
    return {"name": _ONE_SIZE + place, "sites": list(sites), "max": 1}


def places_of_sites(instance: "Instance") -> Ints:
    """[site]: one number for all sizes of a place. Their rule's name tells, also in a file."""
    places = np.arange(instance.num_sites)
    for rule in instance.site_rules:
        if rule.get("name", "").startswith(_ONE_SIZE) and len(rule.sites):
            places[rule.sites] = rule.sites[0]
    return places


def max_changes(is_open: Flags, most: int) -> dict[str, Any]:
    """Of openings plus closures. The count starts as if all of today's sites closed."""
    weights, limit = 1 - 2 * is_open.astype(int), most - int(is_open.sum())
    return {"name": f"max_changes of {most}", "weights": weights, "max": limit}


def is_move(instance: "Instance", sites: Any, current: PlanArrays) -> Any:
    """[..., customer]. A customer that has no site today, or only gets another size, stays."""
    places = places_of_sites(instance)
    return (places[sites] != places[current.assignment]) & (current.assignment >= 0)


def max_moves(instance: "Instance", current: PlanArrays, most: int) -> dict[str, Any]:
    weights = is_move(instance, np.arange(instance.num_sites)[:, None], current)
    return {"name": f"max_moves of {most}", "weights": weights, "max": most}
