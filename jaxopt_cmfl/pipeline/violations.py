"""The rules that a plan breaks, in words."""

from collections.abc import Collection

import numpy as np

from jaxopt_cmfl.model.conversion import objective_of
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.planning_rules import pair_rules_under
from jaxopt_cmfl.model.rules import missed_limit, title_of
from rounding.model.pair_rows import sums_of
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import broken_load_rules, broken_rules
from rounding.model.site_rows import BUILT_IN, slack_of


def violations_of(
    instance: Instance,
    problem: Problem,
    plan: PlanArrays,
    *,
    loads: bool = True,
    excused: Collection[int] = (),
) -> list[str]:
    """One line for each. Without `loads`, it leaves out the rules that depend on the days played:
    3, 4, 7 and 8. It also leaves out the pair rules whose numbers are `excused`."""
    names = instance.site_names, instance.customer_names
    lines = broken_rules(problem, plan, *names, capacities=loads)
    broken = problem.rows.limits["rule"][slack_of(problem.rows, plan.is_open) < 0]
    for number in np.unique(broken[broken != BUILT_IN]).tolist():
        rule, title = (
            instance.site_rules[number],
            title_of("site_rules", instance.site_rules, number),
        )
        total = rule.weights @ plan.is_open[rule.sites]
        what = (
            f"adds up to {total:.12g}"
            if "weights" in rule
            else f"has {total:.0f} of its sites open"
        )
        lines.append(f"rule 6: {title} {what}, {missed_limit(rule, total)}")
    lines += broken_load_rules(problem, plan, instance.site_names) if loads else []
    pairs = broken_pair_rules(instance, problem, plan)
    return lines + [f"rule 9: {said}" for number, said in pairs.items() if number not in excused]


def broken_pair_rules(instance: Instance, problem: Problem, plan: PlanArrays) -> dict[int, str]:
    """By each one's number among the instance's pair rules."""
    (weights, limits), said = problem.pair_rows, {}
    broken = limits["rule"][sums_of(weights, plan.assignment) < limits["floor"]].tolist()
    rules = pair_rules_under(instance, objective_of(problem)) if broken else ()
    for number in broken:
        title = title_of("pair_rules", instance.pair_rules, number)
        (total,) = sums_of(rules[number].weights[None], plan.assignment)
        said[number] = f"{title} adds up to {total:.12g}, {missed_limit(rules[number], total)}"
    return said
