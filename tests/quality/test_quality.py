import pytest

from quality.cases import GROUPS
from quality.figures import setbacks


@pytest.mark.parametrize("group", GROUPS)
def test_no_cost_or_bound_has_got_worse(group):
    assert not setbacks(GROUPS[group])
