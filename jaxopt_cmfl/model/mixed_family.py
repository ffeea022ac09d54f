"""The `mixed` family, in which every choice that a user has is drawn at random."""

from typing import Any

import numpy as np

from jaxopt_cmfl.model.limits import check_history, check_size

Draw = np.random.RandomState
Fields = dict[str, Any]


def mixed(draw: Draw, ranges: dict[str, Any], sites: int | None, customers: int | None) -> Fields:
    """The rules are drawn round one plan, so that each instance is feasible."""

    def any_of(key: str) -> Any:
        return ranges[key][draw.randint(len(ranges[key]))]

    def has(option: str) -> bool:
        return bool(draw.random_sample() < ranges["chances"][option])

    def per_site(key: str) -> Any:
        return draw.uniform(ranges[key][0], ranges[key][1], sites)

    sites = sites or any_of("site_counts")
    customers = customers or min(sites * any_of("customers_per_site"), ranges["most_customers"])
    check_size(sites, customers)
    kind, overload, fee = any_of("kinds"), any_of("overloads"), any_of("fees")
    if kind.startswith("paper") and overload != "hard":
        overload = "transfer"
    spread = ranges["lumpy_size_spread" if has("lumpy") else "size_spread"]
    fields, covered, mean = _demand(draw, ranges, kind, customers, spread, any_of("days"))
    places, homes = _places(draw, ranges, sites, customers, in_towns=has("towns"))
    distance = np.linalg.norm(places[:, None] - homes, axis=2)

    usual = any_of("total_capacities") * max(mean, 1) / sites
    capacity = np.ceil(usual * per_site("capacity"))
    subsource = np.ceil(any_of("subsource_shares") * capacity)
    opened = draw.permutation(sites)[: max(round(sites * draw.uniform(*ranges["open_share"])), 1)]
    opened = opened[:customers]
    plan = _balanced_plan(distance, covered.max(axis=0), capacity + subsource, opened)
    peaks = np.array([covered[:, plan == i].sum(axis=1).max() for i in range(sites)])
    if overload == "hard":
        capacity = np.maximum(capacity, peaks - subsource)
    elif overload == "transfer":
        short = covered.sum(axis=1).max() - (capacity + subsource)[opened].sum()
        capacity += np.ceil(max(short, 0) / len(opened))

    allocation = np.round(any_of("allocation_rates") * distance, 2)
    if has("reach"):
        is_far = distance > np.quantile(distance, ranges["reach_share"], axis=0)
        allocation[is_far & (plan != np.arange(sites)[:, None])] = np.inf
    if overload in ("transfer", "both"):
        fixed = fee * ranges["cheap_route" if has("cheap") else "route"]
        between = np.linalg.norm(places[:, None] - places, axis=2)
        fields["transfer_cost"] = np.round(fixed + ranges["route_rate"] * between, 1)
    if overload in ("outside", "both"):
        fields["outside_cost"] = ranges["outside_cost"][0] + ranges["outside_cost"][1] * fee
    if has("minimum"):
        fields["min_customers"] = max(np.bincount(plan, minlength=sites)[opened].min() // 2, 1)
    if has("most_open"):
        fields["max_open_sites"] = len(opened)
    rent = any_of("rents") * per_site("opening_cost")
    return fields | {
        "capacity": capacity,
        "subsource_capacity": subsource,
        "subsource_cost": np.round(fee * per_site("subsource_cost"), 1),
        "hard_capacity": overload == "hard",
        "opening_cost": np.round(capacity * rent, 1),
        "allocation_cost": allocation,
        "service_cost": np.round(any_of("service_rates") * distance, 2),
        "site_coordinates": places.round(3),
        "customer_coordinates": homes.round(3),
    }


def _demand(
    draw: Draw, ranges: dict[str, Any], kind: str, customers: int, spread: float, days: int
) -> tuple[Fields, Any, float]:
    """Its fields, its covered days, and its mean total."""
    shape = ranges["probability_shapes"][draw.randint(len(ranges["probability_shapes"]))]
    chances = draw.beta(shape[0], shape[1], customers).clip(0.01, 0.99).round(2)
    sizes = np.ceil(ranges["size"] * draw.lognormal(0, spread, customers))
    if kind == "history":
        check_history(days, customers)
        odds = chances / (1 - chances) * draw.lognormal(0, ranges["daily_shock"], (days, 1))
        amounts = np.ceil(sizes * draw.lognormal(0, ranges["order_spread"], odds.shape))
        history = amounts * (draw.random_sample(odds.shape) < odds / (1 + odds))
        return {"history": history}, history, history.sum() / days
    if kind == "fixed":
        return {"demand": sizes}, sizes[None], sizes.sum()
    if kind == "sizes":
        return {"demand": sizes, "probability": chances}, sizes[None], sizes @ chances
    if kind in ("paper", "one probability"):
        chances[:] = chances.mean().round(2)
    fields = {"probability": chances}
    if kind.startswith("paper"):
        fields["requests"] = draw.random_sample(customers) < chances
    return fields, np.ones((1, customers)), chances.sum()


def _places(
    draw: Draw, ranges: dict[str, Any], sites: int, customers: int, *, in_towns: bool
) -> tuple[Any, Any]:
    places = draw.random_sample((sites + customers, 2))
    if in_towns:
        towns = draw.random_sample((ranges["towns"], 2))
        places = towns[draw.randint(0, len(towns), len(places), np.int64)]
        places += draw.normal(0, ranges["town_spread"], places.shape)
    return places[:sites], places[sites:]


def _balanced_plan(distance: Any, sizes: Any, capacity: Any, opened: Any) -> Any:
    """The emptiest open site takes its nearest customer, again and again."""
    plan, loads = np.full(len(sizes), -1), np.zeros(len(opened))
    queues = [iter(row) for row in np.argsort(distance[opened], axis=1, kind="stable").tolist()]
    for _ in sizes:
        at = int((loads / capacity[opened]).argmin())
        customer = next(each for each in queues[at] if plan[each] < 0)
        plan[customer], loads[at] = opened[at], loads[at] + max(sizes[customer], 1)
    return plan
