"""Instances and commands that several tests use."""

import importlib.util
import json
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import strategies as st

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.fields import POSED
from jaxopt_cmfl.pipeline import solve as solving
from rounding.methods import enumeration

from oracle import Oracle

PAPER_OPTIMUM = 556.153147494
CMFL = [sys.executable, "-m", "jaxopt_cmfl"]

needs_gurobi = pytest.mark.skipif(
    not importlib.util.find_spec("gurobipy"), reason="Gurobi is optional"
)
SOLVERS = ["cp-sat", "highs", "scip", pytest.param("gurobi", marks=needs_gurobi)]


def tiny(seed, varied=False, sites=None, customers=None):
    """Small enough to enumerate, with every rule in play. Some are infeasible."""
    rng = np.random.default_rng(seed)
    sites, customers = sites or int(rng.integers(1, 4)), customers or int(rng.integers(1, 7))
    chances = rng.choice([0, 1, *rng.random(8).round(2)], customers if varied else None)
    allocation = rng.integers(0, 8, (sites, customers)) + rng.integers(0, 15, (sites, 1)) + 0.0
    allocation[rng.random(allocation.shape) < rng.choice([0, 0.2])] = np.inf
    share = customers // sites + 2
    return cmfl.Instance(
        allocation,
        name=f"tiny-{seed}",
        service_cost=rng.integers(0, 9, (sites, customers)),
        opening_cost=rng.integers(0, 20, sites),
        min_customers=rng.integers(0, 3, sites),
        capacity=rng.integers(0, share, sites),
        subsource_capacity=rng.integers(0, share + 1, sites),
        subsource_cost=rng.integers(0, 8, sites),
        transfer_cost=rng.integers(0, 12, (sites, sites)),
        must_open=rng.random(sites) < 0.15,
        probability=chances,
        requests=rng.random(customers) < 0.75,
    )


seeds = st.integers(0, 2**32 - 1)
objectives = st.sampled_from(["paper", "expected"])
tiny_instances = st.builds(tiny, seeds, st.booleans())
one_probability_instances = st.builds(tiny, seeds)


def crowded(**changes):
    """Three sites, of which the first is so cheap that its optimum overflows."""
    fields = {
        "name": "crowded",
        "allocation_cost": [[1] * 7, [20] * 7, [25] * 7],
        "capacity": [2, 1, 2],
        "subsource_capacity": [1, 2, 0],
        "subsource_cost": [2, 3, 4],
        "opening_cost": 5,
        "transfer_cost": [[0, 4, 6], [4, 0, 5], [6, 5, 0]],
        "probability": 0.7,
        "requests": [1, 1, 1, 1, 1, 1, 0],
    }
    return cmfl.Instance.from_dict(fields | changes)


def scaled(instance, factor):
    costs = ("opening_cost", "subsource_cost", "allocation_cost", "service_cost", "transfer_cost")
    return instance.replace(**{name: getattr(instance, name) * factor for name in costs})


def fields_of(instances):
    """As arrays with a leading axis. The instances have the same fields."""
    given = [name for name in POSED if getattr(instances[0], name) is not None]
    return {name: np.array([getattr(each, name) for each in instances], float) for name in given}


def plans(results):
    return [(r.name, r.status, r.open_sites, r.assignment, r.cost) for r in results]


def tune(patch, module, name, **changes):
    """Change a parameter object as this module sees it. Compiled code keeps the old values."""
    patch.setattr(module, name, getattr(module, name)._replace(**changes))


