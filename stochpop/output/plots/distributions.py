"""The risk curve, and the histogram after the burn-in."""

from __future__ import annotations

from collections.abc import Sequence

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
    tiled,
)
from stochpop.output.plots.trajectories import MOST_STATES, shown_states
from stochpop.report.simulation import Simulation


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
        levels = {risk.threshold for *_, risk in own}
        axes.set_ylabel(
            plain(f"P({name} has reached {f'{levels.pop():g}' if len(levels) == 1 else 'its threshold'})", 32)
        )
        axes.set(xlim=(0, max(case.times[-1] for case in cases)), ylim=(0, min(axes.get_ylim()[1], 1.02)))
    grid[-1, 0].set_xlabel(label_of(cases[0], "t"))
    ink = color_of(cases[0], 0) if len(cases) == 1 else GREY
    yield "extinction", legend_below(figure, [Patch(color=ink, alpha=0.25, lw=0, label="95% interval")])


def histograms(title: str, cases: Sequence[Simulation]) -> Plots:
    names = shown_states(cases)
    figure, tiles = tiled(f"{title}: the distribution after the burn-in", len(names))
    for axes, name in zip(tiles, names, strict=True):
        for k, case in enumerate(cases):
            if (run := case.long_run.get(name)) and run.histogram.edges:
                edges, density, color = (
                    numbers(run.histogram.edges),
                    numbers(run.histogram.density),
                    color_of(case, k),
                )
                if (edges == edges).all():
                    label = plain(case.name, 40) if len(cases) > 1 else f"t ≥ {case.burn_in:.4g}"
                    axes.stairs(density, edges, fill=True, color=color, alpha=0.3, lw=0)
                    axes.stairs(
                        density,
                        edges,
                        color=color,
                        lw=1,
                        label=label + " (still drifting)" * bool(run.drifting),
                    )
                    axes.axvline(
                        numbers(run.time_average),
                        color=color if len(cases) > 1 else "black",
                        ls=":",
                        lw=1.2,
                        label="time average" * (len(cases) == 1),
                    )
        axes.set(xlabel=label_of(cases[0], name), ylabel="probability density")
        axes.locator_params(axis="x", nbins=8 if len(names) == 1 else 4)
    yield "histogram", legend_below(figure)
