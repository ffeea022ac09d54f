"""A study counts only what each method proved itself, and can be resumed."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.exact import solver_run
from jaxopt_cmfl.io.study_file import COLUMNS
from rounding.milp.sparse import MilpOutcome

from helpers import crowded

INSTANCES = [crowded(name='=1+1,\n"é"<b>'), crowded(opening_cost=9)]


def study_of(*runs, shift=1.0):
    """Each run is an instance's number, a method, a status and seconds; perhaps further cells."""
    usual = dict.fromkeys(COLUMNS) | {"instance": "i", "is_true_model": True, "cost_stderr": 0.0}
    keys = "number", "method", "status", "seconds"
    rows = [usual | dict(zip(keys, run, strict=False)) | dict(*run[4:]) for run in runs]
    return cmfl.Study(rows=rows, results=[None] * len(rows), time_limit=15.0, shift=shift)


def test_a_time_out_is_unsolved_and_costs_the_limit():
    study = study_of(
        (0, "a cold", "optimal", 0.0, {"nodes": 21}), (0, "a warm", "optimal", 3.0, {"nodes": 0}),
        (1, "a cold", "infeasible", 3.0, {"nodes": 9}),
        (1, "a warm", "feasible", 0.1, {"nodes": 5}),
        (2, "a cold", "optimal", 15.5, {"nodes": 9}), (2, "a warm", "error", None),
        (3, "a cold", "not run", 0.0), (3, "a warm", "not run", 0.0),
    )  # fmt: skip
    cold, warm = study.means
    assert (cold["solved"], warm["solved"], cold["instances"]) == (2, 1, 3)
    assert [cold["seconds"], warm["seconds"]] == pytest.approx(
        [64 ** (1 / 3) - 1, 1024 ** (1 / 3) - 1]
    )
    assert [cold["nodes"], warm["nodes"]] == pytest.approx([21, 0], abs=1e-9)
    said = " ".join(study.summary().split())
    assert "a warm failed on 1 instance" in said and "leave out 1 instance" in said


def test_the_profile_has_each_methods_ratios_to_the_quickest():
    study = study_of(
        (0, "a cold", "optimal", 8.0), (0, "a warm", "optimal", 2.0),
        (1, "a cold", "feasible", 0.1), (1, "a warm", "optimal", 5.0),
        (2, "a cold", "unknown", 15.0), (2, "a warm", "feasible", 15.0),
    )  # fmt: skip
    cold, warm = cmfl.plots.plot_profile(study, ax=Figure().subplots()).lines
    assert cold.get_xydata()[:-1] == pytest.approx(np.array([[1, 0], [4, 100 / 3]]))
    assert warm.get_xydata()[-2] == pytest.approx([1, 200 / 3])


@pytest.mark.parametrize(
    ("status", "cells", "is_flagged"),
    [
        ("feasible", {"bound": 101.0}, True),
        ("infeasible", {}, True),
        ("feasible", {"bound": 100.0001}, False),
        ("optimal", {"bound": 101.0, "is_true_model": False}, False),
    ],
)
def test_a_plan_below_anothers_bound_is_flagged(status, cells, is_flagged):
    study = study_of(
        (0, "a", "optimal", 1.0, {"cost": 100.0}), (0, "b", status, 1.0, cells),
        (1, "a", "optimal", 1.0, {"bound": 500.0}), (1, "b", "unknown", 1.0),
    )  # fmt: skip
    assert len(study.contradictions) == ("CONTRADICTION" in study.summary()) == is_flagged


def test_each_method_has_a_row_with_its_own_figures():
    study = cmfl.compare(INSTANCES, ["highs", "scip"], options={"scip": {"limits/solutions": 1}})
    ours, cold, warm, stopped, _ = study.rows[:5]
    methods = ["jaxopt-cmfl", "highs cold", "highs warm", "scip cold", "scip warm"]
    assert [row["method"] for row in study.rows] == 2 * methods and not study.contradictions
    assert [ours["status"], cold["status"], stopped["status"]] == ["optimal", "optimal", "feasible"]
    assert cold["cost"] == pytest.approx(ours["cost"]) and warm["variables"] < cold["variables"]
    assert cold["our_seconds"] == 0 < warm["our_seconds"]
    assert warm["seconds"] == pytest.approx(warm["our_seconds"] + warm["solver_seconds"])
    assert set(cmfl.to_frames(study)) == {"study", "means"} and "highs" in study._repr_html_()


