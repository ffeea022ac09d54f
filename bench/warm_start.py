"""What our plan and our fixing save an exact solver, without and with a constraint of its own."""

import warnings
from collections.abc import Sequence

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from bench import peers
from jaxopt_cmfl.model.result import OPTIMAL_GAP

_MODES = {"cold": "Cold", "start": "Start alone", "warm": "Start and fixing"}


def cold_and_warm(instances: Sequence[cmfl.Instance], solver: str, limit: float) -> c.Row:
    terms = peers.tuned(peers.proved(instances))
    study = peers.study(instances, solver, limit, modes=_MODES, shift=0, **terms)
    means = dict(zip(_MODES.values(), study.means[1:], strict=True))
    return {f"{title} (s)": each["seconds"] for title, each in means.items()} | {
        "Speed-up": means["Cold"]["seconds"] / means["Start and fixing"]["seconds"],
        "Unsolved": sum(each["instances"] - each["solved"] for each in means.values()),
    }


def constrained(
    instance: cmfl.Instance, sites: Sequence[int], solver: str, limit: float, *, fix: bool
) -> cmfl.Result:
    """Not both sites may open. A plan without the first gives the start, and the cost to fix by."""
    known = cmfl.solve(instance.replace(must_close=np.arange(instance.num_sites) == sites[0]))
    ceiling = known.cost if fix else None
    model = cmfl.build_model(instance, start=known, fix_above=ceiling, formulation="cumulative")
    model.add_row(model.y[sites].sum() <= 1, "not both")
    return model.solve(solver, tuned=True, time_limit=limit)


def with_a_constraint(instances: Sequence[cmfl.Instance], solver: str, limit: float) -> c.Row:
    """The two sites are those with the most customers in the optimum, of those that may close."""
    figures = []
    for instance, optimum in zip(instances, peers.proved(instances), strict=True):
        counts = np.bincount(optimum.assignment or [], minlength=instance.num_sites)
        capacity = instance.capacity + instance.subsource_capacity
        may_close = capacity.sum() - capacity >= instance.num_customers
        if (may_close & (counts > 0)).sum() < 2:
            continue
        sites = np.argsort(-counts * may_close, kind="stable")[:2].tolist()
        runs = [c.timed(constrained, instance, sites, solver, limit, fix=x) for x in (False, True)]
        (_, whole), (_, fixed) = runs
        assert whole.exact and fixed.exact and whole.cost and fixed.cost
        is_proved = whole.status == fixed.status == "optimal"
        if is_proved and abs(whole.cost - fixed.cost) > OPTIMAL_GAP * whole.cost:
            raise RuntimeError(f"{instance.name}: fixing changed {whole.cost} to {fixed.cost}")
        share = 100 * fixed.exact["variables"] / whole.exact["variables"]
        figures.append([runs[0][0], runs[1][0], share, not is_proved])
    without, fixing, shares, unproved = np.array(figures).T
    means = [float(np.exp(np.log(each).mean())) for each in (without, fixing)]
    return {
        "Instances": len(figures),
        "Without fix_above (s)": means[0],
        "With it (s)": means[1],
        "Speed-up": means[0] / means[1],
        "Least speed-up": float((without / fixing).min()),
        "Variables left (%)": float(shares.mean()),
        "Unproved": int(unproved.sum()),
    }


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("--count", type=int, default=20, help="instances of each family")
    parser.add_argument("--limit", type=float, default=20, help="seconds per run")
    arguments, solvers = parser.parse_args(), c.installed_solvers()
    warnings.filterwarnings("ignore", "the model has counts of at most")
    tables: dict[str, list[c.Row]] = {}
    for title, measure in ("Cold and warm", cold_and_warm), ("With a row", with_a_constraint):
        tables[title] = [
            {"Family": family, "Solver": solver} | measure(instances, solver, arguments.limit)
            for family in ("uniform", "clustered")
            for instances in [cmfl.generate(family, arguments.count, seed=c.SEED)]
            for solver in solvers
        ]
    c.publish(arguments.out, "warm_start", tables)


if __name__ == "__main__":
    main()
