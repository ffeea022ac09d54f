"""`min_load`, `max_overflow_chance` and `pair_rules`, beyond what `test_rules.py` tries."""

import itertools
import json
import pickle
import re

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import sparse, stats

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import choose_objective, simplified, to_problem
from rounding.first_plan import FirstPlanSearch
from rounding.model.chances import chance_beyond
from rounding.model.load_rules import chance_row, most_excess
from rounding.model.problem import PlanArrays
from rounding.model.rules import is_feasible
from rounding.quiet_days import without_quiet_days
from rounding.runtime.budget import Deadline

from helpers import KINDS, check_without_enumeration, plans, promising, seeds
from oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:transfer_cost is absent")

COSTS = np.array([[1.0, 1, 1, 1], [3, 4, 5, 6]])
IS_FAR = np.array([[0, 0, 1, 1], [0, 0, 0, 0]])
TOWN = cmfl.Instance(
    COSTS,
    capacity=2,
    outside_cost=0.5,
    probability=[0.5, 0.5, 0.2, 0.9],
    site_names=["hub", "spare"],
    customer_names=list("abcd"),
)


def far(most):
    return [{"name": "far", "weights": IS_FAR, "max": most}]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("in_regions", [False, True])
@settings(max_examples=12)
@given(seeds)
def test_every_engine_finds_the_optimum_without_enumeration(kind, in_regions, seed):
    result, optimum = check_without_enumeration(promising(seed, kind, 3, 5), in_regions=in_regions)
    assert optimum is None or result.cost <= 1.01 * optimum + 5 * result.cost_stderr


@given(seeds)
def test_evaluate_and_every_form_of_the_problem_agree_with_the_oracle(seed):
    instance, rng = promising(seed), np.random.default_rng(seed)
    oracle = Oracle(instance, choose_objective(instance, None))
    stated = to_problem(instance, None)
    forms = stated, simplified(instance, stated), without_quiet_days(simplified(instance, stated))
    for _ in range(12):
        assignment = rng.integers(0, instance.num_sites, instance.num_customers)
        is_open = np.isin(range(instance.num_sites), assignment)
        is_open |= rng.random(instance.num_sites) < 0.3
        opened = np.flatnonzero(is_open).tolist()
        truth = oracle.is_feasible(opened, assignment.tolist())
        found = cmfl.evaluate(instance, cmfl.Plan(assignment, opened), scenarios=0)
        assert found.feasible == truth
        assert [is_feasible(each, PlanArrays(is_open, assignment)) for each in forms] == [truth] * 3


@pytest.mark.parametrize("kind", ["differing", "sizes", "history"])
@settings(max_examples=25)
@given(seeds)
def test_what_the_bounds_take_from_a_chance_holds_for_every_set_that_keeps_it(kind, seed):
    most = np.random.default_rng(seed).choice([0.01, 0.1, 0.3, 0.6])
    instance = promising(seed, kind, 3, 7).replace(max_overflow_chance=most, requests=None)
    problem, oracle = to_problem(instance, None), Oracle(instance, choose_objective(instance, None))
    (sizes, room), excess = chance_row(problem), most_excess(problem)
    for i, count in itertools.product(range(3), range(1, 8)):
        for members in itertools.combinations(range(7), count):
            if oracle.overflow_chance(i, members) <= most:
                assert sizes[list(members)].sum() <= room[i]
                loads = oracle.chances(members).items()
                assert sum(p * max(x - oracle.total[i], 0) for x, p in loads) <= excess[i]


def test_a_chance_with_too_many_loads_to_list_is_bracketed_closely():
    rng = np.random.default_rng(0)
    p, demand = rng.uniform(0.2, 0.8, 22), rng.uniform(1, 3, 22)
    loads, chances = np.zeros(1), np.ones(1)
    for chance, size in zip(p, demand, strict=True):
        loads, chances = np.r_[loads, loads + size], np.r_[chances * (1 - chance), chances * chance]
    truth = chances[loads > 30].sum()
    low, high = chance_beyond(p, demand, 30.0, -1.0)
    assert low < truth < high < 1.002 * low
    assert chance_beyond(p, demand, 30.0, 1.001 * truth)[1] <= 1.001 * truth
    assert chance_beyond(p, demand, 30.0, 0.999 * truth)[0] > 0.999 * truth


