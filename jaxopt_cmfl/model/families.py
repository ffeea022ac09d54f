"""Random instances. The ranges are in configs/families."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.config import MAX_SEED, shipped
from jaxopt_cmfl.model.errors import InputError, brief, one_of, whole_number
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import MAX_WHOLE, check_history, check_size
from jaxopt_cmfl.model.mixed_family import mixed

Draw = np.random.RandomState  # unlike Generator's, its streams never change between NumPy releases


def generate(
    family: str = "uniform",
    count: int = 1,
    *,
    seed: int = 0,
    sites: int | None = None,
    customers: int | None = None,
    probability: float | None = None,
    long_names: bool = False,
) -> list[Instance]:
    """Make random instances. The k-th does not depend on `count`.

    Args:
        family: "uniform", "clustered", "city", "penalty", "orders" or "mixed".
        count: how many.
        seed: from 0 to 2**32 - 1.
        sites: by default the family's own number, which "mixed" draws for each instance.
        customers: the same.
        probability: every customer's chance of a request, in place of the family's own. "orders"
            and "mixed" take none.
        long_names: name them like "uniform-8x55-seed1-0" in place of "uniform-0", so that the
            instances of several files can be told apart.

    Returns:
        A list of instances, the same in every release.

    Raises:
        InputError: the family is unknown, or a number is out of range.
    """
    recipe = Recipe(family, count, seed, sites, customers, probability, long_names)
    return list(map(recipe.instance, range(recipe.count)))


class Recipe:
    """`generate`'s arguments, checked. Any of the instances can be made alone."""

    def __init__(
        self,
        family: str,
        count: int,
        seed: int,
        sites: int | None,
        customers: int | None,
        probability: float | None = None,
        long_names: bool = False,
    ) -> None:
        self._ranges = ranges = shipped("families", one_of("family", family, FAMILIES))
        self.count = whole_number("count", count, 1, 10**9)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        sites = ranges.get("sites") if sites is None else sites
        customers = ranges.get("customers") if customers is None else customers
        if sites is not None:  # otherwise each instance draws its own
            sites = whole_number("sites", sites, 1, MAX_WHOLE)
        if customers is not None:
            customers = whole_number("customers", customers, 1, MAX_WHOLE)
        check_size(sites or 1, customers or 1)
        if probability is not None:
            probability = _checked_probability(family, probability)
            self._ranges = ranges | {"one_probability": probability}
        self.arguments = family, self.count, seed, sites, customers, probability, bool(long_names)
        self._draw = Draw()

    def instance(self, number: int) -> Instance:
        (family, _, seed, sites, customers, probability, is_long), draw = self.arguments, self._draw
        draw.seed([seed, number])
        fields = FAMILIES[family](draw, self._ranges, sites, customers)
        if probability is not None:  # The family has drawn its own, so all else stays the same.
            fields["probability"] = probability
        if family in _WITH_REQUESTS:
            fields["requests"] = draw.random_sample(customers) < fields["probability"]
        parts = [family, str(number)]
        if is_long:
            size = "x".join(map(str, fields["service_cost"].shape))
            parts[1:1] = [size, *[f"p{probability}"] * (probability is not None), f"seed{seed}"]
        return Instance(name="-".join(parts), **fields)


def _checked_probability(family: str, value: Any) -> float:
    if family in _DRAWS_ITS_DEMAND:
        others = ", ".join(each for each in FAMILIES if each not in _DRAWS_ITS_DEMAND)
        raise InputError(f"probability: the family {family} draws its own demand; use {others}")
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"probability: expected a number from 0 to 1, got {brief(value)}")
    return float(value)


def _whole(draw: Draw, ends: list[int], *shape: int) -> NDArray[np.int64]:
    return draw.randint(ends[0], ends[1] + 1, shape, np.int64)


def _by_distance(parts: list[float], places: Any, targets: Any, decimals: int) -> Any:
    fixed, rate = parts
    return np.round(fixed + rate * np.linalg.norm(places[:, None] - targets, axis=2), decimals)


def _uniform(draw: Draw, ranges: dict[str, Any], sites: int, customers: int) -> dict[str, Any]:
    growth = customers / sites / (ranges["customers"] / ranges["sites"])
    return {
        "opening_cost": _whole(draw, ranges["opening_cost"], sites),
        "subsource_cost": _whole(draw, ranges["subsource_cost"], sites),
        "allocation_cost": _whole(draw, ranges["allocation_cost"], sites, customers),
        "service_cost": _whole(draw, ranges["service_cost"], sites, customers),
        "transfer_cost": _whole(draw, ranges["transfer_cost"], sites, sites),
        "min_customers": ranges["min_customers"],
        "probability": ranges["probability"],
        "capacity": max(round(ranges["capacity"] * growth), 1),
        "subsource_capacity": max(round(ranges["subsource_capacity"] * growth), 1),
    }


