import numpy as np
import optax
import pytest
from hypothesis import given

import jaxopt_cmfl as cmfl

from helpers import PAPER_OPTIMUM, crowded, objectives, plans, scaled, tiny_instances
from oracle import Oracle


@pytest.mark.parametrize("objective", ["paper", "expected"])
def test_paper_example(paper, objective):
    result = cmfl.solve(paper, objective=objective)
    assert (result.status, result.objective) == ("optimal", objective)
    assert result.cost == pytest.approx(PAPER_OPTIMUM, abs=1e-8)
    assert np.bincount(result.assignment).tolist() == [11, 6, 6, 7, 6, 7, 6, 6]


@given(tiny_instances, objectives)
def test_tiny_instances_reach_the_enumerated_optimum(instance, objective):
    oracle, result = Oracle(instance, objective), cmfl.solve(instance, objective=objective)
    if (optimum := oracle.optimum()) is None:
        assert result.status == "infeasible" and result.message and not result.has_plan
    else:
        oracle.check(result)
        assert result.status == "optimal"
        assert result.cost == pytest.approx(optimum, rel=1e-6)


def test_transfers_are_listed_with_their_route():
    result = cmfl.solve(crowded())
    assert result.assignment == [0] * 7
    assert result.transfers == [
        {"from": 0, "to": 1, "via": "facility", "amount": 1},
        {"from": 0, "to": 2, "via": "facility", "amount": 2},
    ]


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("family", ["uniform", "clustered"])
def test_the_units_of_cost_do_not_matter(family, factor):
    instances = cmfl.generate(family, 12, seed=4)
    expected = cmfl.solve_batch(instances)
    for before, after in zip(
        expected, cmfl.solve_batch([scaled(each, factor) for each in instances]), strict=True
    ):
        assert after.status == "optimal"
        assert after.cost == pytest.approx(before.cost * factor, rel=1e-6)


def test_a_huge_cost_acts_like_a_forbidden_pair(paper):
    barred = np.random.default_rng(0).random(paper.allocation_cost.shape) < 0.3
    huge, forbidden = (
        cmfl.solve(paper.replace(allocation_cost=np.where(barred, cost, paper.allocation_cost)))
        for cost in (1e12, np.inf)
    )
    assert huge.status == forbidden.status == "optimal"
    assert huge.cost == pytest.approx(forbidden.cost, rel=1e-6)


def test_a_free_plan_has_no_gap():
    result = cmfl.solve(cmfl.Instance(np.zeros((2, 3))))
    assert (result.status, result.cost, result.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"capacity": 5, "subsource_capacity": 0}, "total capacity 40 is below 55 customers"),
        ({"must_open": True, "min_customers": 7}, "need 56 customers, but there are only 55"),
        ({"min_customers": 56}, "can reach its min_customers"),
        ({"min_customers": 12}, "no set of open sites"),
    ],
)
def test_infeasibility_is_explained(paper, changes, reason):
    result = cmfl.solve(paper.replace(**changes))
    assert result.status == "infeasible" and reason in result.message


def test_the_objective_follows_the_requests(paper):
    unseen = paper.replace(requests=None)
    assert cmfl.solve(unseen).objective == "expected"
    with pytest.raises(cmfl.InputError, match="requests"):
        cmfl.solve(unseen, objective="paper")


def test_absent_transfer_costs_are_warned_of(paper):
    with pytest.warns(UserWarning, match="transfer_cost is absent"):
        result = cmfl.solve(paper.replace(transfer_cost=None))
    assert result.breakdown["transfer"] == 0 and result.warnings


def test_plans_depend_on_neither_workers_nor_company():
    instances = [
        *cmfl.generate("uniform", 70),
        *cmfl.generate("clustered", 9, sites=5, customers=21),
        *cmfl.generate("uniform", 2, sites=10, customers=70),
    ]
    options = {"preset": "fast", "seed": 7, "objective": "expected"}
    alone = plans(cmfl.solve(instance, **options) for instance in instances)
    assert plans(cmfl.solve_batch(instances, workers=1, **options)) == alone
    assert plans(cmfl.solve_batch(instances[::-1], workers=3, **options)) == alone[::-1]


