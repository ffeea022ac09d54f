import pytest

from quality.cases import GROUPS
from quality.figures import setbacks
from quality.parts import PARTS


@pytest.mark.parametrize("group", GROUPS)
def test_no_cost_or_bound_has_got_worse(group):
    assert not setbacks(GROUPS[group])


@pytest.mark.parametrize("part", PARTS)
def test_the_guard_notices_when_a_part_is_switched_off(part, monkeypatch):
    case, change = PARTS[part]
    monkeypatch.setattr(*change)
    assert setbacks([case])