@pytest.mark.parametrize("kind", ["differing", "sizes", "history"])
def test_a_larger_plan_keeps_its_chance_and_pays_for_it(kind):
    (free,) = cmfl.generate("orders" if kind == "history" else "penalty", sites=6, customers=40)
    demand = np.random.default_rng(0).uniform(0.5, 1.5, 40).round(2) if kind == "sizes" else None
    free = free.replace(demand=demand, subsource_capacity=0, outside_cost=3, min_customers=0)
    free = free.replace(history=None if free.history is None else free.history[:20])
    instance = free.replace(max_overflow_chance=0.1)
    cheap, result = (cmfl.solve(each, preset="fast") for each in (free, instance))
    oracle = Oracle(instance, result.objective)
    assert oracle.is_feasible(result.open_sites, result.assignment)
    assert not oracle.is_feasible(cheap.open_sites, cheap.assignment)
    assert cheap.cost < result.lower_bound <= result.cost
    mended = cmfl.repair(instance, cheap, polish=False, preset="fast")
    assert oracle.is_feasible(mended.open_sites, mended.assignment)


def test_one_probability_makes_them_counts_of_customers():
    (instance,) = cmfl.generate("clustered", seed=3)
    p, total = instance.probability[0], instance.capacity + instance.subsource_capacity
    most = [max(n for n in range(51) if stats.binom.sf(room, n, p) <= 0.02) for room in total]
    ruled = cmfl.solve(instance.replace(max_overflow_chance=0.02, min_load=4 * p, min_customers=0))
    counted = cmfl.solve(instance.replace(max_customers=most, min_customers=4))
    assert ruled.engine == "counts" and ruled.cost == pytest.approx(counted.cost)


def test_a_plan_is_told_which_of_them_it_breaks():
    instance = TOWN.replace(min_load=[0, 1], max_overflow_chance=0.3, pair_rules=far(1))
    assert cmfl.evaluate(instance, cmfl.Plan([0] * 4, [0, 1])).violations == [
        "rule 7: site 'spare' has a mean load of 0, below its min_load of 1",
        "rule 8: site 'hub' overflows with a chance of 0.32, above its max_overflow_chance of 0.3",
        "rule 9: the pair rule 'far' adds up to 2, above its max of 1",
    ]
    on_days = TOWN.replace(history=[[1, 1, 1, 0], [0, 0, 0, 1]], max_overflow_chance=0.3)
    assert "on 1 of 2 days" in cmfl.evaluate(on_days, [0] * 4).violations[0]


@pytest.mark.parametrize(
    ("fields", "blamed"),
    [
        (
            {"max_overflow_chance": 0.3, "demand": [1, 1, 1, 3]},
            "the sites' max_overflow_chance. Even alone, customer 'd' is too much .*",
        ),
        ({"min_load": [1, 3], "must_open": [0, 1]}, "must_open at 'spare'; min_load at 'spare'"),
        (
            {"min_load": [1.5, 1.5], "max_overflow_chance": 0.1},
            "min_load at '.*; .*max_overflow_chance.*|the sites' min_load; .*max_overflow_chance.*",
        ),
        (
            {"pair_rules": far(0), "must_close": [0, 1]},
            "must_close at 'spare'; the pair rule 'far'. Over .* between 2 and 2",
        ),
    ],
)
def test_the_rules_that_conflict_are_named(fields, blamed):
    result = cmfl.solve(TOWN.replace(**fields))
    assert result.status == "infeasible"
    assert re.fullmatch(blamed, result.message.partition(": ")[2])


def test_an_exact_model_says_when_it_samples_a_chance(tmp_path):
    (instance,) = cmfl.generate("penalty", sites=4, customers=14)
    instance = instance.replace(subsource_capacity=1, outside_cost=3, max_overflow_chance=0.05)
    with pytest.warns(UserWarning, match="only approximates max_overflow_chance"):
        result = cmfl.solve_exact(instance, "highs", cold=True, scenarios=8)
    Oracle(instance, "expected").check(result, cmfl.solve(instance).cost)
    with pytest.warns(UserWarning, match="only approximates max_overflow_chance"):
        cmfl.export_model(instance, tmp_path / "model.lp")
    assert not cmfl.solve_exact(TOWN.replace(max_overflow_chance=0.1), cold=True).warnings