def test_a_spent_time_limit_still_gives_a_plan_and_a_valid_bound():
    (instance,) = cmfl.generate("uniform", sites=16, customers=160)
    hurried, best = cmfl.solve(instance, time_limit=1e-6), cmfl.solve(instance)
    Oracle(instance, "paper").check(hurried)
    assert hurried.status == "feasible"
    assert hurried.lower_bound <= best.cost <= hurried.cost


def test_cpsat_closes_what_the_search_leaves():
    instances = cmfl.generate("clustered", 3, sites=4, customers=16)
    idle = {"search": {"effort": 0}}
    without = cmfl.solve_batch(instances, config=idle | {"cpsat": {"effort": 0}})
    proved = cmfl.solve_batch(instances, preset="prove", config=idle)
    assert any(result.status == "feasible" for result in without)
    for result, best in zip(proved, cmfl.solve_batch(instances), strict=True):
        assert result.status == "optimal" and result.lower_bound <= best.cost
        assert result.cost == pytest.approx(best.cost, rel=1e-4)


def test_differing_probabilities_beat_their_mean():
    (instance,) = cmfl.generate("uniform")
    instance = instance.replace(probability=np.linspace(0.1, 0.9, 55), requests=None)
    result, by_mean = cmfl.solve(instance), cmfl.solve(instance.replace(probability=0.5))
    assert result.gap < 0.03
    assert result.cost < cmfl.evaluate(instance, by_mean, scenarios=0).cost


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.sgd(float("nan"))], ids=["lbfgs", "diverging"]
)
def test_any_optax_optimizer_works(paper, optimizer):
    result = cmfl.solve(paper, optimizer=optimizer)
    assert result.cost == pytest.approx(PAPER_OPTIMUM) and result.run["optimizer"] == "custom"


def test_one_failure_does_not_take_down_a_batch(paper, monkeypatch):
    from jaxopt_cmfl.batch import jobs

    def fragile(problem, *rest):
        if len(problem.sites) == 3:
            raise ZeroDivisionError("boom")
        return finish(problem, *rest)

    finish = jobs.finish_problem
    monkeypatch.setattr(jobs, "finish_problem", fragile)
    results = cmfl.solve_batch([paper, crowded(), "not an instance", paper])
    assert [result.status for result in results] == ["optimal", "error", "error", "optimal"]
    assert "boom" in results[1].message


def test_a_stream_reads_only_a_little_ahead(paper):
    taken = []
    stream = cmfl.solve_stream((taken.append(1) or paper for _ in range(100_000)), workers=2)
    assert next(stream).status == "optimal"
    stream.close()
    assert len(taken) < 1000


def test_few_plans_with_many_states_keep_to_the_budget_and_a_true_bound():
    costs = np.full((10, 18), np.inf)
    for customer in range(18):
        costs[[customer % 6, (customer + 1) % 6], customer] = 1
    instance = cmfl.Instance(
        costs,
        capacity=[1] * 6 + [3] * 4,
        must_open=True,
        probability=0.6,
        transfer_cost=np.random.default_rng(0).integers(1, 9, (10, 10)),
        min_customers=[1] * 6 + [0] * 4,
    )
    result = cmfl.solve(instance)
    Oracle(instance, "expected").check(result)


@pytest.mark.parametrize("factor", [1e-300, 1e-30, 1e90])
def test_cpsat_takes_extreme_costs(factor):
    instance = scaled(cmfl.generate("clustered", sites=4, customers=16)[0], factor)
    for objective in "paper", "expected":
        assert cmfl.solve(instance, objective=objective, config={"search": {"effort": 0}}).has_plan
