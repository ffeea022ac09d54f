"""The `expected` objective: throughput, differing probabilities, and the stress test."""

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c


def expected_costs(instances: list[cmfl.Instance], results: list[cmfl.Result]) -> list[float]:
    pairs = zip(instances, results, strict=True)
    return [
        cmfl.evaluate(*pair, objective="expected", scenarios=0).cost or np.nan for pair in pairs
    ]


def throughput() -> list[c.Row]:
    rows = []
    for family, count in ("uniform", 5000), ("clustered", 500):
        instances = cmfl.generate(family, count, seed=c.SEED)
        paper_seconds, paper = c.solve_warm(instances, objective="paper")
        seconds, results = c.solve_warm(instances, objective="expected")
        rows.append(
            {
                "Work": f"{count:,} {family}",
                "paper per second": count / paper_seconds,
                "expected per second": count / seconds,
                "Certified gap (%)": c.mean_gap(results),
                "paper plans' extra expected cost (%)": c.percent_above(
                    expected_costs(instances, paper), c.costs(results)
                ),
            }
        )
    return rows


def differing_probabilities() -> list[c.Row]:
    rng, instances = np.random.default_rng(c.SEED), []
    for instance in cmfl.generate("uniform", 10, seed=c.SEED, sites=20, customers=200):
        p = rng.uniform(0.1, 0.9, 200)
        instances.append(instance.replace(probability=p, requests=rng.random(200) < p))
    means, rows = [each.replace(probability=each.probability.mean()) for each in instances], []
    for objective in "expected", "paper":
        _, results = c.solve_warm(instances, objective=objective)
        pairs = zip(instances, cmfl.solve_batch(means, objective=objective), strict=True)
        by_mean = np.array([cmfl.evaluate(*pair, scenarios=0).cost for pair in pairs], float)
        rows.append(
            {
                "Objective": objective,
                "Longest (s)": max(result.seconds or 0 for result in results),
                "Mean certified gap (%)": c.mean_gap(results),
                "Worst (%)": 100 * max(result.gap or 0 for result in results),
                "Saving over the mean probability (%)": float(
                    100 * (1 - c.costs(results) / by_mean).mean()
                ),
            }
        )
    return rows


def stress_test() -> list[c.Row]:
    (instance,) = cmfl.generate("clustered", seed=c.SEED)
    result = cmfl.solve(instance, objective="expected")
    return [
        {
            "Scenarios": 100_000,
            "Seconds": c.timed(cmfl.evaluate, instance, result, scenarios=100_000)[0],
        }
    ]


def main() -> None:
    arguments = c.options(__doc__).parse_args()
    c.installed_solvers()  # loads CP-SAT
    tables = {
        "throughput": throughput(),
        "10 uniform 20 x 200, probabilities from U(0.1, 0.9)": differing_probabilities(),
        "stress test of a clustered plan": stress_test(),
    }
    c.publish(arguments.out, "expected", tables)


if __name__ == "__main__":
    main()
