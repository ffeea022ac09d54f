"""Budgets, sizes, groups and levels of service, in a case file, a workbook and frames."""

import numpy as np
import pandas as pd
import pytest

import jaxopt_cmfl as cmfl

SITES = pd.DataFrame(
    {
        "name": ["A small", "A large", "B", "C"],
        "Town": ["A", "A", "B", "C"],
        "Region": ["West", "West", "West", "East"],
        "x": [0, 0, 10, 30],
        "y": 0,
        "opening_cost": [2, 5, 4, 9],
    }
)
CUSTOMERS = pd.DataFrame({"name": ["u", "v", "w"], "x": [1, 11, 29], "y": 0, "demand": [1, 1, 2]})
CASE = """
coordinate_unit = "km"
opening_budget = 12
[sites]
file = "sites.csv"
place = "Town"
[customers]
file = "customers.csv"
[allocation_cost]
per_km = 0.1
"""
RULES = """
[[groups]]
name = "Inland"
sites = ["A", "B"]
min_open = 1
[[groups]]
column = "Region"
max_open = 1
[[service]]
within = 5
share = 0.7
"""


def case_file(folder, rules=RULES, case=CASE):
    SITES.to_csv(folder / "sites.csv", index=False)
    CUSTOMERS.to_csv(folder / "customers.csv", index=False)
    (folder / "case.toml").write_text(case + rules)
    return cmfl.read_instance(folder / "case.toml")


def workbook(folder):
    settings = {"opening_budget": 12, "allocation_cost_per_km": 0.1, "coordinate_unit": "km"}
    sheets = {
        "sites": SITES,
        "customers": CUSTOMERS,
        "settings": pd.DataFrame(
            [*settings.items(), ("place", "Town")], columns=["setting", "value"]
        ),
        "groups": pd.DataFrame(
            [["Inland", "A, B", None, 1, None], [None, None, "Region", None, 1]],
            columns=["name", "sites", "column", "min_open", "max_open"],
        ),
        "service": pd.DataFrame({"within": [5], "share": ["70%"]}),
    }
    with pd.ExcelWriter(folder / "case.xlsx") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
    return cmfl.read_instance(folder / "case.xlsx")


def frames(_):
    return cmfl.from_frames(
        SITES, CUSTOMERS, allocation_cost_per_km=0.1, coordinate_unit="km", opening_budget=12,
        place="Town", service={"within": 5, "share": 0.7},
        groups=[
            {"name": "Inland", "sites": ["A", "B"], "min_open": 1},
            {"column": "Region", "max_open": 1},
        ],
    )  # fmt: skip


@pytest.mark.parametrize("read", [case_file, workbook, frames])
def test_they_become_named_rules_that_the_plan_keeps(read, tmp_path):
    instance = read(tmp_path)
    assert {rule["name"]: rule.sites.tolist() for rule in instance.site_rules} == {
        "one size at A": [0, 1],
        "opening_budget": [0, 1, 2, 3],
        "Inland": [0, 1, 2],
        "Region West": [0, 1, 2],
        "Region East": [3],
    }
    assert cmfl.solve(instance).open_sites == [0, 3]  # w is half of the demand
    assert cmfl.solve(instance.replace(pair_rules=None)).open_sites == [0]


def test_a_conflict_is_told_by_the_planner_s_names(tmp_path):
    message = cmfl.solve(case_file(tmp_path, case=CASE.replace("= 12", "= 10"))).message
    assert "'opening_budget'" in message and "'within 5 km'" in message


def test_a_budget_and_a_share_follow_the_costs_and_the_demand(tmp_path):
    changed = case_file(tmp_path).replace(opening_cost=[1, 2, 3, 4], demand=[2, 1, 1])
    assert changed.site_rules[1].weights.tolist() == [1, 2, 3, 4]
    assert changed.pair_rules[0].weights.max(axis=0).tolist() == [0.5, 0.25, 0.25]


def test_a_stored_budget_still_follows_the_costs(tmp_path):
    stored = cmfl.Instance.from_dict(case_file(tmp_path).to_dict())
    assert stored.replace(opening_cost=3).site_rules[1].weights.tolist() == [3] * 4


def test_a_share_follows_the_places_and_the_objective(tmp_path):
    instance, homes = case_file(tmp_path), [[1, 0], [29, 0], [11, 0]]
    moved = instance.replace(customer_coordinates=homes, coordinate_unit="km")
    assert moved.pair_rules[0].weights[2, 2] == 0.5
    with pytest.raises(cmfl.InputError, match="needs distances"):
        instance.replace(customer_coordinates=homes)
    both = instance.replace(history=[[8, 1, 1]])
    assert [cmfl.solve(both, objective=x).open_sites for x in ("history", "expected")] == [
        [0],
        [0, 3],
    ]


def test_other_days_may_miss_a_share_and_still_have_a_cost(tmp_path):
    instance = case_file(tmp_path)
    with pytest.warns(UserWarning, match="on these days, the pair rule 'within 5 km'"):
        evaluation = cmfl.evaluate(instance, [0, 0, 3], requests=[[1, 8, 1]], objective="history")
    assert evaluation.cost == pytest.approx(12.3)


def test_distances_are_stored_with_an_instance(tmp_path):
    minutes = pd.DataFrame(np.arange(12).reshape(4, 3), SITES["name"], CUSTOMERS["name"])
    instance = cmfl.from_frames(
        SITES[["name"]], None, distances=minutes, distance_unit="min", allocation_cost_per_minute=1
    )
    cmfl.write_instances([instance], tmp_path / "stored.json")
    stored = cmfl.read_instance(tmp_path / "stored.json")
    assert stored.distance_unit == "min" and np.array_equal(stored.distances, minutes)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ('[[groups]]\nsites = ["D"]\nmin_open = 1', r"number 1: sites: .*'D'"),
        ('[[groups]]\nsites = ["B"]', "needs min_open, max_open or both"),
        ('[[groups]]\ncolumn = "Regio"\nmin_open = 1', "Regio"),
        ('[[groups]]\nsites = ["B"]\nmin_open = 2\nmax_open = 1', "min_open is above"),
        ("[[service]]\nwithin = 5\nshare = 90", r"share: .*90% is 0\.9"),
        ("[[service]]\nwithin = 5", "needs both within and share"),
        ("[[service]]\nwitin = 5\nshare = 1", "witin"),
    ],
)
def test_a_bad_one_is_refused_with_its_place_and_cause(tmp_path, rules, cause):
    with pytest.raises(cmfl.InputError, match=cause) as caught:
        case_file(tmp_path, rules)
    assert str(tmp_path) in str(caught.value)


def test_an_infinite_minimum_is_not_read_as_no_limit(tmp_path):
    (tmp_path / "sites.csv").write_text("name,min_load\nA,1\nB,inf\nC,NULL\n")
    (tmp_path / "allocation_cost.csv").write_text("site,x\nA,1\nB,2\nC,3\n")
    with pytest.raises(cmfl.InputError, match=r"sites.csv.*min_load.*must be finite"):
        cmfl.read_instance(tmp_path)
