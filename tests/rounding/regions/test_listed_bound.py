import numpy as np
import pytest
from hypothesis import assume, given

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import choose_objective, to_problem
from rounding.regions import neighbours
from rounding.regions.lagrangian import VALUE
from rounding.regions.relaxation import ListedRelaxation
from rounding.runtime.budget import Deadline

from helpers import awkward, ruled, seeds, tune
from oracle import Oracle


def relaxed(instance, length):
    problem = to_problem(instance, None)
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, neighbours, "NEIGHBOURS", most_pairs=length * instance.num_customers)
        return ListedRelaxation(problem, neighbours.guess_open_sites(problem))


@pytest.mark.parametrize("length", [1, 4])
@pytest.mark.parametrize("make", [awkward, ruled])
@given(seeds)
def test_the_bound_holds_for_the_pairs_that_are_not_listed_too(make, length, seed):
    instance, rng = make(seed), np.random.default_rng(seed)
    optimum = Oracle(instance, choose_objective(instance, None)).optimum()
    assume(optimum is not None)
    relaxation = relaxed(instance, length)
    relaxation.run(Deadline.never())
    prices = relaxation.prices
    for _ in range(5):
        prices.customers[VALUE] *= rng.uniform(0.7, 1.5, instance.num_customers)
        prices.sites[:, VALUE] *= rng.uniform(0.5, 1, prices.sites[:, VALUE].shape)
        relaxation.certify()
    assert relaxation.bound <= optimum * (1 + 1e-9)


def test_short_lists_lose_nothing_of_the_bound_on_a_map():
    (instance,) = cmfl.generate("orders", sites=60, customers=150)
    bounds = []
    for length in 20, 60:
        (relaxation := relaxed(instance, length)).run(Deadline.never())
        bounds.append(relaxation.bound)
    assert bounds[0] == pytest.approx(bounds[1], rel=0.01)
    assert bounds[0] > 0.99 * cmfl.solve(instance, preset="fast").lower_bound
