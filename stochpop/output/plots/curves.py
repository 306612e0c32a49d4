"""A sweep along one axis: curves with error bands, and the bifurcation diagram."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stochpop.output.plots.fields import (
    EXPONENTS,
    MOST_STATES,
    PROVED,
    TRUE,
    Field,
    dug,
    fields_of,
    is_chart,
    ranked_axes,
)
from stochpop.output.plots.style import (
    COLORS,
    CYCLE,
    GREY,
    Plots,
    label_of,
    legend_below,
    numbers,
    panels,
    plain,
)
from stochpop.report.sweep import Branch, Sweep

FEW_POINTS = 15  # are each marked
LARGEST_JUMP = 0.25  # of the diagram's height: equilibria further apart at neighbouring points are not joined


def _axis_of(axes: Axes, case: Sweep, name: str) -> None:
    axes.set(xlabel=label_of(case, name), xscale="log" if name in case.log_axes else "linear")
    axes.margins(x=0)


def _bars(
    axes: Axes, row: int, values: list[float], flags: list[bool], ends: list[float], **look: Any
) -> None:
    """Over each run of true flags, out to a located boundary or else halfway to the next point."""
    middles = [next((e for e in ends if a <= e <= b), (a + b) / 2) for a, b in itertools.pairwise(values)]
    cuts, at = [values[0], *middles, values[-1]], 0
    for flag, run in itertools.groupby(flags):
        first, at = at, at + len(list(run))
        if flag:
            axes.barh(row, cuts[at] - cuts[first], left=cuts[first], **look)


def _theorems(axes: Axes, case: Sweep, name: str) -> None:
    """For each theorem, a pale bar where its claim is true, and a dark one where it proves it."""
    theorems = next(point.conditions for point in case.points if point.conditions)
    for k, theorem in enumerate(theorems):
        own = [point.conditions[k] if point.conditions else None for point in case.points]
        proved = [p[name] for b in case.boundaries if b.theorem == theorem.id for p in b.points]
        real = [
            p[name]
            for b in case.boundaries
            if theorem.exact and b.measure == theorem.exact.measure
            for p in b.points
        ]
        true = [bool(t and t.exact and t.exact.verdict == t.exact.claimed) for t in own]
        _bars(
            axes, k, case.axes[name], true, real + proved, height=0.7, color=TRUE, label="the claim is true"
        )
        holds = [bool(t and t.holds) for t in own]
        _bars(axes, k, case.axes[name], holds, proved, height=0.36, color=PROVED, label="the theorem holds")
    axes.set_yticks(range(len(theorems)), [plain(theorem.id, 14) for theorem in theorems])
    axes.set_ylim(len(theorems) - 0.4, -0.6)


def _field(axes: Axes, case: Sweep, field: Field) -> None:
    order = ranked_axes(case)
    name, *others = (list(case.axes)[k] for k in order)
    x = case.axes[name]
    values, low, high = (
        a.transpose(order).reshape(len(x), -1).T for a in (field.values, field.low, field.high)
    )
    for k, held in enumerate(itertools.product(*(case.axes[other] for other in others))):
        label = ", ".join(
            f"{label_of(case, other)} = {value:g}" for other, value in zip(others, held, strict=True)
        )
        color = CYCLE[k % len(CYCLE)]
        axes.plot(x, values[k], color=color, marker="o" * (len(x) < FEW_POINTS), ms=3, label=label)
        if (high[k] > low[k]).any():
            axes.fill_between(
                x, low[k], high[k], color=color, alpha=0.25, lw=0, label="95% interval" * (k == 0)
            )
    if field.measure in EXPONENTS:
        axes.axhline(0, color="black", lw=0.8)
    if crossings := [p[name] for b in case.boundaries if b.measure == field.measure for p in b.points]:
        axes.plot(crossings, [0] * len(crossings), "o", color=COLORS["red"], ms=4.5, label="boundary")
        listed = ", ".join(f"{value:.7g}" for value in crossings[:4]) + ", ..." * (len(crossings) > 4)
        axes.set_title(f"{label_of(case, name)} = {listed}", color=COLORS["red"], loc="right", size=8.5)
    if np.isnan(values).all():
        axes.set_title("no value at any point", color=GREY)
    axes.set_ylabel(plain(field.label, 18))


def curves(title: str, case: Sweep) -> Plots:
    fields, has_theorems = list(fields_of(case)), any(point.conditions for point in case.points)
    if is_chart(case) or not (fields or has_theorems):
        return
    name = list(case.axes)[ranked_axes(case)[0]]
    figure, grid = panels(title, len(fields) + has_theorems, height=1.7, sharex=True)
    for axes, field in zip(grid[:, 0], fields, strict=False):
        _field(axes, case, field)
    if has_theorems:
        _theorems(grid[-1, 0], case, name)
    _axis_of(grid[-1, 0], case, name)
    figure.align_ylabels(list(grid[: len(fields), 0]))
    yield "curves", legend_below(figure)


def _chains(case: Sweep) -> list[list[tuple[float, Branch]]]:
    """Joins each equilibrium to the nearest one on the same face at the next point."""
    every = numbers([list(b.state.values()) for point in case.points for b in point.branches or ()])
    height, chains, open_ends = np.ptp(every, axis=0) + 1e-300, [], list[list[tuple[float, Branch]]]()
    for point in case.points:
        branches, pairs = point.branches or [], []
        for (i, chain), (j, branch) in itertools.product(enumerate(open_ends), enumerate(branches)):
            a, b = (numbers(list(each.state.values())) for each in (chain[-1][1], branch))
            if ((a == 0) == (b == 0)).all() and (jump := np.abs((a - b) / height).max()) <= LARGEST_JUMP:
                pairs.append((jump, i, j))
        joined: dict[int, int] = {}
        for _, i, j in sorted(pairs):
            if j not in joined and i not in joined.values():
                joined[j] = i
        open_ends = [open_ends[joined[j]] if j in joined else [] for j in range(len(branches))]
        chains += [chain for chain in open_ends if not chain]
        for chain, branch in zip(open_ends, branches, strict=True):
            chain.append((next(iter(point.values.values())), branch))
    return chains


def bifurcation(title: str, case: Sweep) -> Plots:
    first = next((point.branches[0] for point in case.points if point.branches), None)
    if first is None:
        return
    (name,), states, chains = case.axes, case.style.states or list(first.state)[:MOST_STATES], _chains(case)
    figure, grid = panels(title, len(states), sharex=True)
    for axes, state in zip(grid[:, 0], states, strict=True):
        low, high = (dug(case, "oscillation", state, k) for k in (0, 1))
        if not np.isnan(low).all():
            axes.fill_between(
                case.axes[name],
                low,
                high,
                color=COLORS["orange"],
                alpha=0.35,
                lw=0.6,
                label="long-run range without noise",
            )
        for chain in chains:
            x, y, at = [value for value, _ in chain], [branch.state[state] for _, branch in chain], 0
            for stable, run in itertools.groupby(branch.verdict == "stable" for _, branch in chain):
                start, at = at, at + len(list(run))
                span = slice(start, at) if stable else slice(max(start - 1, 0), at + 1)
                look = (
                    {"color": COLORS["blue"], "lw": 1.8, "zorder": 3}
                    if stable
                    else {"color": GREY, "ls": "--", "lw": 1.1}
                )
                axes.plot(x[span], y[span], marker="." * (len(x[span]) == 1), **look)
        for boundary in (p[name] for b in case.boundaries if b.measure == "deterministic" for p in b.points):
            axes.axvline(
                boundary,
                color=COLORS["red"],
                ls=":",
                lw=1.1,
                label=f"{label_of(case, name)} = {boundary:.7g}",
            )
        axes.set_ylabel(label_of(case, state))
    _axis_of(grid[-1, 0], case, name)
    keys = [
        Line2D([], [], color=COLORS["blue"], lw=1.8, label="stable"),
        Line2D([], [], color=GREY, ls="--", label="not stable"),
    ]
    figure.align_ylabels()
    yield "bifurcation", legend_below(figure, keys)
