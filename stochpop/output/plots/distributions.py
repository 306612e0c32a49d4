"""The risk curve, and the histogram after the burn-in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stochpop.output.plots.style import (
    GREY,
    Plots,
    color_of,
    label_of,
    legend_below,
    numbers,
    panels,
    plain,
    risk_label,
    tiled,
)
from stochpop.output.plots.trajectories import MOST_STATES, shown_states
from stochpop.report.simulation import LongRun, Simulation


def risks(title: str, cases: Sequence[Simulation]) -> Plots:
    names = list(dict.fromkeys(name for case in cases for name in case.extinction))[:MOST_STATES]
    if not names:
        return
    figure, grid = panels(title, len(names), sharex=True)
    for axes, name in zip(grid[:, 0], names, strict=True):
        own = [(k, case, case.extinction[name]) for k, case in enumerate(cases) if name in case.extinction]
        for k, case, risk in own:
            axes.fill_between(
                case.times, numbers(risk.low), numbers(risk.high), color=color_of(case, k), alpha=0.25, lw=0
            )
            axes.plot(
                case.times,
                risk.probability,
                color=color_of(case, k),
                label=plain(case.name, 40) if len(cases) > 1 else "risk",
            )
        axes.set_ylabel(plain(risk_label(name, {risk.threshold for *_, risk in own}), 32))
        axes.set(xlim=(0, max(case.times[-1] for case in cases)), ylim=(0, min(axes.get_ylim()[1], 1.02)))
    grid[-1, 0].set_xlabel(label_of(cases[0], "t"))
    ink = color_of(cases[0], 0) if len(cases) == 1 else GREY
    yield "extinction", legend_below(figure, [Patch(color=ink, alpha=0.25, lw=0, label="95% interval")])


def _histogram(axes: Axes, run: LongRun, color: str, label: str) -> None:
    edges, density = numbers(run.histogram.edges), numbers(run.histogram.density)
    if len(edges) and np.isfinite(edges).all():
        axes.stairs(density, edges, fill=True, color=color, alpha=0.3, lw=0)
        axes.stairs(density, edges, color=color, lw=1, label=label)
        axes.axvline(float(numbers(run.time_average)), color=color, ls=":", lw=1.2)


def histograms(title: str, cases: Sequence[Simulation]) -> Plots:
    names = shown_states(cases)
    figure, tiles = tiled(title, len(names))
    for axes, name in zip(tiles, names, strict=True):
        runs = [(k, case, case.long_run[name]) for k, case in enumerate(cases) if name in case.long_run]
        for k, case, run in runs:
            label = f"{case.name}, " * (len(cases) > 1) + f"all paths for t ≥ {case.burn_in:.4g}"
            _histogram(axes, run, color_of(case, k), plain(label, 50))
        axes.set(xlabel=label_of(cases[0], name), ylabel="probability density")
        axes.set_title("still drifting" * any(run.drifting for *_, run in runs), color=GREY, loc="right")
        axes.locator_params(axis="x", nbins=8 if len(names) == 1 else 4)
    yield "histogram", legend_below(figure, [Line2D([], [], color=GREY, ls=":", label="time average")])