def test_silent_customers_and_idle_sites_keep_them():
    history = [[1, 1, 0, 0]] * 3
    instance = TOWN.replace(history=history, allocation_cost=0, service_cost=COSTS)
    assert cmfl.solve(instance).assignment == [0] * 4
    assert cmfl.solve(instance.replace(pair_rules=far(0))).assignment == [0, 0, 1, 1]
    lent = cmfl.solve(instance.replace(min_open_sites=2, min_load=1))
    assert sorted(lent.assignment[:2]) == [0, 1]


def test_a_sweep_gives_the_cost_of_each_level():
    swept = cmfl.sweep(TOWN, {"max_overflow_chance": [0.001, 0.1, 0.5]})
    truths = [Oracle(TOWN.replace(max_overflow_chance=x), "expected") for x in (0.001, 0.1, 0.5)]
    assert [row["cost"] for row in swept.rows] == pytest.approx([x.optimum() for x in truths])
    assert list(cmfl.plots.plot_sweep(swept).lines[0].get_xdata()) == [0.001, 0.1, 0.5]
    by_name = cmfl.sweep(TOWN.replace(pair_rules=far(2)), {"far.max": [0, 2]})
    assert [result.assignment[2:] for result in by_name.results] == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("field", "limits"), [("max_overflow_chance", [0.4, 1]), ("max_customers", [2, None])]
)
def test_scaling_leaves_a_site_with_no_limit_alone(field, limits):
    instance = TOWN.replace(**{field: limits}, opening_cost=[50, 0])
    (result,) = cmfl.sweep(instance, {}, scale={field: [0.1]}).results
    assert result.assignment == [1] * 4


def test_a_backtest_says_which_promises_held():
    history = [[1, 1, 0, 0]] * 6 + [[1, 1, 1, 0], [1, 1, 0, 0], [1, 0.5, 0.5, 0]]
    instance = TOWN.replace(
        history=history, max_overflow_chance=0.2, min_load=1.5, pair_rules=far(2)
    )
    backtest = cmfl.backtest(instance)
    assert backtest.plans["ours"]["promises"] == [
        {"rule": "max_overflow_chance", "site": "hub", "max": 0.2}
        | {"earlier": 0, "later": 1 / 3, "held": False},
        {
            "rule": "min_load",
            "site": "hub",
            "min": 1.5,
            "earlier": 2,
            "later": pytest.approx(7 / 3),
            "held": True,
        },
        {"rule": "the pair rule 'far'", "max": 2, "earlier": 2, "later": 2, "held": True},
    ]
    said = " ".join(backtest.summary().split())
    assert "broke max_overflow_chance at 1 of 1 site. At worst, 'hub' had 33.3%" in said
    assert "Promises held 2 of 3" in said and json.dumps(backtest.to_dict())


def test_arrays_and_jax_take_them_with_a_batch_axis():
    shared = {"capacity": 2, "outside_cost": 0.5, "probability": TOWN.probability}
    limits = np.array([0.0, 1, 2])
    costs = [cmfl.solve(TOWN.replace(pair_rules=far(most))).cost for most in limits]
    assert len(set(costs)) == 3
    assert cmfl.solve_arrays(COSTS, pair_rules=far(limits), **shared).cost.tolist() == costs
    weights = [{"weights": np.array([IS_FAR, 0 * IS_FAR]), "max": 0}]
    assert cmfl.solve_arrays(COSTS, pair_rules=weights, **shared).cost.tolist() == costs[::2]

    def cost(most, chance=1.0, scale=1.0):
        rules = {"pair_rules": far(most), "max_overflow_chance": chance}
        return cmfl.solve_jax(scale * COSTS, **rules, **shared).cost

    assert jax.vmap(cost)(limits) == pytest.approx(costs)
    careful = cmfl.solve(TOWN.replace(max_overflow_chance=0.1))
    assert jax.jit(cost)(2.0, 0.1) == pytest.approx(careful.cost)
    assert jax.grad(cost, 2)(2.0, 0.1, 1.0) == pytest.approx(careful.breakdown["allocation"])
    with pytest.raises(cmfl.CmflError, match=r"max_overflow_chance: .* no derivative"):
        jax.grad(cost, 1)(2.0, 0.1)


