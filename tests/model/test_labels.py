import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import jaxopt_cmfl as cmfl

COST = pd.DataFrame([[1, 1, 5], [2, 2, 3]], index=["B", "A"], columns=["u", "v", "w"])


def test_a_frame_and_a_series_are_joined_by_label():
    result = cmfl.solve(cmfl.Instance(COST[["u", "v"]], opening_cost=pd.Series({"A": 1, "B": 50})))
    assert (result.cost, result.open_sites) == (5, [1])


@given(st.permutations("AB"), st.permutations("uvw"), st.booleans())
def test_the_order_of_labels_makes_no_difference(sites, customers, is_turned):
    fields = {
        "service_cost": COST * 2,
        "transfer_cost": pd.DataFrame([[0, 3], [4, 0]], COST.index, COST.index),
        "capacity": pd.Series([1, 2], COST.index),
        "history": pd.DataFrame([[1, 2, 3]], columns=COST.columns),
    }
    shuffled = {
        "service_cost": fields["service_cost"]
        .loc[sites, customers]
        .pipe(lambda frame: frame.T if is_turned else frame),
        "transfer_cost": fields["transfer_cost"].loc[sites, sites[::-1]],
        "capacity": fields["capacity"][sites],
        "history": fields["history"][customers],
    }
    wanted = cmfl.Instance(
        COST.to_numpy(), **{key: value.to_numpy() for key, value in fields.items()}
    )
    assert cmfl.Instance(COST, **shuffled) == cmfl.Instance(COST).replace(**shuffled) == wanted


def test_given_names_set_the_order():
    assert cmfl.Instance(COST, site_names=["A", "B"]).allocation_cost[:, 0].tolist() == [2, 1]


def test_other_labels_go_by_position_with_a_warning_if_they_conflict():
    with pytest.warns(UserWarning, match="opening_cost: its labels .* by position; .* 'B', 'b'"):
        instance = cmfl.Instance(COST, opening_cost=pd.Series({"A": 1, "b": 50}))
    with warnings.catch_warnings(action="error"):
        assert cmfl.Instance(COST, opening_cost=pd.Series([1, 50])) == instance
        cmfl.Instance(COST, site_names=["north", "south"])


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csr_matrix])
def test_a_missing_sparse_cost_is_forbidden_and_a_stored_zero_is_not(kind):
    costs = kind(([0.0, 2.0, 3.0], ([0, 0, 1], [0, 1, 1])), shape=(2, 2))
    assert cmfl.Instance(costs).allocation_cost.tolist() == [[0, 2], [np.inf, 3]]
    served = cmfl.Instance(np.ones((2, 2)), service_cost=costs, history=costs)
    assert served.allocation_cost.tolist() == [[1, 1], [np.inf, 1]] and served.history[1, 0] == 0
    with pytest.raises(cmfl.InputError, match="over the limit"):
        cmfl.Instance(kind((2000, 99_000)))


def test_results_show_as_tables_with_names_escaped():
    instance = cmfl.Instance([[1]], name="<b>", site_names=["<script>&"])
    result = cmfl.solve(instance)
    for shown in (
        result,
        cmfl.evaluate(instance, result),
        cmfl.sweep(instance, {"opening_cost": [1]}),
    ):
        page = shown._repr_html_()
        assert (
            "<table>" in page
            and "&lt;script&gt;&amp;" in page
            and "<script" not in page
            and "<b>" not in page
        )
    assert "forbidden" in cmfl.solve(cmfl.Instance([[None]]))._repr_html_()


def test_columns_of_one_frame_stay_together_when_its_ids_are_its_row_numbers_shuffled():
    sites = pd.DataFrame({"id": ["2", "0", "1"], "rent": [200, 0, 100]})
    instance = cmfl.Instance(
        allocation_cost=[[1]] * 3, site_names=sites.id, opening_cost=sites.rent
    )
    assert instance.opening_cost.tolist() == [200, 0, 100]


def test_a_square_frame_with_the_sites_along_its_top_is_turned():
    costs = pd.DataFrame([[1, 2], [3, 4]], index=["x", "y"], columns=["A", "B"])
    instance = cmfl.Instance(allocation_cost=costs, site_names=["A", "B"])
    assert instance.allocation_cost.tolist() == [[1, 3], [2, 4]]
