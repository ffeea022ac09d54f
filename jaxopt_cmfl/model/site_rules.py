"""An instance's `site_rules`: how a user's rule is checked, and its rows."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.errors import InputError, brief, located, unknown
from jaxopt_cmfl.model.limits import MAX_RULE_WEIGHTS
from jaxopt_cmfl.model.rules import (
    Rule,
    known_entries,
    shortest,
    to_rules,
    to_weights,
    with_limits,
)
from jaxopt_cmfl.model.values import as_plain, fault, is_list
from rounding.model.site_rows import Row, rows_of_rule


class SiteRule(Rule):
    KEYS = ("name", "sites", "weights", "min", "max")

    def __repr__(self) -> str:
        return repr(self.for_file())

    @cached_property
    def sites(self) -> NDArray[np.int64]:
        return np.array(self["sites"] if "sites" in self else range(len(self["weights"])), np.int64)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        return np.array(self["weights"], float) if "weights" in self else np.ones(len(self.sites))


SiteRules = tuple[SiteRule, ...]


def to_site_rules(given: Any, site_names: Sequence[str]) -> SiteRules:
    places = {name: at for at, name in enumerate(site_names)}
    return to_rules("site_rules", given, partial(_checked, places=places), MAX_RULE_WEIGHTS)


def _checked(given: Any, places: Mapping[str, int]) -> SiteRule:
    if isinstance(given, SiteRule) and _fits(given, len(places)):
        return given
    rule = known_entries(given, SiteRule.KEYS)
    if hasattr(rule.get("weights"), "iloc") and rule["weights"].ndim == 1:
        rule["weights"] = _of_some_sites(rule["weights"], places)
    rule = with_listed_weights(rule)
    if "sites" in rule:
        rule["sites"] = _sites(rule["sites"], places)
    elif "weights" not in rule:
        raise InputError("needs weights, sites or both")
    if "weights" in rule:
        weights = to_weights(rule["weights"], {"sites": len(rule.get("sites", places))})
        rule["weights"] = tuple(map(shortest, weights.tolist()))
    return SiteRule(with_limits(rule))


def with_listed_weights(rule: Any) -> Any:
    """Weights by site, as `sites` and a list of `weights`."""
    if not (isinstance(rule, Mapping) and isinstance(weights := rule.get("weights"), Mapping)):
        return rule
    if rule.get("sites") is not None:
        raise InputError("weights: name their sites, so leave sites out")
    return {**rule, "sites": list(weights), "weights": list(weights.values())}


def _fits(rule: SiteRule, sites: int) -> bool:
    return rule.sites.max(initial=-1) < sites if "sites" in rule else len(rule.sites) == sites


def _of_some_sites(series: Any, places: Mapping[str, int]) -> Any:
    """A pandas Series that could not be joined with all sites: by name, or else by position."""
    labels = list(map(str, series.index))
    # Names that merely count from 1 could be mistaken for positions.
    is_counting = list(places) == list(map(str, range(1, len(places) + 1)))
    has_names = places.keys() >= set(labels) and not is_counting
    if has_names or any(isinstance(label, str) for label in series.index):
        if len(set(labels)) < len(labels):
            raise InputError("weights: a site's label appears twice")
        return dict(zip(labels, series, strict=True))
    if labels != list(map(str, range(len(labels)))):
        raise InputError("weights: its labels are not the sites' names; pass an array instead")
    return series


def _sites(given: Any, places: Mapping[str, int]) -> tuple[int, ...]:
    """Each is an index or a name."""
    if not is_list(given := as_plain(given)):
        raise InputError(f"sites: expected a list of indices or names, got {brief(given)}")
    found: dict[int, int] = {}
    for at, site in enumerate(map(as_plain, given)):
        with located(f"sites[{at}]"):
            if isinstance(site, str) and site not in places:
                raise unknown("site", site, places)
            if not isinstance(site, str) and (fault(site, "count") or site >= len(places)):
                cause = f"expected a name, or an index from 0 to {len(places) - 1}"
                raise InputError(f"{cause}, got {brief(site)}")
            index = places[site] if isinstance(site, str) else int(site)
            if found.setdefault(index, at) != at:
                raise InputError(f"{brief(site)} is also sites[{found[index]}]")
    return tuple(found)


def rows_of(rules: SiteRules) -> list[Row]:
    return [
        row
        for number, rule in enumerate(rules)
        for row in rows_of_rule(number, rule.sites, rule.weights, *rule.limits)
    ]
