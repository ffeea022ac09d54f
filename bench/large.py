"""Published sets of many sites, from a folder with NAME.jsonl and NAME.optima.jsonl for each."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import jaxopt_cmfl as cmfl
from bench import common as c
from jaxopt_cmfl.model.errors import import_extra
from rounding.runtime.processes import count_cores

_SECONDS = {
    "pmed": 5, "koerkel-ghosh": 10, "tsplib-pmedian": 30, "cpmp": 30, "cpmp-big": 120, "tb": 30,
    "orlib-single": 30,
}  # fmt: skip
_SHORTER = {"fl1400": 10}
_MEDIANS = ("pmed", "tsplib-pmedian")


def faster_pam(instance: cmfl.Instance, seconds: float) -> float:
    """The best of as many random starts as fit in the time, on all cores."""
    kmedoids, best, seed = import_extra("kmedoids", "dev"), np.inf, c.SEED
    costs, count = np.ascontiguousarray(instance.allocation_cost.T), instance.max_open_sites
    while seconds > 0:
        taken, found = c.timed(
            kmedoids.fasterpam, costs, count, random_state=seed, n_cpu=count_cores()
        )
        best, seconds, seed = min(best, found.loss), seconds - taken, seed + 1
    return float(best)


def highs(instance: cmfl.Instance, seconds: float) -> float:
    """The best of a run on each core, with its own seed, as HiGHS's tree uses only one core."""
    options = {"mip_heuristic_effort": 0.5, "time_limit": seconds}  # on HiGHS's own clock

    def cost(seed: int) -> float | None:
        return cmfl.solve_exact(instance, "highs", cold=True, seed=seed, options=options).cost

    try:
        with ThreadPoolExecutor(count_cores()) as pool:
            return min(filter(None, pool.map(cost, range(count_cores()))), default=np.nan)
    except cmfl.InputError as error:  # The model is too large.
        print(f"HiGHS on {instance.name}: {error}")
        return np.nan


def rows_of(folder: Path, name: str, out: Path, seed: int, *, has_peer: bool) -> Iterator[c.Row]:
    lines = (folder / f"{name}.optima.jsonl").read_text().splitlines()
    published, results = {row["name"]: row for row in map(json.loads, lines)}, []
    for instance in cmfl.read_instances(folder / f"{name}.jsonl"):
        seconds = _SHORTER.get(instance.name.partition("-")[0], _SECONDS[name])
        results.append(result := cmfl.solve(instance, time_limit=seconds, seed=seed))
        known, peer = published[instance.name], faster_pam if name in _MEDIANS else highs
        taken, theirs = c.timed(peer, instance, seconds) if has_peer else (0, np.nan)
        best = [known["expected"]["best"]]
        yield {
            "Instance": instance.name,
            "Above the best known (%)": c.mean(c.percent_above(c.costs([result]), best)),
            "Certified gap (%)": c.mean(c.gaps([result])),
            "Seconds": result.seconds,
            "Peer (%)": c.mean(c.percent_above([theirs], best)),
            "Peer's seconds": taken if has_peer else None,
            "Published (%)": known.get("published_gap_percent"),
            "Published seconds": known.get("published_seconds"),
        }
    c.keep_results(out, name, results)


def main() -> None:
    parser = c.options(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", choices=list(_SECONDS), default=list(_SECONDS))
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="our solver's")
    arguments = parser.parse_args()
    tables = {
        name: list(
            rows_of(
                arguments.folder,
                name,
                arguments.out,
                arguments.seed,
                has_peer=not arguments.no_peers,
            )
        )
        for name in arguments.sets
    }
    c.publish(arguments.out, "large", tables)


if __name__ == "__main__":
    main()
