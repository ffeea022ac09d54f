"""The `mixed` family: the mean and the worst certified gap for each kind of demand."""

from collections import defaultdict
from pathlib import Path

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c

_WIDE_GAP = 0.05


def kind_of(instance: cmfl.Instance) -> str:
    chances = instance.probability
    if instance.history is not None:
        return "A history"
    if instance.demand is not None and (instance.demand != 1).any():
        return "Fixed demand" if (chances == 1).all() else "Sizes and probabilities"
    kind = "One probability" if (chances == chances[0]).all() else "Differing probabilities"
    return kind if instance.requests is None else f"{kind}, `paper`"


def row_of(kind: str, results: list[cmfl.Result]) -> c.Row:
    gaps = np.array([1.0 if result.gap is None else result.gap for result in results])
    return {
        "Demand": kind,
        "Instances": len(results),
        "Mean gap (%)": 100 * float(gaps.mean()),
        "Worst gap (%)": 100 * float(gaps.max()),
        f"Above {_WIDE_GAP:.0%}": int((gaps > _WIDE_GAP).sum()),
        "Mean seconds": float(np.mean([result.seconds or 0 for result in results])),
    }


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="instances, in place of generated ones")
    parser.add_argument("--count", type=int, default=100)
    arguments, by_kind = parser.parse_args(), defaultdict(list)
    instances = (
        list(cmfl.read_instances(arguments.file))
        if arguments.file
        else cmfl.generate("mixed", arguments.count, seed=c.SEED)
    )
    results = cmfl.solve_batch(instances)
    for instance, result in zip(instances, results, strict=True):
        by_kind[kind_of(instance)].append(result)
    rows = [row_of(kind, by_kind[kind]) for kind in sorted(by_kind)]
    c.publish(arguments.out, "mixed", {"mixed instances": [*rows, row_of("All", results)]})


if __name__ == "__main__":
    main()
