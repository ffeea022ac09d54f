import sys

import numpy as np
import pytest
from hypothesis import assume, given
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.exact import fixing, formulation, solver_run
from jaxopt_cmfl.exact.formulation import Formulation, formulate
from jaxopt_cmfl.model.conversion import to_problem
from jaxopt_cmfl.model.plan import to_arrays
from rounding.counts.model import build_count_model
from rounding.milp.cumulative import with_cumulative_counts
from rounding.milp.sparse import MilpOutcome
from rounding.model.domain import full_domain

from helpers import (
    PAPER_OPTIMUM,
    SOLVERS,
    crowded,
    needs_gurobi,
    objectives,
    run_python,
    scaled,
    tiny,
    tiny_instances,
)
from oracle import Oracle


def milp_of(problem, start=None, domain=None, **more):
    return formulate(problem, start, domain, Formulation(scenarios=1), seed=0, **more).milp


def test_the_pipeline_equals_a_cold_exact_solver_on_the_paper_example(paper):
    exact = cmfl.solve_exact(paper, "highs", cold=True)
    assert exact.status == "optimal"
    assert exact.lower_bound <= cmfl.solve(paper).cost == pytest.approx(exact.cost, abs=1e-6)


def test_table_6_is_feasible_but_not_optimal(paper):
    problem = to_problem(paper, "paper")
    domain = full_domain(build_count_model(problem))
    for name, counts in (
        ("customers", [12, 0, 16, 4, 14, 0, 0, 9]),
        ("requesters", [12, 0, 16, 2, 12, 0, 0, 8]),
    ):
        domain.ranges[f"min_{name}"] = domain.ranges[f"max_{name}"] = counts
    domain.ranges["may_open"] = domain.ranges["max_customers"] > 0
    model = milp_of(problem, domain=domain)
    rows = LinearConstraint(model.matrix.toarray(), model.row_lower, model.row_upper)
    best = milp(
        model.cost,
        constraints=rows,
        integrality=model.is_integer,
        bounds=Bounds(model.lower, model.upper),
    )
    assert best.fun == pytest.approx(705.291136, abs=1e-6)


def test_the_model_fits_the_trial_licence_of_gurobi(paper):
    for instance in paper, paper.replace(requests=1):
        model = milp_of(to_problem(instance, None))
        assert max(*model.matrix.shape, *with_cumulative_counts(model).matrix.shape) <= 2000


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("objective", ["paper", "expected"])
@pytest.mark.parametrize("cold", [True, False])
def test_every_solver_equals_enumeration(solver, objective, cold):
    instances = [tiny(seed, seed % 2, 3, 5) for seed in range(10)]
    instances.append(crowded(probability=[1, 1, 1, 0.9, 0.5, 0.2, 0.6]))
    instances.append(
        tiny(0, sites=3, customers=5).replace(capacity=2, subsource_capacity=0, min_customers=2)
    )
    for instance in instances:
        oracle, result = (
            Oracle(instance, objective),
            cmfl.solve_exact(instance, solver, cold=cold, objective=objective),
        )
        if (optimum := oracle.optimum()) is None:
            assert result.status == "infeasible"
        else:
            oracle.check(result)
            assert result.status == "optimal" and result.lower_bound <= optimum + 1e-6
            assert result.cost == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("factor", [1e-6, 1e9, np.pi])
def test_the_units_of_cost_do_not_matter(solver, factor):
    result = cmfl.solve_exact(scaled(crowded(), factor), solver, cold=True)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(Oracle(crowded(), "paper").optimum() * factor, rel=1e-9)


