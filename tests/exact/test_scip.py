import numpy as np
import pyscipopt
import pytest

from jaxopt_cmfl.exact import scip
from jaxopt_cmfl.exact.formulation import Formulation, formulate
from jaxopt_cmfl.exact.scip import _interrupt, _interrupt_lp
from jaxopt_cmfl.model.conversion import to_problem
from rounding.runtime.budget import Deadline

from helpers import PAPER_OPTIMUM


def knapsacks():
    model, rng = pyscipopt.Model(), np.random.default_rng(0)
    model.hideOutput()
    items = [model.addVar(vtype="B", obj=-value) for value in rng.uniform(1, 9, 300)]
    for weights in rng.uniform(1, 9, (60, 300)):
        model.addCons(pyscipopt.quicksum(w * x for w, x in zip(weights, items, strict=True)) <= 400)
    return model


def test_presolving_is_interrupted():
    class Interrupter(pyscipopt.Presol):
        def presolexec(self, *_):
            _interrupt(pyscipopt, self.model)
            return {"result": pyscipopt.SCIP_RESULT.DIDNOTFIND}

    model = knapsacks()
    model.includePresol(Interrupter(), "interrupter", "", 10**8, -1)
    model.setParam("limits/nodes", 1)
    model.optimize()
    assert (model.getStatus(), model.getStage()) == (
        "userinterrupt",
        pyscipopt.SCIP_STAGE.PRESOLVING,
    )


@pytest.mark.skipif("sys.platform == 'win32'")
def test_an_lp_is_interrupted():
    class Interrupter(pyscipopt.Eventhdlr):
        def eventinit(self):
            self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED, self)

        def eventexec(self, _):
            _interrupt_lp(pyscipopt, self.model)

    model = knapsacks()
    model.includeEventhdlr(Interrupter(), "interrupter", "")
    model.setParam("limits/nodes", 1)
    model.optimize()
    assert model.getNLPIterations() == 0


def test_a_cancelled_run_asks_scip_to_stop(paper, monkeypatch):
    def interrupt(*arguments):
        asked.append(_interrupt(*arguments))

    asked, now = [], np.zeros(1)
    original = Deadline.calling
    monkeypatch.setattr(Deadline, "calling", lambda *both: now.fill(np.inf) or original(*both))
    monkeypatch.setattr(scip, "_interrupt", interrupt)
    milp = formulate(to_problem(paper, None), None, None, Formulation(), seed=0).milp
    assert scip.solve(milp, 0.0, Deadline(now), 0, {}).bound < 0.999 * PAPER_OPTIMUM and asked
