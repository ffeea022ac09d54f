import numpy as np
import pytest

import jaxopt_cmfl as cmfl

from helpers import crowded


def test_each_row_is_its_scenario_solved(paper):
    swept = cmfl.sweep(
        paper, {"probability": [0.5, 0.9], "capacity": [0, 5]}, scale={"subsource_capacity": [0.5]}
    )
    assert [(row["probability"], row["capacity"]) for row in swept.rows] == [
        (0.5, 0),
        (0.5, 5),
        (0.9, 0),
        (0.9, 5),
    ]
    assert [row["status"] == "infeasible" for row in swept.rows] == [True, False, True, False]
    alone = cmfl.solve(
        paper.replace(probability=0.9, capacity=5, subsource_capacity=4), objective="expected"
    )
    assert (
        swept.rows[3]["objective"] == "expected"
        and swept.rows[3]["subsource_capacity_scale"] == 0.5
    )
    assert (swept.rows[3]["cost"], swept.rows[3]["num_open_sites"]) == (
        alone.cost,
        len(alone.open_sites),
    )


def test_forbidden_pairs_stay_forbidden():
    costs = np.ones((3, 7))
    costs[:2, 0] = np.inf
    instance = crowded(allocation_cost=costs)
    for swept in (
        cmfl.sweep(instance, {"allocation_cost": [0]}),
        cmfl.sweep(instance, scale={"allocation_cost": [0]}),
    ):
        assert swept.results[0].assignment[0] == 2 and swept.rows[0]["allocation"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"capcity": [1]}}, "did you mean 'capacity'"),
        ({"vary": {"capacity": [4.5]}}, "capacity: must be a whole number"),
        ({"scale": {"probability": [2]}}, "probability times 2"),
        ({"vary": {"probability": [0.5]}, "objective": "paper"}, "uses the expected objective"),
        ({"vary": {"capacity": range(10**12)}}, "over the limit"),
        (
            {"vary": {"capacity": range(1000), "opening_cost": range(1000)}},
            "1,000,000 scenarios is over the limit",
        ),
        ({}, "at least one field"),
    ],
)
def test_a_bad_grid_is_refused(paper, arguments, message):
    with pytest.raises(cmfl.InputError, match=message):
        cmfl.sweep(paper, **arguments)


def test_cost_falls_with_the_number_of_sites_allowed():
    instance = cmfl.Instance([[0, 3, 10], [3, 0, 7], [10, 7, 0]], demand=[1, 2, 0.5])
    swept = cmfl.sweep(instance, {"max_open_sites": [0, 1, 2, 3]}, scale={"capacity": [1]})
    assert [row["cost"] for row in swept.rows] == [None, 10, 3, 0]


def test_amounts_are_swept_without_rounding():
    instance = cmfl.Instance([[0, 0]], history=[[1, 1], [2, 2]], outside_cost=10)
    swept = cmfl.sweep(instance, {"capacity": [1.5]}, scale={"history": [1, 0.5]})
    assert [row["outside"] for row in swept.rows] == [15, 2.5]
