"""Plans from the picks: by diving on the master, and by CP-SAT's choice among them."""

import numpy as np

from rounding.milp.sparse import Builder
from rounding.model.problem import UNPLACED, PlanArrays
from rounding.prices.bound.certificate import propagate
from rounding.prices.parameters import MASTER, PICK_PLANS
from rounding.prices.picks.master import CLOSED, budget_rows, own_rows
from rounding.prices.picks.tree import PickNode, PickTree
from rounding.prices.tree import copy_node
from rounding.runtime.budget import Deadline


def dive(tree: PickTree, root: PickNode, deadline: Deadline) -> tuple[PlanArrays, float]:
    """Settle the heaviest picks, solve the master again, and so on. Returns a plan, which may be
    partial, and the work."""
    node, (sites, customers) = copy_node(root), root.domain.allowed.shape
    (ranges, allowed), picks = node.domain, tree.master.picks[:sites]
    plan = PlanArrays(np.zeros(sites, bool), np.full(customers, UNPLACED))
    work, most = 0.0, MASTER.patience * tree.work_per_node
    while (plan.assignment == UNPLACED).any() and deadline.seconds_left():
        work += tree.generate(node, PICK_PLANS.dive, most, deadline)
        settled = np.bincount(plan.assignment[plan.assignment != UNPLACED], minlength=sites)
        weights = picks["weight"] * (picks["count"] > settled[:, None])
        heaviest = weights.max(axis=1)
        if not heaviest.any():
            break
        order = np.argsort(-heaviest, kind="stable")[: np.count_nonzero(heaviest)]
        count = max(1 + sites // PICK_PLANS.dive_steps, (heaviest > PICK_PLANS.sure_weight).sum())
        for i in order[:count].tolist():
            if allowed[i, members := tree.members(i, weights[i].argmax())].all():
                allowed[:, members] = ranges["may_close"][i] = False
                allowed[i, members], plan.assignment[members], plan.is_open[i] = True, i, True
        if not propagate(tree.model.rows, node.domain):
            break
    plan.is_open[picks["weight"][:, CLOSED] < 0.5] = True
    return plan, work


def choose_picks(
    tree: PickTree, best: PlanArrays, effort: float, seed: int, deadline: Deadline
) -> PlanArrays | None:
    """The cheapest picks that cover every customer, with transfers at the root's prices."""
    from rounding.milp.assignment import add_site_rows
    from rounding.milp.cpsat import solve_with_cpsat  # OR-Tools is slow to import

    model, master, root = tree.model, tree.master, tree.root
    sites, customers = root.domain.allowed.shape
    own = own_rows(model, root.prices).reshape(sites, -1)
    slots_of_best = tree.store(best)
    site, slot = np.nonzero(master.picks["is_filled"][:sites] & (np.arange(MASTER.slots) != CLOSED))
    members = [tree.members(*place) for place in zip(site, slot, strict=True)]
    costs = (
        master.picks["cost"][site, slot] + np.einsum("isr,ir->is", master.terms, own)[site, slot]
    )
    values = costs - [root.prices[each].sum() for each in members]
    values += master.uses[site, slot] @ budget_rows(model, root.prices)
    least = np.full(sites, np.inf)
    np.minimum.at(least, site, values)
    is_best = slots_of_best[site] == slot
    assert root.certificate is not None
    excess = np.where(is_best, -np.inf, values - least[site] + root.certificate.if_open[site])
    kept = np.argsort(excess, kind="stable")[: PICK_PLANS.most_picks]
    kept = kept[excess[kept] < tree.cutoff() - root.estimate]
    site, members, builder = site[kept], [members[at] for at in kept], Builder()
    taken = builder.variables("pick", (site, slot[kept]), start=is_best[kept], cost=costs[kept])
    listed = np.repeat(taken, list(map(len, members)))
    served = np.concatenate(members), listed, 1
    builder.rows("one_site", (np.arange(customers),), served, lower=1)
    must_open = ~root.domain.ranges["may_close"] & best.is_open
    builder.rows("one_pick", (np.arange(sites),), (site, taken, 1), lower=must_open, upper=1)
    add_site_rows(builder, model.rows, taken, site)
    for row, budget in enumerate(model.budget):
        builder.rows(
            "pair_rule", (row,), (0, taken, master.uses[site, slot[kept], row]), upper=budget
        )
    milp = builder.finish(has_start=True)
    solution = solve_with_cpsat(milp, tree.cutoff(), 0.0, deadline, seed, effort).solution
    if solution is None:
        return None
    plan = PlanArrays(np.zeros(sites, bool), np.full(customers, UNPLACED))
    for at in np.flatnonzero(solution).tolist():
        plan.is_open[site[at]], plan.assignment[members[at]] = True, site[at]
    return plan
