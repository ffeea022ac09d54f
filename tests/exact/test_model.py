"""The model that a user extends: its rows, its start, and what `fix_above` may leave out."""

import highspy
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl

from helpers import SOLVERS, crowded, further_ruled, promising, ruled, seeds, tiny
from oracle import Oracle

pytestmark = pytest.mark.filterwarnings("ignore:.*transfers are free")

NOT_BOTH = 575.540714  # the paper's example, where sites 2 and 3 may not both open


def small(seed, maker):
    return tiny(seed, seed % 2, 3, 5) if maker is tiny else maker(seed, None, 3, 5)


small_instances = st.builds(small, seeds, st.sampled_from([tiny, ruled, further_ruled, promising]))


def every_plan(instance):
    """By cost."""
    oracle = Oracle(instance, cmfl.solve(instance).objective)
    return sorted((oracle.cost(*plan), *plan) for plan in oracle.plans())


@pytest.mark.parametrize("fix_above", [None, NOT_BOTH])
def test_the_papers_example_with_a_row(paper, fix_above):
    model = cmfl.build_model(paper, fix_above=fix_above)
    assert model.start.open_sites == list(range(8))
    model.add_row(model.y[2] + model.y[3] <= 1, "not both")
    result = model.solve()
    assert model.start is None and result.status == result.exact["status"] == "optimal"
    assert result.cost == pytest.approx(NOT_BOTH, abs=1e-6)
    assert (result.exact["variables"] < 1000) == bool(fix_above)


@settings(max_examples=40)
@given(small_instances, st.sampled_from([0, 1, 3, 10]))
def test_fixing_keeps_every_plan_that_costs_no_more(instance, rank):
    assume(len(plans := every_plan(instance)) > rank)
    ceiling, model = plans[rank][0], cmfl.build_model(instance, fix_above=plans[rank][0])
    for site, is_open in enumerate(np.isin(range(3), plans[rank][1])):
        model.add_row(model.y[site] == is_open)
    model.add_row(model.z[list(plans[rank][2]), range(5)].sum() == 5)
    result = model.solve("highs")
    assert result.status == "optimal" and result.cost == pytest.approx(ceiling)
    names = set(model.to_arrays()["names"])
    for _, _, assignment in plans[: rank + 1]:
        assert names >= {f"z_{site}_{customer}" for customer, site in enumerate(assignment)}


@pytest.mark.parametrize("family", ["uniform", "city", "orders"])
def test_fixing_leaves_much_out_for_every_kind_of_demand(family):
    (instance,) = cmfl.generate(family, sites=5, customers=30)
    model = cmfl.build_model(instance, fix_above=cmfl.solve(instance).cost, scenarios=1)
    with pytest.warns(UserWarning) if family == "city" else np.errstate():
        assert sum(name.startswith("z_") for name in model.to_arrays()["names"]) < 120


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1, np.pi * 1e-9, 1e9])
def test_rows_on_both_kinds_of_variables_agree_with_enumeration(solver, unit):
    instance, rng = crowded(), np.random.default_rng(5)
    on_y, on_z = unit * rng.integers(-3, 4, 3), unit * rng.integers(0, 5, (3, 7))
    sums = [(on_y[list(y)].sum() + on_z[list(z), range(7)].sum(), cost) for cost, y, z in CROWDED]
    limit = np.quantile([total for total, _ in sums], 0.02, method="lower")
    optimum = next(cost for total, cost in sums if total <= limit + 1e-6 * unit)
    model = cmfl.build_model(instance, fix_above=optimum, formulation="cumulative")
    model.add_row(limit - on_y @ model.y >= (on_z * model.z).sum())
    result = model.solve(solver)
    assert result.status == "optimal" and result.cost == pytest.approx(optimum) != CROWDED[0][0]


CROWDED = sorted(
    (oracle.cost(*plan), *plan)
    for oracle in [Oracle(crowded(), "paper")]
    for plan in oracle.plans()
)


def test_a_ceiling_that_is_too_low_gives_no_false_proof(paper):
    model = cmfl.build_model(paper, fix_above=556.2)
    model.add_row(model.y[2] == 0)
    result = model.solve()
    assert result.status == "unknown" and "fix_above = 556.2" in result.message
    model = cmfl.build_model(paper, fix_above=570)
    model.add_row(model.y[2] + model.y[3] <= 1)
    with pytest.warns(UserWarning, match="a better plan may have been left out"):
        result = model.solve()
    assert (result.status, result.lower_bound) == ("feasible", 570)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_big_m_lets_no_plan_slip_through(solver):
    model = cmfl.build_model(cmfl.Instance([[1, 9], [9, 1], [4, 4]]))
    model.add_row(model.z[0, 0] + 1e9 * model.y[1] <= 1e9)
    assert model.start is None and model.solve(solver).cost == 5


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_row_may_force_a_huge_cost(solver):
    model = cmfl.build_model(cmfl.Instance([[1e9, 2], [1, 3]], opening_cost=1))
    model.add_row(model.z[0, 0] == 1)
    assert model.solve(solver).status == "optimal"