def test_a_warm_run_gets_no_credit_for_our_proof(monkeypatch):
    monkeypatch.setattr(solver_run, "run_solver", lambda *_: MilpOutcome(None, -np.inf))
    ours, warm = (study := cmfl.compare(crowded(), "highs", modes="warm")).means
    assert (ours["solved"], warm["solved"], study.results[1].status) == (1, 0, "optimal")
    assert study.rows[1]["cost"] is study.rows[1]["bound"] is None


def test_a_cap_that_leaves_no_plan_has_solved_nothing():
    study = cmfl.compare(crowded(), "highs", modes="cold", max_count=2)
    assert (study.rows[1]["status"], study.means[1]["solved"]) == ("infeasible", 0)


def test_a_study_resumes_from_any_byte(tmp_path):
    terms = {"modes": "cold", "output": (path := tmp_path / "study.csv")}
    first, content = cmfl.compare(INSTANCES, "highs", **terms), path.read_bytes()
    assert cmfl.compare(INSTANCES, "highs", resume=True, **terms) == first
    for size in 0, 2, 40, len(content) - 1, *(content.index(b"\n", at) + 1 for at in (0, 220, 500)):
        path.write_bytes(content[:size])
        again = cmfl.compare(INSTANCES, "highs", resume=True, **terms)
        kept = [row for row, result in zip(again.rows, again.results, strict=True) if not result]
        assert kept == first.rows[: len(kept)] and len(kept) < len(again.rows) == 4
        assert cmfl.compare(INSTANCES, "highs", resume=True, **terms) == again
    with path.open(encoding="utf-8-sig", newline="") as table:
        assert next(csv.DictReader(table))["instance"] == """'=1+1,\\n"é"<b>"""


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"resume": False}, "pass --resume"),
        ({"time_limit": 5}, "other settings"),
        ({"tuned": True}, "other settings"),
        ({"instances": INSTANCES[::-1]}, "another instance"),
        ({"instances": INSTANCES[:1]}, "another instance"),
        ({"solvers": "scip"}, "ask for that method too"),
        ({"modes": "hot"}, "unknown mode"),
        ({"time_limit": None}, "a study needs one"),
        ({"options": {"presolve": "off"}}, "by a solver that is run"),
    ],
)
def test_a_file_of_another_study_is_left_alone(tmp_path, change, message):
    terms = {"instances": INSTANCES, "solvers": "highs", "output": (path := tmp_path / "s.csv")}
    cmfl.compare(**terms)
    content = path.read_bytes()
    with pytest.raises(cmfl.InputError, match=message):
        cmfl.compare(**terms | {"resume": True} | change)
    assert path.read_bytes() == content


def test_the_command_adds_a_solver_to_a_study_and_reports_it(cli):
    cmfl.write_instances(INSTANCES, "in.jsonl")
    words = "compare", "in.jsonl", "-o", "s.csv", "--report", "s.html", "--solver", "highs"
    assert cli(*words)[0] == 0
    before = Path("s.csv").read_bytes()
    status, out, _ = cli(*words, "--solver", "scip", "--option", "scip:limits/nodes=9", "--resume")
    assert status == 0 and "scip warm" in out and Path("s.csv").read_bytes().startswith(before)
    page = Path("s.html").read_text("utf-8")
    assert "Performance profile" in page and "<b>" not in page
    assert "say which solver" in cli(*words, "--solver", "scip", "--option", "presolve=off")[2]
    Path("other.csv").write_text("site,cost\n1,2")
    assert "columns of a study" in cli("compare", "in.jsonl", "-o", "other.csv", "--resume")[2]
    assert Path("other.csv").read_text() == "site,cost\n1,2"


def test_the_command_fails_on_a_contradiction(cli, monkeypatch):
    solve = solver_run.run_solver

    def overpriced(solver, milp, *others):
        return solve(solver, dataclasses.replace(milp, cost=2 * milp.cost), *others)._replace(
            solution=None
        )

    monkeypatch.setattr(solver_run, "run_solver", overpriced)
    cmfl.write_instances(crowded(), "in.json")
    status, out, _ = cli("compare", "in.json", "--solver", "highs", "--mode", "cold")
    assert status == 1 and "CONTRADICTION" in out
