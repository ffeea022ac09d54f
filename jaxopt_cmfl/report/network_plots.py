"""Plots of where things go: the transfers between sites, and the map."""

import math
from typing import Any

import numpy as np

from jaxopt_cmfl.analysis.evaluation import transfers_of_plan
from jaxopt_cmfl.analysis.site_loads import site_loads
from jaxopt_cmfl.model.errors import InputError, counted, import_extra
from jaxopt_cmfl.model.geography import looks_like_degrees
from jaxopt_cmfl.model.instance import Instance, on_globe
from jaxopt_cmfl.model.result import Result, Row
from jaxopt_cmfl.report import canvas as c

_MAX_NODES, _MAX_ARROWS, _MAX_LABELS = 12, 14, 60
_CLOSED_INK = "#66707d"
_SMALLEST_MEAN = 0.005  # requests a day


def plot_transfers(result: Result, *, instance: Instance | None = None, ax: Any = None) -> Any:
    """Plot open sites with their facility and sub-source, and the requests that they send.

    Green has capacity to spare and red has none. But for `paper`, the amounts are daily means.
    With many sites, only those in the largest transfers are drawn.

    Args:
        result: one with a plan.
        instance: for a result that was read from a file.
        ax: the Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: the result has no plan, or no instance.
        CmflError: Matplotlib is not installed.
    """
    instance = c.instance_of(result, instance)
    return draw_transfers(site_loads(instance, result), transfers_of_plan(instance, result), ax=ax)


def draw_transfers(rows: list[Row], every_flow: list[Row], *, ax: Any) -> Any:
    sites, flows = _choose(rows, every_flow)
    ax = c.axes(ax, 9, 5.5)
    angles = math.pi / 2 - 2 * math.pi * np.arange(len(sites)) / len(sites)
    ax.set(xlim=(-1.22, 1.22), ylim=(-1.32, 1.22))
    ax.set_axis_off()
    spots = dict(zip(sites, zip(np.cos(angles), np.sin(angles), strict=True), strict=True))
    boxes = {site: _draw_site(ax, spots[site], rows[site]) for site in sites}
    along = 0.5 if len(flows) < 5 else 0.3  # many arrows cross in the middle
    for flow in flows:
        to_subsource = flow["via"] == "subsource"
        colour, bend = (c.AMBER, -0.22) if to_subsource else (c.BLUE, 0.1)
        start, end = np.array(spots[flow["from"]]), np.array(spots[flow["to"]])
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linewidth": 1.6,
            "linestyle": "--" if to_subsource else "-",
            "patchA": boxes[flow["from"]],
            "patchB": boxes[flow["to"]],
            "connectionstyle": f"arc3,rad={bend}",
        }
        ax.annotate("", end, start, arrowprops=arrow, zorder=4)
        side = np.array([end[1] - start[1], start[0] - end[0]]) * (
            0.6,
            1.6,
        )  # the arc is drawn on screen
        text = f"{'t' if to_subsource else 's'} = {flow['amount']:.3g}"
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(
            *start + along * (end - start) + 2 * along * (1 - along) * bend * side,
            text,
            color=colour,
            ha="center",
            va="center",
            bbox=backing,
            zorder=5,
        )
    hidden = sum(row["open"] for row in rows) - len(sites), len(every_flow) - len(flows)
    notes = ["s: to a facility; t: to a sub-source" if every_flow else "No transfers"]
    if left_out := [
        counted(*each)
        for each in zip(hidden, ("open site", "smaller transfer"), strict=True)
        if each[0]
    ]:
        notes.append("Not drawn: " + ", ".join(left_out))
    ax.text(0, -1.3, ". ".join(notes), ha="center", color=c.INK, fontsize="small")
    return ax


def _choose(rows: list[Row], flows: list[Row]) -> tuple[list[int], list[Row]]:
    sites: set[int] = set()
    kept: list[Row] = []
    for flow in sorted(flows, key=lambda flow: -flow["amount"]):
        ends = {flow["from"], flow["to"]}
        if (
            flow["amount"] >= _SMALLEST_MEAN
            and len(kept) < _MAX_ARROWS
            and len(sites | ends) <= _MAX_NODES
        ):
            sites |= ends
            kept.append(flow)
    opened = [site for site, row in enumerate(rows) if row["open"]]
    if len(opened) <= _MAX_NODES or not kept:
        sites = set(sorted(opened, key=lambda site: -rows[site]["customers"])[:_MAX_NODES])
    return sorted(sites), kept


