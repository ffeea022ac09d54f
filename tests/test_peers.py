"""What the benchmarks say of a peer must be true of it."""

import numpy as np
import pytest

import jaxopt_cmfl as cmfl
from bench import peers
from bench.sizes import outcome
from jaxopt_cmfl.exact import solver_run

from helpers import crowded


@pytest.mark.parametrize("solver", ["cp-sat", "highs", "scip"])
def test_a_tuned_peer_reaches_the_optimum(solver):
    instances = [crowded(), *cmfl.generate("clustered", 2, sites=3, customers=12)]
    ours = peers.proved(instances)
    attempts = peers.run_peer(instances, solver, 60, **peers.tuned(ours))
    assert all(each.is_proved and each.seconds > 0 for each in attempts)
    assert [each.cost for each in attempts] == pytest.approx([r.cost for r in ours], rel=1e-4)


def test_the_cap_on_counts_keeps_our_plans():
    ours = cmfl.solve(cmfl.Instance([[1] * 40, [2] * 40], requests=1))
    assert peers.tuned([ours])["max_count"] == 40


def test_an_error_is_not_shown_as_no_plan(monkeypatch):
    def refuse(*_):
        raise cmfl.CmflError("HiGHS failed")

    monkeypatch.setattr(solver_run, "run_solver", refuse)
    failed = peers.run_peer([crowded()], "highs", 60)
    cell = outcome([*failed, peers.Attempt(), peers.Attempt(11.0)], np.full(3, 10.0))
    assert cell == "10, 10; no plan on 1; on 1, error: crowded: HiGHS failed"


def test_a_cap_that_loses_the_optimum_stops_the_benchmark():
    instance = cmfl.Instance([[1] * 4, [2] * 4], requests=1)
    with pytest.raises(RuntimeError, match="contradicts"):
        peers.run_peer([instance], "highs", 60, max_count=3)


def test_an_unproved_plan_is_no_reference(monkeypatch):
    unproved = cmfl.Result(name="hard", objective="paper", status="feasible")
    monkeypatch.setattr(cmfl, "solve_batch", lambda *_, **__: [unproved])
    with pytest.raises(RuntimeError, match="hard"):
        peers.proved([crowded()])
