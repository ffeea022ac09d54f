import numpy as np
import pyscipopt
import pytest

from jaxopt_cmfl.exact.scip import _interrupt, _interrupt_lp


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
