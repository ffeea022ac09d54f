"""A result says what the solver did itself, and the solver gets what the user asked for."""

import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.exact import solver_run
from jaxopt_cmfl.exact.backends import TUNED
from rounding.milp.sparse import MilpOutcome

from helpers import PAPER_OPTIMUM, SOLVERS, crowded, json_lines, needs_gurobi, scaled
from oracle import Oracle

# Each stops its solver at the first plan, which in a warm run is our start.
AT_FIRST_PLAN = {
    "cp-sat": {"stop_after_first_solution": True},
    "highs": {"mip_rel_gap": 0.5},
    "scip": {"limits/solutions": 1},
    "gurobi": {"SolutionLimit": 1},
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_our_proof_is_not_credited_to_a_solver_that_stopped_early(paper, solver):
    result = cmfl.solve_exact(paper, solver, fix=False, options=AT_FIRST_PLAN[solver])
    exact, summary = result.exact, " ".join(result.summary().split())
    assert (result.status, result.engine, exact["status"]) == ("optimal", "counts", "feasible")
    assert (
        exact["cost"] == pytest.approx(PAPER_OPTIMUM)
        and (exact["bound"] or 0) < 0.999 * result.cost
    )
    assert "Plan from jaxopt-cmfl Bound from jaxopt-cmfl" in summary and "not proved" in summary


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cold_proof_is_the_solvers_own(solver, tmp_path):
    result = cmfl.solve_exact(crowded(), solver, cold=True)
    exact, optimum = result.exact, Oracle(crowded(), "paper").optimum()
    assert (exact["status"], exact["plan_from"], exact["bound_from"]) == ("optimal", solver, solver)
    assert [exact["cost"], exact["bound"]] == pytest.approx([optimum] * 2, rel=1e-4)
    assert exact["nodes"] >= 0 and 0 < exact["seconds"] < result.seconds
    cmfl.write_results(result, tmp_path / "r.jsonl")
    (stored,) = cmfl.read_results(tmp_path / "r.jsonl")
    assert stored.exact == exact and not stored.extra


def test_a_solver_with_a_bound_and_no_plan_shows_the_bound(paper, monkeypatch):
    outcome = MilpOutcome(None, 500.0, 1.0, 7, "Node limit")
    monkeypatch.setattr(solver_run, "run_solver", lambda *_: outcome)
    result = cmfl.solve_exact(paper, "highs", cold=True)
    assert result.status == result.exact["status"] == "unknown"
    assert "HiGHS stopped (node limit)" in result.message
    assert "no cost, bound 500.000000, 7 nodes" in result.summary()


def test_a_solver_that_never_ran_says_so():
    result = cmfl.solve_exact(crowded(capacity=0), "highs", cold=True)
    assert (result.status, result.exact["status"]) == ("infeasible", "not run")


def test_a_users_own_field_named_exact_stays_theirs():
    stored = {"name": "a", "status": "unknown", "exact": True}
    assert cmfl.Result.from_dict(stored).extra == {"exact": True}


@pytest.mark.parametrize(
    ("solver", "name"),
    [("highs", "objective_bound"), pytest.param("gurobi", "Cutoff", marks=needs_gurobi)],
)
def test_a_cutoff_is_in_the_users_units_and_is_no_proof(solver, name):
    instance, optimum = scaled(crowded(), 1e-3), 1e-3 * Oracle(crowded(), "paper").optimum()
    above, below = (
        cmfl.solve_exact(instance, solver, cold=True, options={name: share * optimum})
        for share in (1.1, 0.9)
    )
    assert above.exact["status"] == "optimal" and above.cost == pytest.approx(optimum)
    assert {below.status, below.exact["status"]} <= {"feasible", "unknown"}


def test_the_optimum_of_a_sampled_model_is_no_proof_and_keeps_its_own_cost():
    instance = cmfl.generate("city", 2, sites=5, customers=20, seed=1)[1]
    ours, _, started = (
        study := cmfl.compare(instance, "highs", modes=["cold", "start"], scenarios=3)
    ).rows
    assert started["status"] == "optimal" and started["cost"] > 1.01 * ours["cost"]
    assert study.results[2].engine.startswith("prices") and "not the true" in study.summary()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "terms", [{"formulation": "one-hot"}, {"formulation": "cumulative"}, {"tuned": True}], ids=str
)
def test_warm_and_cold_get_the_same_model_and_settings_when_asked(solver, terms):
    cold, warm = (
        cmfl.solve_exact(crowded(), solver, cold=x, fix=False, **terms).exact for x in (True, False)
    )
    for key in "formulation", "options", "variables", "rows", "status":
        assert cold[key] == warm[key]
    assert cold["formulation"] == terms.get("formulation", "cumulative")
    assert cold["options"] == (TUNED[solver] if "tuned" in terms else {})


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_option_that_the_solver_does_not_take_is_refused(solver):
    name = next(iter(AT_FIRST_PLAN[solver]))
    for options in {"no_such_option": 1}, {name: "many"}, {name: None}:
        with pytest.raises(cmfl.InputError, match=r"options: .* does not take"):
            cmfl.solve_exact(crowded(), solver, options=options)
    with pytest.raises(cmfl.InputError, match="CP-SAT does not take"):
        cmfl.solve_exact(crowded(), options={"num_workers": -1})