def _draw_site(ax: Any, spot: tuple[float, float], row: Row) -> Any:
    patches = import_extra("matplotlib.patches", "report")
    x, y = spot
    box = patches.Rectangle(
        (x - 0.19, y - 0.17), 0.38, 0.34, facecolor="white", edgecolor=c.GREY, zorder=2
    )
    ax.add_patch(box)
    requests, capacity = row["requests" if "requests" in row else "mean_requests"], row["capacity"]
    capacity = math.inf if capacity is None else capacity
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7.5, "zorder": 3}
    ax.text(x, y + 0.115, c.label(row["site"]), fontweight="bold", **style)
    ax.text(
        x,
        y + 0.04,
        f"{'load' if 'peak_load' in row else 'requests'}: {round(requests, 1):g}",
        **style,
    )
    for name, used, size, below in (
        ("facility", requests, capacity, 0.04),
        ("sub-source", max(requests - capacity, 0), row["subsource_capacity"], 0.115),
    ):
        colour = c.GREEN if used < size else c.RED if size else c.GREY
        text = f"{name} {round(min(used, size), 1):g}" + f" of {size:g}" * (size < math.inf)
        ax.text(x, y - below, text, color=colour, **style)
    return box


def plot_map(result: Result, *, instance: Instance | None = None, ax: Any = None) -> Any:
    """Plot customers in the colour of their site.

    Args:
        result: one with a plan.
        instance: for a result that was read from a file.
        ax: the Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: the result has no plan or no instance, or the sites have no coordinates.
        CmflError: Matplotlib is not installed.
    """
    instance = c.instance_of(result, instance)
    sites, homes = instance.site_coordinates, instance.customer_coordinates
    if sites is None:
        raise InputError(f"instance {instance.name!r} has no site_coordinates to draw a map from")
    matplotlib = import_extra("matplotlib", "report")
    ax, opened = c.axes(ax, 8, 7), np.array(result.open_sites)
    palette = np.array(
        matplotlib.colormaps["tab10"].colors + matplotlib.colormaps["tab20b"].colors[::2]
    )
    colours = np.zeros((len(sites), 3))
    colours[opened] = palette[np.arange(len(opened)) % len(palette)]
    if homes is not None:
        chosen, is_crowded = np.array(result.assignment), len(homes) > 2000
        lines = import_extra("matplotlib.collections", "report").LineCollection
        ax.add_collection(
            lines(
                np.stack([homes, sites[chosen]], 1),
                colors=colours[chosen],
                linewidths=0.6,
                alpha=0.45,
                rasterized=is_crowded,
            )
        )
        size = float(np.clip(5000 / len(homes), 2, 22))
        ax.scatter(*homes.T, s=size, c=colours[chosen], linewidths=0, rasterized=is_crowded)
        ax.scatter([], [], s=22, color=c.GREY, label="Customer")
    ax.scatter(
        *sites[opened].T,
        s=90 if len(opened) < 30 else 45,
        marker="s",
        c=colours[opened],
        edgecolors=c.INK,
        zorder=3,
    )
    ax.scatter([], [], s=60, marker="s", color=c.GREY, edgecolors=c.INK, label="Open site")
    if len(opened) < len(sites):
        ax.scatter(
            *np.delete(sites, opened, axis=0).T,
            s=40,
            marker="x",
            color=c.INK,
            label="Closed site",
            zorder=3,
        )
    for flow in result.transfers or ():
        ax.annotate(
            "",
            sites[flow["to"]],
            sites[flow["from"]],
            arrowprops={"arrowstyle": "-|>", "color": c.INK, "shrinkA": 6, "shrinkB": 6},
        )
    if result.transfers:
        ax.plot([], [], color=c.INK, label="Transfer")
    backing = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
    is_open = np.isin(range(len(sites)), opened)
    labelled = range(len(sites)) if len(sites) <= _MAX_LABELS else opened
    for site in labelled if len(labelled) <= _MAX_LABELS else ():
        ax.annotate(
            c.label(instance.site_names[site]),
            sites[site],
            (7, 6),
            textcoords="offset points",
            fontsize=8 if is_open[site] else 7,
            color=c.INK if is_open[site] else _CLOSED_INK,
            bbox=backing,
            zorder=5 if is_open[site] else 4,
        )
    _set_projection(
        ax, sites if homes is None else np.concatenate([sites, homes]), on_globe(instance)
    )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax


def _set_projection(ax: Any, points: Any, is_on_globe: bool | None) -> None:
    latitude = min(abs(float(points[:, 1].mean())), 85)
    in_degrees = looks_like_degrees(points) if is_on_globe is None else is_on_globe
    ax.set_aspect(1 / math.cos(math.radians(latitude)) if in_degrees else 1, adjustable="datalim")
    ax.set(xlabel="Longitude" if in_degrees else "x", ylabel="Latitude" if in_degrees else "y")
    ax.ticklabel_format(useOffset=False)
