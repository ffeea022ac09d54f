"""`site_rules`, `must_close` and `max_customers`, on the ways that `test_rules.py` leaves out."""

import itertools
import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import choose_objective, to_problem
from rounding.methods.best_plan import BestPlan
from rounding.model.problem import PlanArrays
from rounding.runtime.budget import Deadline

from helpers import KINDS, check_without_enumeration, further_ruled, further_rules, plans, seeds
from oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:transfer_cost is absent")

NAMES = ["small", "large", "York", "Hull"]
LEEDS = cmfl.Instance(
    [[1, 1, 9, 9], [1, 1, 8, 8], [9, 9, 1, 5], [9, 9, 5, 1]],
    opening_cost=[1, 3, 2, 2],
    site_names=NAMES,
    site_rules=[
        {"name": "one size", "sites": ["small", "large"], "max": 1},
        {"name": "budget", "weights": [1, 3, 2, 2], "max": 5},
    ],
)


def with_rules(*rules, **fields):
    return LEEDS.replace(site_rules=[*LEEDS.site_rules, *rules], **fields)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("in_regions", [False, True])
@settings(max_examples=15)
@given(seeds)
def test_every_engine_keeps_them_and_bounds_below_the_optimum(kind, in_regions, seed):
    check_without_enumeration(further_ruled(seed, kind, 5, 4), in_regions=in_regions, preset="fast")


@pytest.mark.parametrize("family", ["uniform", "clustered", "orders"])
@pytest.mark.parametrize("seed", range(2))
def test_an_exact_solver_agrees_where_there_are_too_many_plans_to_list(family, seed):
    (instance,) = cmfl.generate(family, seed=seed, sites=9, customers=24)
    budget = 0.7 * instance.opening_cost[cmfl.solve(instance).open_sites].sum()
    instance = instance.replace(
        history=None if instance.history is None else instance.history[:4],
        subsource_capacity=24,
        max_customers=13,
        must_close=np.arange(9) == seed,
        site_rules=[
            *({"sites": [at, at + 1, at + 2], "max": 1} for at in (0, 3)),
            {
                "weights": instance.opening_cost,
                "max": max(budget, 2.5 * instance.opening_cost.mean()),
            },
            {"sites": [6, 7], "weights": [1, -1], "max": 0},
        ],
    )
    ours = cmfl.solve(instance, preset="prove", config={"search": {"effort": 2000}})
    theirs = cmfl.solve_exact(instance, "highs", cold=True)
    Oracle(instance, ours.objective).check(ours)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-3) and ours.gap < 0.005
    assert ours.lower_bound <= theirs.cost * (1 + 1e-9)


@given(seeds)
def test_evaluate_and_the_gate_agree_with_the_oracle_on_any_plan(seed):
    instance, rng = further_ruled(seed), np.random.default_rng(seed)
    oracle = Oracle(instance, choose_objective(instance, None))
    best = BestPlan(to_problem(instance, None), 0, 100)
    for _ in range(8):
        assignment = rng.integers(0, instance.num_sites, instance.num_customers)
        is_open = np.isin(range(instance.num_sites), assignment) | (
            rng.random(instance.num_sites) < 0.4
        )
        opened = np.flatnonzero(is_open).tolist()
        is_feasible = oracle.is_feasible(opened, assignment.tolist())
        found = cmfl.evaluate(instance, cmfl.Plan(assignment, opened))
        assert found.feasible == is_feasible == (not found.violations)
        offered = best.offer(PlanArrays(is_open, assignment), Deadline.never().budget(1e9))
        assert (offered is not None) == is_feasible


def test_a_plan_is_told_which_of_them_it_breaks():
    instance = with_rules({"sites": [3], "min": 1}, must_close=[0, 0, 1, 0], max_customers=1)
    assert cmfl.evaluate(instance, [0, 1, 2, 2]).violations == [
        "rule 2: site 'York' has 2 customers, above its max_customers of 1",
        "rule 2: site 'York' is open, but has must_close",
        "rule 6: the site rule 'one size' has 2 of its sites open, above its max of 1",
        "rule 6: the site rule 'budget' adds up to 6, above its max of 5",
        "rule 6: site_rules[2] has 0 of its sites open, below its min of 1",
    ]


