import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import to_problem
from rounding.counts import refinement
from rounding.counts import solver as count_solver
from rounding.counts.bound import minorant as minorant_module
from rounding.counts.bound.minorant import Minorant
from rounding.counts.model import OWN, build_count_model, valid_slopes, without_transfers
from rounding.counts.solver import CountSolver, core_below
from rounding.methods import enumeration
from rounding.model.problem import PlanArrays
from rounding.runtime.budget import Deadline

from helpers import objectives, one_probability_instances, seeds, tiny, tune
from oracle import Oracle


def as_plan(instance, opened, assignment):
    return PlanArrays(np.isin(range(instance.num_sites), opened), np.array(assignment))


def started(instance, objective, use_picks=True):
    """A solver that has searched from the worst plan, and every plan with its cost."""
    oracle, problem = Oracle(instance, objective), to_problem(instance, objective)
    costs = {plan: oracle.cost(*plan) for plan in oracle.plans()}
    assume(costs)
    model = build_count_model(problem)
    solver = CountSolver(model, Deadline.never(), use_picks=use_picks)
    solver.adopt(as_plan(instance, *max(costs, key=costs.get)))
    return problem, solver, costs


@given(
    one_probability_instances, objectives, seeds, st.booleans(), st.sampled_from([1e3, 1e5, 1e8])
)
def test_the_bound_is_valid_from_any_prices(instance, objective, seed, branch, work):
    _, solver, costs = started(instance, objective, use_picks=False)
    solver.prices[:] = np.random.default_rng(seed).uniform(0, 30, len(solver.prices))
    solver.raise_bound(work, 0.0, solver.deadline, branch=branch)
    assert solver.bound <= min(costs.values()) + 1e-9


@given(one_probability_instances)
def test_branching_closes_the_gap(instance):
    _, solver, costs = started(instance, "paper")
    solver.raise_bound(1e9, 0.0, solver.deadline, branch=True)
    assert solver.cost == pytest.approx(min(costs.values()), rel=1e-6)
    assert solver.is_within(1e-4)


@given(one_probability_instances, objectives, st.sampled_from([0, 0.02, 0.2]))
def test_fixing_keeps_every_plan_that_is_good_enough(instance, objective, slack):
    problem, solver, costs = started(instance, objective)
    solver.raise_bound(1e6, 0.0, solver.deadline, branch=False)
    cutoff = min(costs.values()) * (1 + slack)
    ranges, allowed = core_below(solver.model, solver.prices, cutoff, 1e7, solver.deadline)
    for (opened, assignment), cost in costs.items():
        if cost <= cutoff:
            assert allowed[assignment, range(len(assignment))].all()
            for site, limits in enumerate(ranges):
                assert limits["may_open" if site in opened else "may_close"]
                mine = np.array(assignment) == site
                for name, count in (
                    ("customers", mine.sum()),
                    ("requesters", problem.requests[mine].sum()),
                ):
                    assert (
                        site not in opened
                        or limits[f"min_{name}"] <= count <= limits[f"max_{name}"]
                    )


def test_fixing_removes_most_pairs(paper):
    problem = to_problem(paper, "paper")
    solver = CountSolver(build_count_model(problem), Deadline.never())
    solver.adopt(PlanArrays(np.ones(8, bool), problem.pair_cost.argmin(axis=0)))
    solver.raise_bound(1e8, 0.0, solver.deadline, branch=True)
    assert (
        core_below(solver.model, solver.prices, solver.cost, 1e7, solver.deadline).allowed.sum()
        < 110
    )


@given(seeds, st.sampled_from([0, 2, 60]))
def test_the_minorant_never_overstates_a_plan(seed, enumerated):
    instance, rng = tiny(seed, varied=True), np.random.default_rng(seed)
    problem, solver, costs = started(instance, "expected")
    assume(problem.probabilities_differ)
    slopes = valid_slopes(solver.model, np.append(rng.uniform(0, 5, 2 * instance.num_sites), 0))
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, minorant_module, "MINORANT", max_enumerated=enumerated)
        minorant = Minorant(problem, without_transfers(solver.model), slopes, solver.plan)
    for _ in range(3):
        model = minorant.model()
        for (opened, assignment), cost in costs.items():
            own = sum(model.table[site, OWN, assignment.count(site)] for site in opened)
            assert own + model.pair_cost[assignment, range(len(assignment))].sum() <= cost + 1e-6
        minorant.step(solver.plan, 0.0, rng.uniform(0, 10))


@given(seeds, st.sampled_from([2, 60]))
def test_the_paper_bound_holds_for_differing_probabilities(seed, enumerated):
    instance = tiny(seed, varied=True)
    optimum = Oracle(instance, "paper").optimum()
    assume(optimum and to_problem(instance, "paper").probabilities_differ)
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, minorant_module, "MINORANT", max_enumerated=enumerated)
        patch.setattr(enumeration, "count_plans", lambda _: np.inf)
        problem, solver, _ = started(instance, "paper")
        _, bound = refinement.Refinement(problem, solver, 1e7, 0, 32).run(0.0)
    assert -np.inf < bound <= optimum * (1 + 1e-9)


def test_the_minorant_knows_that_a_crowded_site_uses_up_its_sub_source():
    chances = np.r_[0.01, np.linspace(0.8, 0.9, 99)]
    instance = cmfl.Instance(
        allocation_cost=np.ones((2, 100)), probability=chances, requests=np.zeros(100, bool),
        capacity=[5, 100], subsource_capacity=5, subsource_cost=10,
    )  # fmt: skip
    problem, plan = to_problem(instance, "paper"), PlanArrays(np.ones(2, bool), np.arange(100) % 2)
    base = build_count_model(problem, np.sort(chances))
    own = Minorant(problem, base, np.zeros((2, 3)), plan).model().table[0, OWN]
    assert own[[30, 90]] == pytest.approx(50, abs=0.01)


def test_a_root_bound_above_the_incumbent_is_not_hidden(paper):
    problem = to_problem(paper, "paper")
    solver = CountSolver(build_count_model(problem), Deadline.never())
    solver.adopt(PlanArrays(np.ones(8, bool), problem.pair_cost.argmin(axis=0)))
    solver.model.table[:, OWN] += 100  # now the bound and the incumbent's cost disagree
    solver.raise_bound(1e6, 0.0, solver.deadline, branch=True)
    assert solver.bound > 1.1 * solver.cost


def test_a_nearly_proved_plan_is_proved_without_perturbing_it(monkeypatch):
    instances, perturbed = cmfl.generate("uniform", 6, seed=5, sites=30, customers=400), []
    monkeypatch.setattr(CountSolver, "perturb", lambda solver, *_: perturbed.append(solver))
    quick = [cmfl.solve(instance) for instance in instances]
    assert not perturbed
    assert max(result.gap for result in quick) < 2e-7
    tune(monkeypatch, count_solver, "SOLVER", nearly_closed=0)
    costs = [cmfl.solve(instance).cost for instance in instances]
    assert perturbed
    assert costs == pytest.approx([result.cost for result in quick], rel=2e-7)