def test_rows_that_no_plan_keeps_are_infeasible():
    model = cmfl.build_model(crowded())
    model.add_row(model.y.sum() <= 1)
    result = model.solve("highs", options={"mip_rel_gap": 0.0})
    assert result.status == "infeasible" and "added rows" in result.message


def test_a_site_that_a_row_opens_stays_open_without_customers():
    model = cmfl.build_model(cmfl.Instance([[1, 1], [9, 9]], opening_cost=2))
    model.add_row(model.y[1] >= model.z[0, 0])
    assert model.solve().open_sites == [0, 1]


def test_a_forbidden_pair_counts_as_0():
    model = cmfl.build_model(cmfl.Instance([[None, 1], [3, 2]]))
    model.add_row(model.z[0].sum() <= 0)
    assert model.solve().assignment == [1, 1]
    model.add_row(model.z[0, 0] >= 1)
    assert model.solve().status == "infeasible"


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_files_have_the_added_rows_under_safe_names(tmp_path, suffix):
    model = cmfl.build_model(crowded(), start=cmfl.Plan([1, 1, 1, 1, 1, 2, 2], [0, 1, 2]))
    for _ in range(2):
        model.add_row(model.z[0].sum() <= np.int64(2), "End\nRHS: é")
    model.write(path := tmp_path / f"m{suffix}", start_file=tmp_path / "s.sol")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(model.solve().cost)
    assert solver.getLp().row_names_ == (names := model.to_arrays()["row_names"])
    assert names[-2:] == ["added_End_RHS_", "added_End_RHS__1"]
    with pytest.warns(UserWarning, match="the given start breaks"):
        model.add_row(model.z[1, 0] == 0)
    with pytest.raises(cmfl.InputError, match="no start to write"):
        model.write(path, start_file=tmp_path / "s.sol", overwrite=True)


@settings(max_examples=40)
@given(small_instances, st.sampled_from(["one-hot", "cumulative"]))
def test_every_row_has_a_name_of_its_own(instance, formulation):
    assume(cmfl.solve(instance).has_plan)
    arrays = cmfl.build_model(instance, formulation=formulation).to_arrays()
    assert len(set(arrays["row_names"])) == len(arrays["row_names"]) == arrays["matrix"].shape[0]


def test_a_rows_name_says_what_it_is():
    rules = [{"sites": [0, 1], "min": 1}, {"weights": [1, 2, 4], "min": 1, "max": 6}]
    instance = crowded(capacity=5, site_rules=rules, max_open_sites=2)
    arrays = cmfl.build_model(instance).to_arrays()

    def row(name):
        own = arrays["matrix"][[arrays["row_names"].index(name)]]
        return {arrays["names"][at]: x for at, x in zip(own.indices, own.data, strict=True)}

    assert row("one_site_4") == {"z_0_4": 1, "z_1_4": 1, "z_2_4": 1}
    assert row("only_if_open_2_5") == {"z_2_5": 1, "y_2": -1}
    assert row("site_rule_0") == {"y_0": 1, "y_1": 1}
    assert row("site_rule_other_limit_1") == {"y_0": -1, "y_1": -2, "y_2": -4}
    assert row("max_open_sites") == {"y_0": -1, "y_1": -1, "y_2": -1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda m: m.y[0] <= np.ones(2), "expected one comparison"),
        (lambda m: m.y[0] + 1, "expected one comparison"),
        (lambda m: 0 <= m.y[0] <= 1, "each limit of a range"),
        (lambda m: m.z[0] <= m.y[0], "each entry of an array"),
        (lambda m: m.y[0] * m.y[1] <= 1, "must be linear"),
        (lambda m: np.nan * m.y[0] <= 1, "infinite or NaN"),
        (lambda _: cmfl.build_model(cmfl.Instance([[1]] * 5)).y[4] <= 1, "another, larger"),
    ],
)
def test_a_row_that_is_not_one_is_explained(row, message):
    model = cmfl.build_model(crowded())
    with pytest.raises(cmfl.InputError, match=message):
        model.add_row(row(model))
