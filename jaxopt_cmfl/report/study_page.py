"""A study's page, and its performance profile."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from jaxopt_cmfl.model.result import OURS
from jaxopt_cmfl.model.study import Study, solved_seconds
from jaxopt_cmfl.report import canvas as c
from jaxopt_cmfl.report.exact_text import doubts, headline, how_it_is_counted, means_table
from jaxopt_cmfl.report.sections import Page, Section, for_readers, image_of

_TICK = 1e-6  # seconds; times are rounded to it, and a ratio needs one that is not 0
_LINES = {"cold": ":", "start": "--", "warm": "-"}
_COLOURS = (c.AMBER, c.GREEN, c.RED, c.BLUE)
_SHOWN = ("instance", "sites", "customers", "method", "status", "cost", "bound", "gap", "nodes")


def study_page(study: Study) -> Page:
    answer = [f"{headline(study)}."]
    if timed := [each for each in study.means if each["solved"]]:
        best = min(timed, key=lambda each: each["seconds"])
        answer[0] += (
            f" The lowest mean time is that of {best['method']}, which solved "
            f"{best['solved']:,} of {best['instances']:,}."
        )
    if not study.contradictions:
        answer.append("No plan is below another method's bound.")
    profile = Section(
        "Performance profile",
        "The share of the instances that a method solved within a factor of the quickest method's "
        "time. Higher is better, and a line ends at the share that it solved at all.",
        image_of(partial(plot_profile, study), 9, 4.2),
    )
    titles = {key: key.capitalize() for key in (*_SHOWN, "seconds", "message")}
    sections = [
        Section("Means", how_it_is_counted(study)[0], rows=means_table(study)),
        profile,
        Section("Runs", rows=for_readers(study.rows, titles), folded=True),
    ]
    return Page("Study", answer, {}, doubts(study), sections)


def plot_profile(study: Study, *, ax: Any = None) -> Any:
    """Plot Dolan and Moré's performance profile. A run that is not solved never counts.

    Args:
        study: from `compare`.
        ax: the Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        CmflError: Matplotlib is not installed.
    """
    ax, by_method = c.axes(ax), solved_seconds(study)
    seconds = np.maximum(list(by_method.values()), _TICK)
    is_solved, best = np.isfinite(seconds), seconds.min(axis=0)
    ratios = [np.sort(own[x] / best[x]) for own, x in zip(seconds, is_solved, strict=True)]
    end = 2 * max(each.max(initial=5) for each in ratios)
    solvers = dict.fromkeys(method.split()[0] for method in by_method if method != OURS)
    colours = dict(zip(solvers, itertools.cycle(_COLOURS), strict=False)) | {OURS: c.INK}
    for method, own in zip(by_method, ratios, strict=True):
        solver, _, mode = method.partition(" ")
        shares = 100 * np.arange(len(own) + 1) / max(len(best), 1)
        style = {"color": colours[solver], "linestyle": _LINES.get(mode, "-"), "linewidth": 2}
        ax.step([1, *own, end], [*shares, shares[-1]], where="post", label=method, **style)
    ax.set(xscale="log", xlim=(0.95, end), ylim=(-2, 102), ylabel="Instances solved (%)")
    ax.set_xlabel("Time, as a multiple of the quickest method's")
    ax.xaxis.set_major_formatter("{x:,.7g}")
    ax.xaxis.set_minor_formatter("")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