def _clustered(draw: Draw, ranges: dict[str, Any], sites: int, customers: int) -> dict[str, Any]:
    places = draw.random_sample((sites, 2))
    towns = draw.random_sample((max(2, sites // ranges["sites_per_town"]), 2))
    homes = towns[draw.randint(0, len(towns), customers, np.int64)]
    homes += draw.normal(0, ranges["town_spread"], (customers, 2))

    def per_site(key: str) -> Any:
        return customers / sites * draw.uniform(ranges[key][0], ranges[key][1], sites)

    capacity, subsource = np.ceil(per_site("capacity")), np.ceil(per_site("subsource_capacity"))
    capacity += np.ceil(max(customers - capacity.sum() - subsource.sum(), 0) / sites)
    minimum = _whole(draw, ranges["min_customers"], sites)
    return {
        "capacity": capacity,
        "subsource_capacity": subsource,
        # With few customers per site, the drawn minimums could not all be met.
        "min_customers": np.minimum(minimum, customers // sites),
        "opening_cost": np.round(per_site("opening_cost")),
        "subsource_cost": _whole(draw, ranges["subsource_cost"], sites),
        "allocation_cost": _by_distance(ranges["allocation_cost"], places, homes, 1),
        "service_cost": _by_distance(ranges["service_cost"], places, homes, 1),
        "transfer_cost": _by_distance(ranges["transfer_cost"], places, places, 1),
        "probability": round(draw.uniform(*ranges["probability"]), 2),
        "site_coordinates": places.round(3),
        "customer_coordinates": homes.round(3),
    }


def _city(draw: Draw, ranges: dict[str, Any], sites: int, customers: int) -> dict[str, Any]:
    towns = draw.random_sample((max(2, sites // ranges["sites_per_town"]), 2))

    def round_towns(count: int, spread: float) -> Any:
        return towns[draw.randint(0, len(towns), count, np.int64)] + draw.normal(
            0, spread, (count, 2)
        )

    def per_site(key: str) -> Any:
        return 2 * customers / sites * draw.uniform(ranges[key][0], ranges[key][1], sites)

    places = round_towns(sites, ranges["site_spread"])
    homes = round_towns(customers, ranges["customer_spread"])
    shape = ranges["probability_shape"]
    return {
        "probability": draw.beta(shape[0], shape[1], customers)
        .clip(*ranges["probability"])
        .round(2),
        "capacity": np.ceil(per_site("capacity")),
        "subsource_capacity": np.ceil(per_site("subsource_capacity")),
        "opening_cost": np.round(per_site("opening_cost")),
        "subsource_cost": _whole(draw, ranges["subsource_cost"], sites),
        "min_customers": ranges["min_customers"],
        "allocation_cost": _by_distance(ranges["allocation_cost"], places, homes, 2),
        "service_cost": _by_distance(ranges["service_cost"], places, homes, 2),
        "transfer_cost": _by_distance(ranges["transfer_cost"], places, places, 2),
        "site_coordinates": places.round(3),
        "customer_coordinates": homes.round(3),
    }


def _penalty(draw: Draw, ranges: dict[str, Any], sites: int, customers: int) -> dict[str, Any]:
    places, homes = draw.random_sample((sites, 2)), draw.random_sample((customers, 2))
    least = draw.choice(ranges["probability"], customers, p=ranges["probability_shares"])
    probability = np.round(least + draw.uniform(0, ranges["probability_spread"], customers), 2)
    if "one_probability" in ranges:  # The capacities follow the mean load.
        probability = np.full(customers, ranges["one_probability"])
    fields = _by_mean_load(draw, ranges, places, homes, probability.sum())
    return fields | {
        "probability": probability,
        # With one site, half of its capacity could be more than there are customers.
        "min_customers": np.minimum(fields["capacity"] // 2, customers),
        "subsource_capacity": customers,
        "subsource_cost": ranges["subsource_cost"],
    }


def _orders(draw: Draw, ranges: dict[str, Any], sites: int, customers: int) -> dict[str, Any]:
    days, shape = ranges["days"], ranges["probability_shape"]
    check_history(days, customers)
    places, homes = draw.random_sample((sites, 2)), draw.random_sample((customers, 2))
    centres = draw.random_sample((ranges["regions"], 2))
    region = np.linalg.norm(homes[:, None] - centres, axis=2).argmin(axis=1)
    usual = draw.beta(shape[0], shape[1], customers).clip(*ranges["probability"])
    shocks = draw.normal(0, ranges["regional_shock"], (days, len(centres)))[:, region]
    odds = usual / (1 - usual) * np.exp(shocks + draw.normal(0, ranges["common_shock"], (days, 1)))
    sizes = ranges["size"] * draw.lognormal(0, ranges["customer_spread"], customers)
    sizes = np.ceil(sizes * draw.lognormal(0, ranges["order_spread"], odds.shape))
    history = sizes * (draw.random_sample(odds.shape) < odds / (1 + odds))
    fields = _by_mean_load(draw, ranges, places, homes, history.sum() / days)
    return fields | {"history": history, "outside_cost": ranges["outside_cost"]}


def _by_mean_load(
    draw: Draw, ranges: dict[str, Any], places: Any, homes: Any, total: float
) -> dict[str, Any]:
    sites = len(places)
    usual = ranges["total_capacity"] * total / sites
    capacity = np.ceil(usual * draw.uniform(ranges["capacity"][0], ranges["capacity"][1], sites))
    rent = draw.uniform(ranges["opening_cost"][0], ranges["opening_cost"][1], sites)
    return {
        "capacity": capacity,
        "opening_cost": np.round(capacity * rent),
        "allocation_cost": 0,
        "service_cost": _by_distance([0, ranges["service_cost"]], places, homes, 1),
        "site_coordinates": places.round(3),
        "customer_coordinates": homes.round(3),
    }


FAMILIES: dict[str, Callable[..., dict[str, Any]]] = {
    "uniform": _uniform,
    "clustered": _clustered,
    "city": _city,
    "penalty": _penalty,
    "orders": _orders,
    "mixed": mixed,
}
_WITH_REQUESTS = ("uniform", "clustered")  # so their default objective is `paper`
_DRAWS_ITS_DEMAND = ("orders", "mixed")
