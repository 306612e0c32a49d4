"""Paths against time, and against each other."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stochpop.output.plots.style import (
    COLORS,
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
from stochpop.report.simulation import Simulation

MOST_STATES, MOST_COLUMNS, MOST_PATHS = 8, 4, 200
BANDS = (("0.025", "0.975", 0.14, "95% of paths"), ("0.25", "0.75", 0.26, "50% of paths"))
SHADES = ("#F7E3BC", "#D5EBE1", "#F1DCE8", "#E4E4E4", "#FBF7C9")


def shown_states(cases: Sequence[Simulation]) -> list[str]:
    chosen = [name for case in cases for name in case.style.states or ()]
    return list(dict.fromkeys(chosen or (name for case in cases for name in case.states)))[
        : None if chosen else MOST_STATES
    ]


def _layers(case: Simulation, alone: bool) -> Sequence[str]:
    if case.style.show is not None:
        return case.style.show
    if case.paths.requested == 1:
        return ["paths", "deterministic"]
    return ["paths", "mean", "bands", "deterministic"] if alone else ["mean", "deterministic"]


def _keys(cases: Sequence[Simulation], alone: bool) -> list[Artist]:
    """Legend entries: a colour for each case, and a kind of line for each layer."""
    layers, ink = (
        {layer for case in cases for layer in _layers(case, alone)},
        color_of(cases[0], 0) if alone else GREY,
    )
    keys: list[Artist] = (
        []
        if alone
        else [
            Line2D([], [], color=color_of(c, k), lw=2.5, label=plain(c.name, 40)) for k, c in enumerate(cases)
        ]
    )
    if len(layers) == 1 and not alone and "bands" not in layers:
        return keys
    counts = {case.paths.requested for case in cases if "mean" in _layers(case, alone)}
    mean = f"mean of {counts.pop():,} paths" if len(counts) == 1 else "mean"
    if "paths" in layers:
        keys.append(
            Line2D(
                [],
                [],
                color=ink if layers <= {"paths", "deterministic"} else GREY,
                lw=0.7,
                label="sample paths",
            )
        )
    if "mean" in layers:
        keys.append(Line2D([], [], color=ink, lw=1.8, label=mean))
    if "deterministic" in layers:
        keys.append(
            Line2D(
                [],
                [],
                color="black" if alone else GREY,
                ls="--" if len(layers) > 1 else "-",
                lw=1.2,
                label="without noise",
            )
        )
    return keys + [
        Patch(color=ink, alpha=shade * (1 + k / 2), lw=0, label=label)
        for k, (*_, shade, label) in enumerate(BANDS)
        if "bands" in layers
    ]


def _curves(axes: Axes, case: Simulation, across: str | None, up: str, color: str, alone: bool) -> None:
    """`up` against `across`, or against time."""
    layers, state, other = _layers(case, alone), case.states[up], case.states[across] if across else None
    if "bands" in layers and not other:
        for low, high, shade, _ in BANDS:
            axes.fill_between(
                case.times,
                numbers(state.quantiles[low]),
                numbers(state.quantiles[high]),
                color=color,
                alpha=shade,
                lw=0,
            )
    if "paths" in layers:
        behind = "mean" in layers or "bands" in layers
        for k, path in enumerate(state.samples[:MOST_PATHS]):
            leads = k == 0 and alone and bool(case.sample_regimes)
            look = {
                "color": GREY if behind and alone else color,
                "lw": 1.1 if leads else 0.5 if behind else 0.7,
            }
            axes.plot(
                numbers(other.samples[k]) if other else case.times,
                numbers(path),
                alpha=1 if leads else 0.6 if behind else 0.85,
                **look,
            )
    if "mean" in layers:
        axes.plot(numbers(other.mean) if other else case.times, numbers(state.mean), color=color, lw=1.8)
    if "deterministic" in layers:
        only = len(layers) == 1
        ink = "black" if alone and not (only and case.style.color) else color
        axes.plot(
            numbers(other.deterministic) if other else case.times,
            numbers(state.deterministic),
            color=ink,
            ls="-" if only else "--",
            lw=1.2,
        )


def _shade_regimes(axes: Axes, case: Simulation) -> None:
    names, times, at = sorted(set(case.sample_regimes[0])), np.array(case.times), 0
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    names.sort(key=case.sample_regimes[0].index)
    for name, run in itertools.groupby(case.sample_regimes[0]):
        first, at = at, at + len(list(run))
        shade = SHADES[names.index(name) % len(SHADES)]
        axes.axvspan(
            edges[first], edges[at], color=shade, lw=0, zorder=0, label=plain(f"{name} (first path)", 40)
        )


def _reference_lines(axes: Axes, lines: dict[tuple[str, float], None]) -> None:
    """Labels stand right of the panel, pushed apart where their lines are close."""
    for _, value in lines:
        axes.axhline(value, color=COLORS["red"], ls=(0, (5, 3)), lw=0.9)
    axes.get_ylim()  # settles the limits
    to_panel, last = axes.transData + axes.transAxes.inverted(), -1.0
    heights = sorted((float(to_panel.transform((0, value))[1]), label) for label, value in lines)
    for k, (height, label) in enumerate(heights):
        crowd = sum(other - height < 0.06 * (n + 1) for n, (other, _) in enumerate(heights[k + 1 :]))
        if -0.01 <= height <= 1.01:
            last = max(height - 0.02 * crowd, last + 0.06)
            axes.text(
                1.01, last, plain(label, 24), color=COLORS["red"], va="center", transform=axes.transAxes
            )


def time_series(title: str, cases: Sequence[Simulation]) -> Plots:
    names, side_by_side = (
        shown_states(cases),
        cases[0].style.layout == "panels" and len(cases) <= MOST_COLUMNS,
    )
    groups = [[case] for case in cases] if side_by_side else [list(cases)]
    figure, grid = panels(title, len(names), len(groups), 1.9, sharex="col")
    for (row, name), (column, group) in itertools.product(enumerate(names), enumerate(groups)):
        axes, style, own = (
            grid[row, column],
            group[0].style,
            [(k, c) for k, c in enumerate(group) if name in c.states],
        )
        for k, case in own:
            _curves(axes, case, None, name, color_of(case, k), len(group) == 1)
        if len(group) == 1 and group[0].sample_regimes:
            _shade_regimes(axes, group[0])
        if style.log:
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlim=(0, max(case.times[-1] for case in group)), ylabel=label_of(group[0], name))
        if style.y_range:
            axes.set_ylim(*style.y_range)
        if row == 0:
            _reference_lines(
                axes,
                {
                    (label, value): None
                    for _, c in own
                    for label, value in c.lines.items()
                    if value is not None
                },
            )
            axes.set_title(plain(group[0].name, 30) if side_by_side else "")
        grid[-1, column].set_xlabel(label_of(group[0], "t"))
    figure.align_ylabels()
    yield "paths", legend_below(figure, _keys(cases, len(groups[0]) == 1))


def phase_portrait(title: str, cases: Sequence[Simulation]) -> Plots:
    pair = cases[0].style.phase or shown_states(cases)[:2]
    cases = [case for case in cases if len(pair) == 2 and case.states.keys() >= set(pair)]
    if not cases:
        return
    groups = (
        [[case] for case in cases]
        if cases[0].style.layout == "panels" and len(cases) <= MOST_COLUMNS
        else [cases]
    )
    figure, tiles = tiled(title, len(groups))
    for axes, group in zip(tiles, groups, strict=True):
        for k, case in enumerate(group):
            _curves(axes, case, pair[0], pair[1], color_of(case, k), len(group) == 1)
            axes.plot(
                *(numbers(case.states[name].mean[:1]) for name in pair),
                "o",
                color=COLORS["red"],
                ms=4,
                label="start",
            )
        if group[0].style.log:
            axes.set_xscale("log", nonpositive="mask")
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel=label_of(group[0], pair[0]), ylabel=label_of(group[0], pair[1]))
        axes.set_title(plain(group[0].name, 30) if len(groups) > 1 else "")
    yield (
        "phase",
        legend_below(
            figure, [key for key in _keys(cases, len(groups[0]) == 1) if not isinstance(key, Patch)]
        ),
    )