@given(tiny_instances, objectives)
def test_a_start_is_complete_feasible_and_costs_what_its_plan_does(instance, objective):
    oracle = Oracle(instance, objective)
    plans = list(oracle.plans())
    assume(plans)
    opened, assignment = plans[len(plans) // 2]
    start = to_arrays(instance, cmfl.Plan(assignment, opened))
    for integer in False, True:
        model = milp_of(to_problem(instance, objective), start, integer=integer)
        rows = model.matrix @ model.start
        assert (model.row_lower - 1e-9 <= rows).all() and (rows <= model.row_upper + 1e-9).all()
        assert (model.lower <= model.start).all() and (model.start <= model.upper + 1e-9).all()
        assert model.cost @ model.start == pytest.approx(oracle.cost(opened, assignment))


def least_cost(model, *, whole):
    rows = LinearConstraint(model.matrix.toarray(), model.row_lower, model.row_upper)
    bounds = Bounds(model.lower, model.upper)
    return milp(
        model.cost, constraints=rows, integrality=model.is_integer & whole, bounds=bounds
    ).fun


@pytest.mark.parametrize("instance", [crowded(), *(tiny(seed, False, 3, 6) for seed in range(12))])
def test_cumulative_counts_keep_the_optimum_the_relaxation_and_the_start(instance):
    oracle = Oracle(instance, "paper")
    plans = list(oracle.plans())
    opened, assignment = plans[len(plans) // 2] if plans else (None, None)
    start = to_arrays(instance, cmfl.Plan(assignment, opened)) if plans else None
    one_hot = milp_of(to_problem(instance, "paper"), start)
    model = with_cumulative_counts(one_hot)
    assert least_cost(model, whole=True) == pytest.approx(oracle.optimum(), rel=1e-4)
    assert least_cost(model, whole=False) == pytest.approx(least_cost(one_hot, whole=False))
    if plans:
        rows = model.matrix @ model.start
        assert (model.row_lower - 1e-9 <= rows).all() and (rows <= model.row_upper + 1e-9).all()
        assert model.cost @ model.start == pytest.approx(oracle.cost(opened, assignment))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_improves_on_a_poor_start_by_branching_alone(solver):
    oracle = Oracle(crowded(), "paper")
    opened, assignment = max(oracle.plans(), key=lambda plan: oracle.cost(*plan))
    result = cmfl.solve_exact(crowded(), solver, start=cmfl.Plan(assignment, opened), fix=False)
    assert result.status == "optimal" and result.cost == pytest.approx(oracle.optimum())


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("huge", [1e12, 1e18])
def test_a_start_that_pays_a_huge_cost_does_not_hide_the_small_ones(solver, huge):
    costs = [[9, 9, 9], [1, 5, 1], [5, 1, 5], [1, 1, 1]]
    instance = cmfl.Instance(costs, opening_cost=[1, 1, 1, huge], requests=1)
    result = cmfl.solve_exact(instance, solver, start=cmfl.Plan([3, 3, 3], [3]), fix=False)
    assert (result.status, result.cost) == ("optimal", 5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_warm_run_proves_the_paper_example(paper, solver):
    result = cmfl.solve_exact(paper, solver)
    assert result.status == "optimal" and result.cost == pytest.approx(PAPER_OPTIMUM)


def test_a_solver_that_finds_nothing_leaves_the_start(paper, monkeypatch):
    monkeypatch.setattr(solver_run, "run_solver", lambda *_: MilpOutcome(None, -np.inf))
    even = [customer % 8 for customer in range(55)]
    assert cmfl.solve_exact(paper, start=even, fix=False).assignment == even
    assert cmfl.solve_exact(paper, cold=True).status == "unknown"
    with pytest.raises(cmfl.InputError, match="start: the plan is infeasible: rule 3"):
        cmfl.solve_exact(paper, start=[0] * 55)


def test_a_sample_average_says_so_and_keeps_its_bound_to_itself():
    instance = cmfl.generate("clustered", sites=3, customers=14)[0].replace(requests=None)
    with pytest.warns(UserWarning, match="sample average over 5 scenarios"):
        result = cmfl.solve_exact(instance, "highs", cold=True, scenarios=5)
    Oracle(instance, "expected").check(result)
    cheapest_pairs = (
        (instance.allocation_cost + instance.probability * instance.service_cost).min(axis=0).sum()
    )
    assert result.status == "feasible" and result.lower_bound == pytest.approx(cheapest_pairs)


@pytest.mark.parametrize("first", ["highspy", "ortools.sat.python.cp_model"])
def test_highs_and_cpsat_share_a_process_in_either_order(first):
    code = f"""
import {first}, jaxopt_cmfl as cmfl
instance = cmfl.generate("clustered", sites=3, customers=9)[0]
for solver in "highs", "cp-sat", "highs":
    print(cmfl.solve_exact(instance, solver, cold=True).status)
"""
    assert run_python(code).split() == ["optimal"] * 3


@pytest.mark.parametrize(
    ("solver", "module", "command"),
    [
        ("highs", "highspy", r"jaxopt-cmfl\[highs\]"),
        ("scip", "pyscipopt", r"jaxopt-cmfl\[scip\]"),
        ("gurobi", "gurobipy", "pip install gurobipy"),
    ],
)
def test_a_missing_solver_names_its_install_command(paper, monkeypatch, solver, module, command):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cmfl.CmflError, match=command):
        cmfl.solve_exact(paper, solver)


@needs_gurobi
@pytest.mark.parametrize(
    ("code", "message"),
    [(10009, "no valid licence: No licence found"), (10010, "licence is too small")],
)
def test_a_licence_error_is_one_line(paper, monkeypatch, code, message):
    import gurobipy

    def refuse(**_):
        raise gurobipy.GurobiError(code, "No licence\nfound")

    monkeypatch.setattr(gurobipy, "Env", refuse)
    with pytest.raises(cmfl.CmflError, match=message):
        cmfl.solve_exact(paper, "gurobi", cold=True)


def test_a_warm_run_builds_its_count_model_once(paper, monkeypatch):
    built = []
    for module in fixing, formulation:
        monkeypatch.setattr(
            module, "build_count_model", lambda each: built.append(1) or build_count_model(each)
        )
    assert cmfl.solve_exact(paper, "highs").status == "optimal" and len(built) == 1


def test_a_solver_whose_bound_overshoots_is_not_believed(paper, monkeypatch):
    monkeypatch.setattr(
        solver_run, "run_solver", lambda *_: MilpOutcome(None, 1.001 * PAPER_OPTIMUM)
    )
    with pytest.raises(RuntimeError, match="is above its plan's cost"):
        cmfl.solve_exact(paper, "highs")