@pytest.mark.parametrize(
    ("instance", "blamed"),
    [
        (
            with_rules(must_open=[1, 1, 0, 0]),
            "must_open at 'small', 'large'; the site rule 'one size'",
        ),
        (
            with_rules(max_customers=1),
            "the sites' max_customers; the site rule '(one size|budget)'",
        ),
        (
            with_rules({"sites": ["York", "Hull"], "min": 2}, must_close=[1, 0, 0, 1]),
            r"must_close at 'Hull'; site_rules\[2\]",
        ),
        (
            with_rules({"name": "odd", "weights": [2, 2, 2, 2], "min": 3, "max": 3}),
            "the site rule 'odd'",
        ),
        (LEEDS.replace(must_close=True), "must_close at 'small', 'large', 'York', 'Hull'"),
    ],
)
@pytest.mark.parametrize("solve", [cmfl.solve, cmfl.solve_exact])
def test_the_rules_that_conflict_are_named(instance, blamed, solve):
    result = solve(instance)
    assert result.status == "infeasible"
    assert re.fullmatch(blamed, result.message.partition(": ")[2])


@settings(max_examples=40)
@given(seeds)
def test_no_fewer_rules_conflict_than_are_named(seed):
    rng = np.random.default_rng(seed)
    rules = [rule for _ in range(3) for rule in further_rules(rng, 5, 2)["site_rules"]]
    rules = [rule | {"name": str(number)} for number, rule in enumerate(rules)]
    free = cmfl.Instance(np.ones((5, 2)), outside_cost=0)

    def conflict(some):
        return Oracle(free.replace(site_rules=list(some)), "expected").optimum() is None

    result = cmfl.solve(free.replace(site_rules=rules))
    assert (result.status == "infeasible") == conflict(rules)
    if not result.has_plan:
        named = [rules[int(number)] for number in re.findall(r"rule '(\d+)'", result.message)]
        assert conflict(named)
        assert not any(map(conflict, itertools.combinations(rules, len(named) - 1)))


def test_a_sum_may_miss_its_limit_by_rounding_alone():
    def sites_within(limit):
        return cmfl.solve(with_rules({"weights": [0.1, 9, 0.2, 9], "max": limit})).open_sites

    assert sites_within(0.3) == sites_within(0.3 - 1e-11) == [0, 2]
    assert len(sites_within(0.3 - 1e-8)) == 1


def test_a_sweep_varies_a_limit_by_its_name():
    swept = cmfl.sweep(LEEDS, {"budget.max": [0, 1, 3, 5]})
    assert [row["cost"] for row in swept.rows] == [None, 21, 11, 9]
    scaled = cmfl.sweep(LEEDS, {"max_customers": [2]}, scale={"budget.max": [0.4, 0.6]})
    assert [row["cost"] for row in scaled.rows] == [None, 11]
    with pytest.raises(cmfl.InputError, match=r"budget\.max"):
        cmfl.sweep(LEEDS, {"budget.min": [1]})


def test_arrays_take_them_shared_or_with_a_batch_axis():
    costs, budgets = LEEDS.allocation_cost, np.array([5, 3, 1, 0, np.nan])
    rules = [LEEDS.site_rules[0], {"weights": [1, 3, 2, 2], "max": budgets}]
    found = cmfl.solve_arrays(costs, opening_cost=[1, 3, 2, 2], site_rules=rules)
    assert found.cost[:3].tolist() == [9, 11, 21]
    assert found.status[3:].tolist() == ["infeasible", "error"]
    closed = np.eye(4, dtype=bool)[[0, 2, 3]]
    shared = {"opening_cost": [1, 3, 2, 2], "site_rules": LEEDS.site_rules, "max_customers": 3}
    found = cmfl.solve_arrays(costs, must_close=closed, **shared)
    assert found.cost.tolist() == [13, 11, 11] and not (found.open_sites & closed).any()


def test_a_batch_keeps_each_instance_s_own_rules(tmp_path, cli):
    instances = [further_ruled(seed, "one probability", 4, 5) for seed in range(40)]
    alone = list(map(cmfl.solve, instances))
    assert plans(cmfl.solve_batch(instances)) == plans(alone)
    cmfl.write_instances(instances, tmp_path / "ruled.jsonl")
    assert list(cmfl.read_instances(tmp_path / "ruled.jsonl")) == instances
    _, out, _ = cli("solve", str(tmp_path / "ruled.jsonl"), "-o", "-")
    assert [json.loads(line).get("cost") for line in out.splitlines()] == [x.cost for x in alone]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"sites": [0]}, "needs a min, a max or both"),
        ({"max": 1}, "needs weights, sites or both"),
        ({"sites": [4], "max": 1}, r"sites\[0\]: expected a name, or an index from 0 to 3"),
        ({"sites": ["york"], "max": 1}, "York"),
        ({"sites": [2, "York"], "max": 1}, r"'York' is also sites\[0\]"),
        ({"weights": [1, 2], "max": 1}, "weights: "),
        ({"sites": [0], "weights": [np.nan], "max": 1}, r"weights\[0\]: "),
        ({"sites": [0], "max": "1"}, "max: "),
        ({"sites": [0], "most": 1}, "most"),
        ([0, 1], "expected an object"),
    ],
)
def test_a_bad_rule_is_refused_with_its_place_and_cause(rule, cause):
    with pytest.raises(cmfl.InputError, match=rf"site_rules\[2\]: .*{cause}"):
        with_rules(rule)