@pytest.mark.parametrize(
    "rule", [{"min_load": 1}, {"max_overflow_chance": 0.1}, {"pair_rules": far(1)}]
)
def test_what_cannot_keep_them_refuses_them(rule):
    with pytest.raises(cmfl.InputError, match=f"{next(iter(rule))}: .* only with polish=True"):
        cmfl.solve_jax(COSTS, polish=False, **rule)
    with pytest.raises(cmfl.InputError, match="relaxed_cost has no term"):
        cmfl.relaxation_data(TOWN.replace(**rule))


def test_a_batch_keeps_each_instance_s_own_rules(tmp_path):
    instances = [promising(seed, "one probability", 3, 5) for seed in range(24)]
    assert plans(cmfl.solve_batch(instances)) == plans(map(cmfl.solve, instances))
    cmfl.write_instances(instances, tmp_path / "ruled.jsonl")
    assert list(cmfl.read_instances(tmp_path / "ruled.jsonl")) == instances
    assert pickle.loads(pickle.dumps(instances)) == instances


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"max_overflow_chance": 5}, r"max_overflow_chance: must be between 0 and 1, got 5 \(5%"),
        ({"min_load": [1, -1]}, r"min_load\[1\]: must not be negative"),
        ({"pair_rules": far(1)[0]}, "pair_rules: expected a list of rules"),
        ({"pair_rules": [{"max": 1}]}, r"pair_rules\[0\]: needs weights"),
        ({"pair_rules": [{"weights": IS_FAR}]}, r"pair_rules\[0\]: needs a min, a max or both"),
        ({"pair_rules": [{"weights": IS_FAR.T, "max": 1}]}, "weights: .* it looks transposed"),
        (
            {"pair_rules": [{"weights": COSTS * np.inf, "max": 1}]},
            r"weights\[0\]\[0\]: must be fin",
        ),
        ({"pair_rules": [{"sites": [0], "max": 1}]}, r"pair_rules\[0\]: .*'sites'"),
    ],
)
def test_a_bad_one_is_refused_with_its_place_and_cause(fields, cause):
    with pytest.raises(cmfl.InputError, match=cause):
        TOWN.replace(**fields)


def test_weights_may_be_flags_a_frame_or_sparse():
    frame = pd.DataFrame(IS_FAR, TOWN.site_names, TOWN.customer_names)
    for weights in IS_FAR > 0, frame.iloc[::-1, ::-1], frame.T, frame > 0, sparse.csr_array(IS_FAR):
        rules = [{"name": "far", "weights": weights, "max": 1}]
        assert TOWN.replace(pair_rules=rules) == TOWN.replace(pair_rules=far(1))


def test_a_table_s_blank_cell_is_no_limit(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "name,x,y,min_load,max_overflow_chance,max_customers\nA,0,0,NULL,5%,none\nB,1,0,1.5,,1\n"
    )
    (tmp_path / "customers.csv").write_text("name,x,y\nu,0,1\nv,1,1\n")
    (tmp_path / "allocation_cost.csv").write_text(",u,v\nA,1,2\nB,2,1\n")
    instance = cmfl.read_instance(tmp_path)
    assert instance.min_load.tolist() == [0, 1.5] and instance.max_customers.tolist() == [2, 1]
    assert instance.max_overflow_chance.tolist() == [0.05, 1]


@pytest.mark.parametrize("family", ["uniform", "city", "orders"])
def test_a_solve_is_never_worse_than_its_start(family):
    (instance,) = cmfl.generate(family, seed=2, sites=12, customers=60)
    good, idle = cmfl.solve(instance), {"search": {"effort": 0.01}, "cpsat": {"effort": 0}}
    for options in {"config": idle}, {"time_limit": 1e-6}:
        result = cmfl.solve(instance, start=good, **options)
        assert result.cost <= good.cost + 3 * good.cost_stderr
    assert cmfl.solve(instance, time_limit=1e-6).cost > good.cost
    mended = cmfl.solve(instance, start=[0] * 59 + [None], trace=True)
    assert mended.trace and mended.cost == pytest.approx(good.cost, rel=0.01)


