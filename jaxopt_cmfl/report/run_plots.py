"""A solve's cost and bound over time."""

from typing import Any

import numpy as np

from jaxopt_cmfl.model.errors import InputError, brief
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.report import canvas as c

_SHOWN_GAPS, _LEAST_SHOWN = 8, 0.01  # final gaps on each side; and of the cost, at least


def plot_trace(result: Result, *, ax: Any = None) -> Any:
    """Plot the best cost and the lower bound against the time.

    Args:
        result: one that was solved with `trace=True`.
        ax: the Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: the result has no trace, or no plan.
        CmflError: Matplotlib is not installed.
    """
    if not result.trace or result.cost is None or result.lower_bound is None:
        lacks = "no plan to show" if result.trace else "no trace; solve with trace=True or --trace"
        raise InputError(f"result {brief(result.name)} has {lacks}")
    try:
        seconds, costs, bounds = np.array(result.trace, float).T
    except (TypeError, ValueError):
        raise InputError(
            f"result {brief(result.name)}: trace: expected rows of three numbers"
        ) from None
    ax = c.axes(ax)
    for values, name, colour in (costs, "Best cost", c.BLUE), (bounds, "Lower bound", c.GREEN):
        style = {"color": colour, "marker": "o", "markevery": [-1]}
        ax.step(seconds, values, where="post", label=f"{name}: {c.amount(values[-1])}", **style)
    ax.fill_between(seconds, bounds, costs, step="post", color=c.PALE_BLUE, linewidth=0)
    # The first plans and bounds can be so far off that they would flatten the rest.
    reach = max(_SHOWN_GAPS * (result.cost - result.lower_bound), _LEAST_SHOWN * result.cost)
    low, high = ax.get_ylim()
    if reach:
        ax.set_ylim(max(low, result.lower_bound - reach), min(high, result.cost + reach))
    ax.set(xlim=(0, None), xlabel="Seconds", ylabel="Cost")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False)
    return ax
