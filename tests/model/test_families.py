import hashlib

import numpy as np
import orjson
import pytest

import jaxopt_cmfl as cmfl

RELEASED = {
    "uniform": "3dfae6d48471",
    "clustered": "aaeaf976b249",
    "city": "d86de8c0d4c6",
    "penalty": "e9a72914d2e3",
    "mixed": "211a5d8c4da8",
}


@pytest.mark.parametrize("family", RELEASED)
def test_a_family_and_seed_give_the_instances_that_they_always_did(family):
    text = orjson.dumps([each.to_dict() for each in cmfl.generate(family, 2, seed=7)])
    assert hashlib.sha256(text).hexdigest()[:12] == RELEASED[family]


def test_city_and_penalty_follow_their_ranges():
    (city,), (penalty,) = (cmfl.generate(f, sites=50, customers=1000) for f in ("city", "penalty"))
    assert city.requests is None and penalty.requests is None
    assert city.probability.mean() == pytest.approx(1.5 / 4, abs=0.02)
    assert set(city.capacity) <= set(range(10, 19)) and set(city.subsource_cost) <= set(
        range(6, 16)
    )
    assert city.service_cost == pytest.approx(1 + 10 * city.allocation_cost, abs=0.06)
    kinds = np.bincount(np.searchsorted([0.3, 0.6], penalty.probability)) / 1000
    assert kinds == pytest.approx([0.2, 0.6, 0.2], abs=0.04)
    assert penalty.capacity.sum() == pytest.approx(2.5 * penalty.probability.sum(), rel=0.1)
    assert (penalty.min_customers == penalty.capacity // 2).all()


@pytest.mark.parametrize("family", ["city", "penalty", "mixed"])
@pytest.mark.parametrize(("sites", "customers"), [(1, 1), (1, 30), (8, 2)])
def test_odd_sizes_have_a_plan(family, sites, customers):
    instances = cmfl.generate(family, 5, sites=sites, customers=customers)
    assert all(result.has_plan for result in cmfl.solve_batch(instances))


def test_mixed_draws_its_sizes_and_every_option():
    instances = cmfl.generate("mixed", 60)
    fields = [each.to_dict() for each in instances]
    assert len({(each.num_sites, each.num_customers) for each in instances}) > 10
    for name in "history", "demand", "requests", "outside_cost", "transfer_cost", "max_open_sites":
        assert 0 < sum(each.get(name) is not None for each in fields) < 60, name
    for name in "hard_capacity", "min_customers", "subsource_capacity":
        assert 0 < sum(getattr(each, name).any() for each in instances) < 60, name
    assert any(np.isinf(each.allocation_cost).any() for each in instances)


@pytest.mark.parametrize("family", ["uniform", "clustered", "city", "penalty"])
def test_a_probability_replaces_the_familys_own_and_leaves_the_distances(family):
    (usual,), (rare,) = (cmfl.generate(family, customers=400, probability=p) for p in (None, 0.1))
    assert (rare.probability == 0.1).all() and (rare.service_cost == usual.service_cost).all()
    assert rare.requests is None or rare.requests.mean() == pytest.approx(0.1, abs=0.05)
    assert family != "penalty" or rare.capacity.sum() == pytest.approx(2.5 * 40, rel=0.25)


@pytest.mark.parametrize(("family", "value"), [("orders", 0.5), ("city", 1.5), ("city", np.nan)])
def test_a_probability_that_cannot_be_used_is_refused(family, value):
    with pytest.raises(cmfl.InputError, match="probability: "):
        cmfl.generate(family, probability=value)


def test_long_names_tell_files_apart(cli):
    words = "--seed", 3, "--sites", 2, "--customers", 5, "--probability", 0.5, "--long-names"
    assert cli("generate", "--count", 2, *words, "-o", "a.jsonl")[0] == 0
    names = [each.name for each in cmfl.read_instances("a.jsonl")]
    assert names == ["uniform-2x5-p0.5-seed3-0", "uniform-2x5-p0.5-seed3-1"]
    (mixed,) = cmfl.generate("mixed", long_names=True)
    assert mixed.name == f"mixed-{mixed.num_sites}x{mixed.num_customers}-seed0-0"
