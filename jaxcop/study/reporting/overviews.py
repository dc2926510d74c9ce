"""The plots of all problems at once: critical differences, and run lengths over all targets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcop.metrics.plots import shortened
from jaxcop.study.reporting import progress, rankings
from jaxcop.study.reporting.canvas import Canvas, inches, new_figure, write
from jaxcop.study.reporting.contest import Contest, counted
from jaxcop.study.reporting.selection import Selection

# In inches.
_AXIS = 2.8
_LINE = 0.21


def critical_difference(contest: Contest) -> Any:
    """Draw the mean ranks on an axis, with a bar under those that do not differ."""
    means, difference = rankings.mean_ranks(contest), rankings.critical_difference(contest)
    ranks, k = means.to_numpy(), len(means)
    alike, half = rankings.groups_alike(ranks, difference), (k + 1) // 2
    labels = [f"{shortened(solver, 56)} ({rank:.2f})" for solver, rank in means.items()]

    # Across, the unit is a rank. Down from the axis, it is a line of text.
    per_inch = (k - 1) / _AXIS
    left, right = (inches(side) + 0.3 for side in (labels[:half], labels[half:]))
    first_label = 1 + 0.45 * len(alike)
    top, bottom = -4.6, first_label + half
    figure = new_figure(left + _AXIS + right, (bottom - top) * _LINE)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(1 - left * per_inch, k + right * per_inch))
    axes.set_ylim(bottom, top)
    axes.set_axis_off()
    thin = {"color": "black", "linewidth": 0.8}

    axes.plot([1, k], [0, 0], **thin)
    for tick in range(1, k + 1, -(-k // 10)):
        axes.plot([tick, tick], [0, -0.3], **thin)
        write(axes, tick, -0.8, str(tick), ha="center")
    if difference <= k - 1:
        axes.plot([1, 1 + difference], [-1.8, -1.8], marker="|", **thin)
    write(axes, 1, -2.6, rankings.describe_difference(contest))
    title = f"Mean rank by the {contest.measure.title}"
    axes.text((1 + k) / 2, -3.8, title, ha="center", va="center", fontsize="medium")
    for i, (rank, label) in enumerate(zip(ranks, labels, strict=True)):
        line, edge, outward = (i, 1, -1) if i < half else (k - 1 - i, k, 1)
        y, end = first_label + line, edge + outward * 0.12 * per_inch
        axes.plot([rank, rank, end], [0, y, y], **thin)
        write(axes, end + outward * 0.05 * per_inch, y, label, ha="left" if i >= half else "right")
    for i, (first, last) in enumerate(alike):
        bar = {"color": "#0072B2", "linewidth": 3, "solid_capstyle": "round", "label": "alike"}
        ends = ranks[[first, last]] + np.array([-0.02, 0.02]) * per_inch
        axes.plot(ends, [0.55 + 0.45 * i] * 2, **bar)
    return figure


def run_lengths(
    selection: Selection, contest: Contest, styles: Mapping[str, int], limit: int
) -> Any:
    """Draw the share of all problems, targets and runs that each solver has reached."""
    runs = contest.shared
    found = runs.groupby("problem", sort=False)["cost"].min()
    known = {problem: selection.problems[problem]["best_known"] for problem in found.index}
    bests = {p: found[p] if best is None else best for p, best in known.items()}
    bests = {problem: best for problem, best in bests.items() if np.isfinite(best)}
    columns, gains = ["evals", "feasible", "fun", "history_evals", "history"], {}
    lasts = runs.groupby("solver")["evals"].agg(lambda evals: evals.max(skipna=False)).dropna()
    for solver in (each for each in styles if bests and each in lasts):
        tables = ((selection.first_runs(p, solver, columns, limit), b) for p, b in bests.items())
        each = [progress.targets_reached(progress.objective_records(t), b) for t, b in tables]
        gains[solver] = [np.concatenate(part) for part in zip(*each, strict=True)]
    if not any(len(evals) for evals, _ in gains.values()):
        return None
    first = max(1, min(evals.min(initial=np.inf) for evals, _ in gains.values()) / 1.5)
    canvas = Canvas(f"{counted(len(bests), 'problem')}, {len(progress.TARGETS)} targets", styles)
    for solver, (evals, shares) in gains.items():
        last = lasts[solver]
        curve = progress.accumulated(evals, shares / len(bests), min(first, last), last)
        canvas.line(solver, *curve, drawstyle="steps-post")
    canvas.axes.set(xlabel="evaluations", xscale="log")
    return canvas.finish(ylabel="share of targets reached (ECDF)", ylim=(-0.03, 1.03))
