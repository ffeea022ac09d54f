import re
import shutil
import subprocess

import highspy
import pyscipopt
import pytest

import jaxopt_cmfl as cmfl

from helpers import crowded
from oracle import Oracle

INSTANCE = crowded(
    name="End\nRHS", site_names=["a b", "<=5: é", "\\* ENDATA"], probability=0.7123456789
)
POOR_PLAN = cmfl.Plan([1, 1, 1, 1, 1, 2, 2], [0, 1, 2])


@pytest.fixture(
    params=[(".mps", "paper"), (".lp", "paper"), (".mps", "expected"), (".lp", "expected")], ids=str
)
def exported(request, tmp_path):
    suffix, objective = request.param
    model, start = tmp_path / f"model{suffix}", tmp_path / "start.sol"
    cmfl.export_model(INSTANCE, model, start_file=start, start=POOR_PLAN, objective=objective)
    oracle = Oracle(INSTANCE, objective)
    return (
        str(model),
        str(start),
        objective,
        oracle.optimum(),
        oracle.cost(POOR_PLAN.open_sites, POOR_PLAN.assignment),
    )


def test_highs_reads_the_model_and_start_and_we_read_its_solution(exported, tmp_path):
    model, start, objective, optimum, start_cost = exported
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    assert solver.readModel(model) == highspy.HighsStatus.kOk
    assert solver.readSolution(start, 0) == highspy.HighsStatus.kOk
    assert sum(solver.getLp().col_cost_ * solver.getSolution().col_value) == pytest.approx(
        start_cost
    )
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimum, rel=1e-9)
    for style in range(5):
        solver.writeSolution(str(path := tmp_path / f"highs{style}.sol"), style)
        result = cmfl.read_solution(INSTANCE, path, objective=objective)
        assert result.cost == pytest.approx(optimum), style


def test_scip_accepts_the_start_and_we_read_its_solution(exported, tmp_path):
    model, start, objective, optimum, start_cost = exported
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(model)
    solution = solver.readSolFile(start)
    assert solver.checkSol(solution, original=True)
    assert solver.getSolObjVal(solution) == pytest.approx(start_cost)
    solver.optimize()
    assert solver.getObjVal() == pytest.approx(optimum, rel=1e-9)
    solver.writeBestSol(str(tmp_path / "scip.sol"))
    assert (
        cmfl.read_solution(INSTANCE, tmp_path / "scip.sol", objective=objective).status == "optimal"
    )


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_gurobi_accepts_the_start(tmp_path, suffix):
    gurobi = pytest.importorskip("gurobipy")
    cmfl.export_model(
        INSTANCE, tmp_path / f"m{suffix}", start_file=tmp_path / "s.mst", start=POOR_PLAN
    )
    model = gurobi.read(str(tmp_path / f"m{suffix}"))
    model.read(str(tmp_path / "s.mst"))
    model.Params.SolutionLimit = 1
    model.optimize()
    assert model.ObjVal == pytest.approx(cmfl.evaluate(INSTANCE, POOR_PLAN).cost)


def test_a_sampled_model_says_so_in_its_file(paper, tmp_path):
    with pytest.warns(UserWarning, match="sample average"):
        cmfl.export_model(paper, tmp_path / "m.lp", objective="expected", scenarios=3)
    assert "sample average over 3 scenarios" in (tmp_path / "m.lp").read_text()[:400]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nothing", "holds no solution"),
        ("z_0_0 0.5", "line 1: z_0_0: must be 0 or 1"),
        ("\nz_9_0 1", "line 2: z_9_0: is outside"),
        ("z_0_0 1", "is at 0 sites"),
    ],
)
def test_a_bad_solution_is_explained(tmp_path, text, message):
    (tmp_path / "bad.sol").write_text(text)
    with pytest.raises(cmfl.InputError, match=f"bad.sol: .*{message}"):
        cmfl.read_solution(INSTANCE, tmp_path / "bad.sol")


def test_numbered_columns_skip_forbidden_pairs(tmp_path):
    instance = cmfl.Instance([[None, 1, 9], [3, None, 2]], opening_cost=1)
    cmfl.export_model(instance, tmp_path / "m.lp")
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(tmp_path / "m.lp"))
    solver.run()
    solver.writeSolution(str(tmp_path / "raw.sol"), 2)
    assert cmfl.read_solution(instance, tmp_path / "raw.sol").assignment == [1, 0, 1]


@pytest.mark.parametrize("objective", ["paper", "expected"])
def test_no_lp_name_could_be_read_as_an_exponent(tmp_path, objective):
    cmfl.export_model(INSTANCE, tmp_path / "m.lp", objective=objective)
    names = re.findall(r"<= (\w+) <=", (tmp_path / "m.lp").read_text())
    assert any(name.startswith("o_") for name in names)
    assert not [name for name in names if name[0] in "eE"]


def test_a_solution_with_the_names_of_the_first_release_imports(tmp_path):
    lines = ["y_0 1", "y_1 1", "y_2 1", *(f"z_0_{j} 1" for j in range(7)), "e_0 3", "ex_0_7 3"]
    (tmp_path / "old.sol").write_text("\n".join(lines))
    assert cmfl.read_solution(INSTANCE, tmp_path / "old.sol").assignment == [0] * 7


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is a program of its own")
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_cbc_accepts_the_start_and_we_read_its_solution(tmp_path, suffix):
    model, start, found = (tmp_path / name for name in (f"m{suffix}", "s.cbc", "cbc.sol"))
    cmfl.export_model(INSTANCE, model, start_file=start, start=POOR_PLAN)
    words = ["cbc", model, "mipstart", start, "preprocess", "off", "solve", "solution", found]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    cost = float(re.search(r"MIPStart provided solution with cost (\S+)", log)[1])
    assert cost == pytest.approx(cmfl.evaluate(INSTANCE, POOR_PLAN).cost, rel=1e-5)
    assert cmfl.read_solution(INSTANCE, found).status == "optimal"


def test_a_fixed_model_is_smaller_and_its_solution_imports(cli):
    sizes = []
    for words in (), ("--fix-above", 557, "--formulation", "cumulative"):
        assert cli("export", "paper", "-o", "m.lp", "--overwrite", *words)[0] == 0
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.readModel("m.lp")
        sizes.append(solver.getNumCol())
    solver.run()
    solver.writeSolution("m.sol", 0)
    assert sizes[1] < sizes[0] / 3 and "556.153147" in cli("import-solution", "paper", "m.sol")[1]
    status, _, err = cli("export", "paper", "-o", "low.lp", "--fix-above", 500)
    assert status == 2 and "no plan costs at most 500" in err