def check_without_enumeration(instance, *, in_regions, **options):
    """A tiny instance would be enumerated, and never meet an engine. Returns the optimum too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enumeration, "count_plans", lambda _: np.inf)
        patch.setattr(solving, "suits_regions", lambda _: in_regions)
        result = cmfl.solve(instance, **options)
    oracle = Oracle(instance, result.objective)
    if oracle.optimum() is None:
        assert result.status == "infeasible"
    else:
        oracle.check(result, oracle.optimum())
    return result, oracle.optimum()


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for_lines(path, count, process):
    for _ in range(12_000):
        if path.exists() and path.read_bytes().count(b"\n") >= count:
            return
        assert process.poll() is None, "the run ended before it could be disturbed"
        time.sleep(0.01)
    raise TimeoutError(path)


def awkward(seed):
    """Tiny, with differing probabilities, and often routes cheaper than the own sub-source."""
    rng = np.random.default_rng([seed, 1])
    instance = tiny(seed, True, int(rng.integers(2, 4)), int(rng.integers(3, 8)))
    return instance.replace(
        subsource_cost=instance.subsource_cost * rng.choice([1, 5, 50]),
        subsource_capacity=instance.subsource_capacity + rng.choice([0, 0, 2]),
        transfer_cost=instance.transfer_cost * rng.choice([0, 0.2, 1, 20]),
    )


KINDS = ("one probability", "differing", "sizes", "certain", "history")


def ruled(seed, kind=None, sites=None, customers=None):
    """Tiny, with one kind of demand and any of the optional rules. Some are infeasible."""
    rng = np.random.default_rng([seed, 2])
    kind = kind or KINDS[rng.integers(len(KINDS))]
    sites, customers = sites or int(rng.integers(1, 5)), customers or int(rng.integers(2, 6))
    instance = tiny(seed, kind != "one probability", sites, customers)
    fields, step = (
        {"hard_capacity": rng.random(sites) < rng.choice([0, 0.5, 1])},
        rng.choice([1, 0.5, 0.1]),
    )
    if kind == "history":
        shape = int(rng.integers(1, 6)), customers
        fields["history"] = step * rng.integers(0, 7, shape) * (rng.random(shape) < 0.6)
    elif kind in ("sizes", "certain"):
        fields["demand"] = step * rng.integers(0, 6, customers)
        fields["probability"] = 1 if kind == "certain" else instance.probability
    if kind in KINDS[2:]:
        for name in "capacity", "subsource_capacity":
            fields[name] = step * rng.integers(0, 5 * customers // sites + 3, sites)
        fields["subsource_capacity"] *= rng.random() < 0.6
    if rng.random() < 0.45:
        routes = np.where(rng.random((sites, sites)) < 0.3, np.inf, instance.transfer_cost)
        fields |= {
            "outside_cost": rng.integers(0, 20, sites),
            "transfer_cost": routes if rng.random() < 0.7 else None,
        }
    if rng.random() < 0.4:
        fields["max_open_sites"] = int(rng.integers(1, sites + 1))
    if rng.random() < 0.3:
        fields["min_open_sites"] = int(rng.integers(1, fields.get("max_open_sites", sites) + 1))
    if rng.random() < 0.5:
        fields["requests"] = None
    if rng.random() < 0.5:
        fields["min_customers"] = 0
    return instance.replace(**fields)


def further_rules(rng, sites, customers):
    """Most keep some set of sites, so that they bind without ruling every plan out."""
    fields, rules, is_open = {}, [], rng.random(sites) < 0.6
    if rng.random() < 0.3:
        fields["must_close"] = ~is_open & (rng.random(sites) < 0.5)
    if rng.random() < 0.4:
        share = -(-customers // max(is_open.sum(), 1))
        fields["max_customers"] = rng.integers(share - 1, 2 * share + 1, sites)
    for number in range(rng.integers(0, 4)):
        members = rng.permutation(sites)[: rng.integers(1, max(sites // 2, 3) + 1)].tolist()
        weights = rng.integers(-3, 9, sites) * rng.choice([1, 0.1, np.pi, 1e7])
        total, spread = weights @ is_open, np.abs(weights).mean() * rng.choice([0, 0.5])
        count = int(is_open[members].sum())
        rule = [
            {"sites": members, "max": 1},
            {"sites": members, "min": 1, "max": 1},
            {"sites": members, "min": count},
            {"sites": members, "weights": [1] + [-1] * (len(members) - 1), "max": 0},
            {"weights": weights, "max": total + spread},
            {"weights": weights, "min": total - spread, "max": total + spread},
        ][rng.integers(6)]
        rules.append(rule | {"name": f"rule {number}"})
    return fields | {"site_rules": rules}


def further_ruled(seed, kind=None, sites=None, customers=None):
    """As `ruled`, with `site_rules`, `must_close` and `max_customers` in place of some others."""
    rng = np.random.default_rng([seed, 3])
    instance = ruled(seed, kind, sites or int(rng.integers(2, 5)), customers)
    looser = {
        "must_open": None,
        "min_customers": None,
        "max_open_sites": None,
        "hard_capacity": None,
    }
    fields = {name: None for name in looser if rng.random() < 0.6}
    return instance.replace(**fields, **further_rules(rng, *instance.allocation_cost.shape))


def promising(seed, kind=None, sites=None, customers=None):
    """As `ruled`, with rules on assignments. Most are kept by some plan, often only just."""
    rng = np.random.default_rng([seed, 4])
    instance = (further_ruled if rng.random() < 0.25 else ruled)(seed, kind, sites, customers)
    looser = "must_open", "min_customers", "max_open_sites", "min_open_sites", "hard_capacity"
    fields = {name: None for name in looser if rng.random() < 0.8}
    sites, customers = shape = instance.allocation_cost.shape
    assignment, wanted = rng.integers(0, sites, customers), rng.random(3) < 0.4
    wanted[rng.integers(3)] = True
    if wanted[0]:
        amounts = 1 if instance.demand is None else instance.demand
        means = (
            instance.probability * amounts if instance.history is None else instance.history.mean(0)
        )
        loads = np.bincount(assignment, means, sites)
        fields["min_load"] = np.where(loads, loads, means.sum() / 2) * rng.choice(
            [0, 0.8, 1], sites
        )
    if wanted[1]:
        chances = [0, 0.01, 0.1, 0.2, 0.25, 0.5, 1]
        fields["max_overflow_chance"] = rng.choice(chances, sites if rng.random() < 0.5 else None)
    for number in range(rng.integers(1, 3) * wanted[2]):
        weights = rng.integers(-2, 6, shape) * rng.choice([1, 0.1, np.pi, 1e7])
        total, spread = weights[assignment, range(customers)].sum(), np.abs(weights).mean()
        limits = [{"max": total}, {"min": total}, {"min": total - spread, "max": total + spread}]
        rule = {"name": f"pairs {number}", "weights": weights, **limits[rng.integers(3)]}
        fields["pair_rules"] = [*fields.get("pair_rules", ()), rule]
    return instance.replace(**fields)


ruled_instances = st.one_of(st.builds(each, seeds) for each in (ruled, further_ruled, promising))
