import pytest
from packaging.version import Version

from lowest_versions import lowest_versions


@pytest.mark.parametrize(
    ("name", "broken"), [("highspy", "1.16.0"), ("portalocker", "2.8.2"), ("pyscipopt", "5.3.0")]
)
def test_versions_that_are_known_to_fail_are_not_allowed(name, broken):
    assert Version(lowest_versions()[name]) > Version(broken)
