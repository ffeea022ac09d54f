import jaxopt_cmfl as cmfl

from quality.cases import build


def test_whole_costs_round_the_bound_up():
    instance, _ = build("tight-1")
    result = cmfl.solve(instance, config={"cpsat": {"effort": 0}})
    assert result.lower_bound < result.cost and result.lower_bound % 1 == 0