def test_a_cap_on_counts_is_not_the_true_problem():
    instance = cmfl.Instance([[1] * 4, [2] * 4], requests=1)
    with pytest.warns(UserWarning, match="counts of at most 3"):
        result = cmfl.solve_exact(instance, "highs", cold=True, max_count=3)
    assert (result.status, result.cost, result.lower_bound) == ("feasible", 5, 4)
    assert result.exact["status"] == "optimal" and not result.exact["is_true_model"]
    with pytest.warns(UserWarning, match="counts of at most 1"):
        assert cmfl.solve_exact(instance, "highs", cold=True, max_count=1).has_plan


def test_the_command_takes_options_and_counts_the_solvers_own_proofs(cli):
    cli("generate", "--count", 2, "--sites", 3, "--customers", 9, "-o", "in.jsonl")
    options = "--option", "search_branching=LP_SEARCH", "--option", "cp_model_presolve=false"
    _, out, err = cli(
        "exact", "in.jsonl", "--cold", "--formulation", "cumulative", *options, "-o", "-"
    )
    wanted = {"search_branching": "LP_SEARCH", "cp_model_presolve": False}
    assert [each["exact"]["options"] for each in json_lines(out)] == [wanted] * 2
    assert "The exact solver itself: 2 optimal" in err
    assert cli("exact", "in.jsonl", "-o", "out.csv")[0] == 0
    with open("out.csv") as table:
        assert "solver_status" in table.readline()
    assert "expected NAME=VALUE" in cli("exact", "in.jsonl", "--option", "presolve")[2]


def test_starts_of_the_same_name_find_their_own_instances(cli):
    for seed in 1, 2, 3:
        cli("generate", "--seed", seed, "--sites", 3, "--customers", 12, "-o", f"{seed}.jsonl")
    cli("solve", "1.jsonl", "2.jsonl", "-o", "starts.jsonl")
    costs = [each.cost for each in cmfl.read_results("starts.jsonl")]
    words = "--start", "starts.jsonl", "--no-fix", "-o", "-"
    status, out, _ = cli("exact", "2.jsonl", "1.jsonl", *words)
    assert status == 0 and [each["exact"]["plan_from"] for each in json_lines(out)] == ["given"] * 2
    assert [each["cost"] for each in json_lines(out)] == pytest.approx(costs[::-1])
    status, _, err = cli("exact", "3.jsonl", *words)
    assert status == 1 and "none of them" in err and "--long-names" in err
    cli("solve", "1.jsonl", "-o", "starts.jsonl", "--overwrite")
    assert "was made for other data" in cli("exact", "1.jsonl", "3.jsonl", *words)[2]