def test_weights_may_be_given_by_name():
    assert with_rules({"weights": {"Hull": 2, "small": -1}, "max": 0}) == with_rules(
        {"sites": [3, 0], "weights": [2, -1], "max": 0}
    )


COSTS = np.array([[1.0, 2, 3, 4], [4, 3, 2, 1], [2, 2, 2, 2]])


def test_large_weights_that_just_meet_their_limit_reach_cp_sat_whole():
    rule = {"weights": [2000001, 1000000, 3000000], "min": 6000001}
    instance = cmfl.Instance(COSTS, opening_cost=[5, 6, 7], site_rules=[rule])
    assert cmfl.solve_exact(instance, cold=True).cost == cmfl.repair(instance, [0] * 4).cost == 24


@pytest.mark.parametrize("divisor", [1, 7, np.pi])
def test_cp_sat_keeps_the_optimum_under_large_or_long_weights(divisor):
    costs = [[15, 40, 25], [0, 35, 35], [40, 5, 0], [40, 0, 25], [0, 10, 20], [20, 20, 0]]
    weights = np.array([697036, 1369633, 3072415, 1599269, 3280153, 234199]) / divisor
    rule = {"weights": weights, "max": 5581021 / divisor}
    instance = cmfl.Instance(costs, opening_cost=[1, 1, 1, 4, 3, 4], site_rules=[rule])
    assert cmfl.solve_exact(instance, cold=True).cost == 7


def test_a_site_that_must_open_but_can_have_no_count_is_explained():
    counts = {"min_customers": [3, 0, 0], "max_customers": [2, 4, 4]}
    result = cmfl.solve(cmfl.Instance(COSTS, must_open=[1, 0, 0], **counts))
    assert result.status == "infeasible"
    assert all(name in result.message for name in ("must_open", *counts))


def test_a_series_of_weights_goes_by_its_labels():
    rent = pd.Series({101: 10, 102: 11, 103: 50})
    named = cmfl.Instance(COSTS, site_names=["103", "101", "102"])
    (rule,) = named.replace(site_rules=[{"weights": rent, "max": 11}]).site_rules
    assert rule["weights"] == (50, 10, 11)
    (rule,) = named.replace(site_rules=[{"weights": rent[1:], "max": 11}]).site_rules
    assert dict(zip(rule["sites"], rule["weights"], strict=True)) == {0: 50, 2: 11}
    framed = cmfl.Instance(pd.DataFrame(COSTS, ["c", "a", "b"]))
    (rule,) = framed.replace(
        site_rules=[{"weights": rent.set_axis(list("abc")), "max": 1}]
    ).site_rules
    assert rule["weights"] == (50, 10, 11)
    (rule,) = named.replace(site_rules=[{"weights": pd.Series([4, 5, 6]), "max": 9}]).site_rules
    assert rule.for_file() == {"weights": [4, 5, 6], "max": 9}
    with pytest.raises(cmfl.InputError, match="labels are not the sites' names"):
        cmfl.Instance(COSTS, site_rules=[{"weights": pd.Series({1: 4, 2: 5}), "max": 9}])


def test_tracing_one_number_leaves_the_others_exact():
    def opened(most, weight):
        rules = [
            {"weights": [20000001, 20000000, 5e7], "max": most},
            {"weights": {0: weight}, "min": 0},
        ]
        return cmfl.solve_jax(COSTS, site_rules=rules).open_sites

    assert jax.jit(opened)(40000000, 1.0).sum() == 1


def test_a_rules_name_is_no_formula_in_a_sweeps_page(tmp_path):
    name = "$5M (10% of $50M)"
    instance = cmfl.Instance(COSTS, site_rules=[{"name": name, "weights": [1, 1, 1], "max": 2}])
    swept = cmfl.sweep(instance, {"opening_cost": [1, 2], f"{name}.max": [1, 2]})
    cmfl.write_report(swept, page := tmp_path / "sweep.html")
    assert name in page.read_text("utf-8")
