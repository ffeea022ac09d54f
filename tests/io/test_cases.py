"""Small inputs as planners have them, each with its right answer."""

from pathlib import Path

import pytest

import jaxopt_cmfl as cmfl

pytestmark = pytest.mark.filterwarnings("ignore::jaxopt_cmfl.model.errors.Note")

CASES = Path(__file__).parent.parent / "cases"


def read(name):
    case_file = CASES / name / "case.toml"
    return cmfl.read_instance(case_file if case_file.exists() else CASES / name)


@pytest.mark.parametrize(
    ("name", "cost", "opened"),
    [
        ("demand-column", 15, [0, 1]),
        ("hard-capacity", 6, [0, 1]),
        ("open-sites", 3, None),
        ("empty-sites-open", 11, [1]),
    ],
)
def test_the_answer_is_right(name, cost, opened):
    result = cmfl.solve(read(name))
    assert result.status == "optimal" and result.cost == pytest.approx(cost, abs=5e-4)
    assert result.open_sites == (opened or result.open_sites)


def test_or_library_capacities_are_kept_only_if_asked_for(tmp_path):
    (tmp_path / "cap.txt").write_text("2 3\n100 5\n100 5\n80\n1 4\n80\n1 3\n20\n1 4\n")
    for name, cost in ("orlib", 8), ("orlib-capacitated", 15):
        assert cmfl.solve(cmfl.read_instance(tmp_path / "cap.txt", format=name)).cost == cost
