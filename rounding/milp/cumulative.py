"""Count variables that say "k or more" in place of "exactly k".

The linear relaxation is the same, but a branch on one splits a site's counts in two, where a
branch on a one-hot variable only rules one count out.
"""

import dataclasses

import numpy as np
from scipy.sparse import csr_array, eye_array

from rounding.milp.sparse import Milp, Settings
from rounding.runtime.arrays import Flags, Ints

# The tree is then small, and cuts and heuristics take longer than it does.
JUST_BRANCHING: dict[str, Settings] = {
    "cp-sat": {"cut_level": 0},
    "gurobi": {"Cuts": 0, "Heuristics": 0},
    "highs": {
        "mip_heuristic_effort": 0.0,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_allow_restart": False,
        "mip_pscost_minreliable": 2,
    },
    "scip": {"heuristics/*/freq": -1, "separating/maxrounds": 0, "separating/maxroundsroot": 0},
}


def with_cumulative_counts(milp: Milp) -> Milp:
    """Substitute x[i, k] = w[i, k] - w[i, k + 1]. Every other variable keeps its meaning."""
    size = len(milp.cost)
    labels, x = milp.values_of("x", np.arange(size))
    site = labels[:, 0]
    followed = x[:-1][site[:-1] == site[1:]]
    following = csr_array((np.ones(len(followed)), (followed, followed + 1)), shape=(size, size))
    one_hot = csr_array(eye_array(size) - following)  # from the new variables to the old
    needs_row = followed[~_caps_another(milp, x)[followed]]
    start = milp.start
    if start is not None:
        start, from_here = start.copy(), np.append(start[x][::-1].cumsum()[::-1], 0)
        start[x] = from_here[:-1] - from_here[np.searchsorted(site, site, "right")]
    milp = dataclasses.replace(
        milp,
        cost=one_hot.T @ milp.cost,
        matrix=milp.matrix @ one_hot,
        start=start,
        blocks=tuple(("w" if name == "x" else name, rows) for name, rows in milp.blocks),
    )
    zeros, names = np.zeros(len(needs_row)), labels[np.searchsorted(x, needs_row)]
    return milp.with_rows(one_hot[needs_row], zeros, zeros + np.inf, (("count_order", names),))


def _caps_another(milp: Milp, x: Ints) -> Flags:
    """[column]: whether a row v <= a x says already that x is not negative.

    Leaving those out keeps 8 x 55 within the rows of Gurobi's trial licence.
    """
    matrix, caps = milp.matrix, np.zeros(len(milp.cost), bool)
    first = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (milp.row_upper == 0)]
    for cap, capped in (first, first + 1), (first + 1, first):
        is_cap = (matrix.data[cap] < 0) & (matrix.data[capped] > 0)
        caps[matrix.indices[cap][is_cap & ~np.isin(matrix.indices[capped], x)]] = True
    return caps
