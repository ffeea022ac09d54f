import numpy as np
import pandas as pd
import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.analysis import evaluation

from helpers import crowded
from oracle import Oracle

INSTANCE = crowded(
    customer_names=list("abcdefg"), site_names=["north", "south", "east"], service_cost=1
)
PLAN = cmfl.Plan([0] * 7, [0, 1, 2])
HISTORY = [[0] * 7, [1, 1, 1, 0, 0, 0, 0], [1, 1, 1, 1, 0, 0, 0], [1] * 7]
FIXED = 3 * 5 + 7
DAYS = [FIXED, FIXED + 3 + 2, FIXED + 4 + 2 + 4, FIXED + 7 + 2 + (4 + 6 + 6 + 7)]


def test_sampled_days_agree_with_the_exact_expectation():
    found = cmfl.evaluate(INSTANCE, PLAN, scenarios=40_000)
    exact = Oracle(INSTANCE, "expected").cost(PLAN.open_sites, PLAN.assignment)
    assert found.expected_cost == pytest.approx(exact) and found.expected_cost_stderr == 0
    assert found.daily_costs.mean() == pytest.approx(exact, abs=4 * found.daily_costs.std() / 200)
    north = found.sites[0]
    assert north["overflow_chance"] == pytest.approx(0.873964) and north[
        "subsource_chance"
    ] == pytest.approx(0.9712045)
    assert north["mean_transfers_out"] == pytest.approx(
        sum(site["mean_transfers_in"] for site in found.sites)
    )


def test_a_history_is_played_day_by_day():
    found = cmfl.evaluate(INSTANCE, PLAN, requests=HISTORY)
    assert found.daily_costs.tolist() == DAYS and found.expected_cost == np.mean(DAYS)
    assert found.quantiles["0.5"] == np.median(DAYS) and found.cvar["0.9"] == pytest.approx(
        DAYS[-1]
    )
    assert found.sites[0]["subsource_chance"] == 0.75 and found.sites[0]["overflow_chance"] == 0.5
    assert found.sites[0]["mean_transfers_out"] == 5 / 4


def test_a_history_is_joined_by_name_from_any_source(tmp_path):
    instance = INSTANCE.replace(service_cost=np.tile(np.arange(7), (3, 1)))
    frame = pd.DataFrame(
        HISTORY, columns=list("abcdefg"), index=pd.date_range("2024-01-01", periods=4)
    )
    shuffled = frame[list("gcabfde")]
    shuffled.replace({0: "no", 1: "Yes"}).to_csv(
        tmp_path / "named.csv", sep=";", index_label="Date"
    )
    shuffled.to_excel(tmp_path / "named.xlsx")
    frame.to_csv(tmp_path / "bare.csv", header=False, index=False)
    (tmp_path / "rows.json").write_text(str(HISTORY))
    wanted = cmfl.evaluate(instance, PLAN, requests=np.array(HISTORY))
    for source in shuffled, *tmp_path.iterdir():
        assert cmfl.evaluate(instance, PLAN, requests=source) == wanted, source


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c,d,e,f,g\n1,0,-2,0,0,0,0", r"row 2, column C \('c'\): must not be negative"),
        ("a,b,c,d,e,f\n1,0,1,0,0,0", "no column for customer 'g'"),
        ("a,b,c,d,e,f,h\n1,0,1,0,0,0,1", "unknown customer 'h'"),
        ("a,b,c,d,e,f,g\nx,,,,,,x\n,,,,,,\n", "row 3: is empty; if it is a day"),
        ("date,a,b,c,d,e,f,g\n1 May,1,0,1,0,0,0,1\nSource: till", "row 3, column B .*is empty"),
        ("1,0,1\n0,0,1", "expected 7 columns"),
    ],
)
def test_a_bad_history_is_explained(tmp_path, text, message):
    (tmp_path / "days.csv").write_text(text)
    with pytest.raises(cmfl.InputError, match=f"days.csv.*{message}"):
        cmfl.evaluate(INSTANCE, PLAN, requests=tmp_path / "days.csv")


def test_a_plan_can_be_given_by_name():
    named = cmfl.Plan(dict.fromkeys("gfedcba", "north"), ["north", "south", "east"])
    assert cmfl.evaluate(INSTANCE, named) == cmfl.evaluate(INSTANCE, PLAN)


def test_a_result_is_not_applied_to_reordered_customers():
    reordered = INSTANCE.replace(customer_names=list("gfedcba"))
    with pytest.raises(cmfl.InputError, match="another order"):
        cmfl.evaluate(reordered, cmfl.solve(INSTANCE))


def test_an_infeasible_plan_is_told_its_rule():
    found = cmfl.evaluate(INSTANCE, [0] * 7)
    assert not found.feasible and found.cost is None
    assert "rule 3: the open sites' total capacity 3 is below 7 customers" in found.summary()


def test_only_the_summary_cuts_its_sample(monkeypatch):
    (instance,) = cmfl.generate("clustered", seed=3)
    result = cmfl.solve(instance)
    monkeypatch.setattr(evaluation, "_SUMMARY_PAIRS", 1)
    full = cmfl.evaluate(instance, result, objective="expected", scenarios=0)
    assert cmfl.evaluate(instance, result, scenarios=0).expected_cost_stderr == full.cost_stderr
    assert evaluation.quick_expected_cost(instance, result).stderr > 3 * full.cost_stderr > 0
