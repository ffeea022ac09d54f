"""Random instances. The ranges are in configs/families."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxopt_cmfl.model.config import MAX_SEED, shipped
from jaxopt_cmfl.model.errors import one_of, whole_number
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.limits import MAX_WHOLE, check_size

Draw = np.random.RandomState  # unlike Generator's, its streams never change between NumPy releases


def generate(
    family: str = "uniform",
    count: int = 1,
    *,
    seed: int = 0,
    sites: int | None = None,
    customers: int | None = None,
) -> list[Instance]:
    """Make random instances. The k-th does not depend on `count`.

    Args:
        family: "uniform" or "clustered".
        count: how many.
        seed: from 0 to 2**32 - 1.
        sites: by default the family's own number.
        customers: the same.

    Returns:
        A list of instances, the same in every release.

    Raises:
        InputError: the family is unknown, or a number is out of range.
    """
    return list(generate_lazily(family, count, seed, sites, customers))


def generate_lazily(
    family: str, count: int, seed: int, sites: int | None, customers: int | None
) -> Iterator[Instance]:
    ranges = shipped("families", one_of("family", family, _FAMILIES))
    count, seed = whole_number("count", count, 1, 10**9), whole_number("seed", seed, 0, MAX_SEED)
    shape = (
        whole_number("sites", ranges["sites"] if sites is None else sites, 1, MAX_WHOLE),
        whole_number(
            "customers", ranges["customers"] if customers is None else customers, 1, MAX_WHOLE
        ),
    )
    check_size(*shape)
    draw = Draw()

    def instance(number: int) -> Instance:
        draw.seed([seed, number])
        fields = _FAMILIES[family](draw, ranges, *shape)
        requests = draw.random_sample(shape[1]) < fields["probability"]
        return Instance(name=f"{family}-{number}", requests=requests, **fields)

    return map(instance, range(count))


def _whole(draw: Draw, ends: list[int], *shape: int) -> NDArray[np.int64]:
    return draw.randint(ends[0], ends[1] + 1, shape, np.int64)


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

    def by_distance(key: str, targets: NDArray[np.float64]) -> Any:
        fixed, rate = ranges[key]
        return np.round(fixed + rate * np.linalg.norm(places[:, None] - targets, axis=2), 1)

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
        "allocation_cost": by_distance("allocation_cost", homes),
        "service_cost": by_distance("service_cost", homes),
        "transfer_cost": by_distance("transfer_cost", places),
        "probability": round(draw.uniform(*ranges["probability"]), 2),
        "site_coordinates": places.round(3),
        "customer_coordinates": homes.round(3),
    }


_FAMILIES = {"uniform": _uniform, "clustered": _clustered}