def test_a_start_with_a_prohibitive_cost_is_not_lost():
    rng = np.random.default_rng(1)
    costs = 10 * np.linalg.norm(rng.random((30, 1, 2)) - rng.random((400, 2)), axis=2)
    start = [1, *(1 + costs[1:, 1:].argmin(axis=0))]
    costs[:, 0] = [1, 2e4, *[np.inf] * 28]  # the cheap site has no capacity, and a dear overflow
    instance = cmfl.Instance(
        costs, opening_cost=20, demand=0.9, probability=0.5, capacity=[0] + [40] * 29,
        outside_cost=[8e4] + [1] * 29,
    )  # fmt: skip
    assert (
        cmfl.solve(instance, start=start, preset="fast").cost <= cmfl.evaluate(instance, start).cost
    )


def test_a_large_customer_that_comes_and_goes_stays_within_its_site_s_distribution():
    """Its rounding errors once made the distribution outgrow its array, which ended the process."""
    rng = np.random.default_rng(4)
    instance = cmfl.Instance(
        rng.integers(1, 60, (4, 12)), opening_cost=20, demand=[200, *rng.integers(1, 10, 11)],
        probability=[0.3, *rng.uniform(0.1, 0.9, 11).round(2)], capacity=rng.integers(20, 230, 4),
        outside_cost=1, max_overflow_chance=0.35,
    )  # fmt: skip
    result = cmfl.solve(instance, time_limit=1)
    assert result.cost == pytest.approx(cmfl.evaluate(instance, result).cost)


def test_highs_keeps_the_optimum_of_a_history_with_tiny_amounts():
    thirds = [
        [0, 4e3, 0], [5, 5e3, 0], [1, 4, 1e3], [0, 1e3, 4], [0, 1, 3e3], [0, 0, 1], [5, 3, 0],
        [1, 5, 2], [5, 0, 0], [0, 0, 5], [3e3, 3e-6, 1e-6], [1, 0, 2], [2e3, 0, 3e-6],
        [5e-6, 1, 5e-6], [0, 4e-6, 0], [1e3, 2e-6, 4e3], [0, 2e3, 1], [0, 1e-6, 0], [2e-6, 4e3, 1],
        [5e3, 3e3, 3], [3, 2, 0],
    ]  # fmt: skip
    instance = cmfl.Instance(
        [[50, 44, 75], [24, 89, 120], [40, 46, 76]], history=np.divide(thirds, 3),
        service_cost=[[11, 15, 9], [9, 3.5, 4], [5.7, 8.5, 11]], opening_cost=[23, 35, 19],
        transfer_cost=[[0, 39, 90], [46, 0, 61], [32, 64, 0]], capacity=[2121.76, 447, 546],
        min_load=[122.5, 211.4, 0],
    )  # fmt: skip
    exact = cmfl.solve_exact(instance, "highs", cold=True)
    assert exact.cost == pytest.approx(cmfl.solve(instance).cost, rel=1e-4)


def test_first_sites_are_found_under_a_budget_and_a_share_within_a_distance():
    """Large sites have the most room, but only many small ones reach enough customers."""
    rng = np.random.default_rng(0)
    towns, homes = np.repeat(rng.random((40, 2)), 2, axis=0), rng.random((400, 2))
    km = np.linalg.norm(towns[:, None] - homes, axis=2)
    instance = cmfl.Instance(
        km, capacity=[10, 40] * 40, outside_cost=1, demand=0.5,
        site_rules=[{"weights": [8, 19] * 40, "max": 110}],
        pair_rules=[{"weights": km < 0.16, "min": 320}],
    )  # fmt: skip
    near = PlanArrays(np.zeros(80, bool), km.argmin(axis=0))
    search = FirstPlanSearch(to_problem(instance, None), near, 0)
    is_open = search.choose_sites(2.0, Deadline.never()).plan.is_open
    assert is_open @ ([8, 19] * 40) <= 110 and (km[is_open] < 0.16).any(axis=0).sum() >= 320
