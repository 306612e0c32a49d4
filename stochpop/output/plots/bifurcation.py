"""The bifurcation diagram: every equilibrium along one axis, solid where it is stable."""

from __future__ import annotations

import itertools
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stochpop.output.plots.curves import stretches, swept_axis
from stochpop.output.plots.fields import MOST_STATES, dug
from stochpop.output.plots.style import COLORS, GREY, Plots, label_of, legend_below, numbers, panels
from stochpop.report.sweep import Branch, Sweep

# Of the diagram's height: where a face has several equilibria, none joins one further off.
LARGEST_JUMP = 0.25
LOOKS: dict[bool, dict[str, Any]] = {
    True: {"color": COLORS["blue"], "lw": 1.8, "zorder": 3, "label": "stable"},
    False: {"color": GREY, "ls": "--", "lw": 1.1, "label": "not stable"},
}
Chain = list[tuple[float, Branch]]


def _face(branch: Branch) -> tuple[bool, ...]:
    return tuple(value == 0 for value in branch.state.values())


def _chains(case: Sweep) -> list[Chain]:
    """Joins each equilibrium to the nearest one on the same face at the next point."""
    every = numbers([list(b.state.values()) for point in case.points for b in point.branches or ()])
    height, chains, open_ends = np.ptp(every, axis=0) + 1e-300, [], list[Chain]()
    for point in case.points:
        branches, pairs = point.branches or [], []
        ends = [chain[-1][1] for chain in open_ends]
        on_face = Counter(map(_face, [*ends, *branches]))
        for (i, end), (j, branch) in itertools.product(enumerate(ends), enumerate(branches)):
            a, b = (numbers(list(each.state.values())) for each in (end, branch))
            jump = np.abs((a - b) / height).max()
            if _face(end) == _face(branch) and (jump <= LARGEST_JUMP or on_face[_face(end)] == 2):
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


def _to_the_face(chain: Chain, values: list[float], boundaries: list[float]) -> Chain:
    """If a coordinate is about to reach 0 where the chain ends, the point where it meets that face."""
    if len(chain) < 2:
        return []
    (before, earlier), (end, last) = chain[-2:]
    beyond = values.index(end) + (1 if end > before else -1)
    a, b = (numbers(list(branch.state.values())) for branch in (earlier, last))
    with np.errstate(all="ignore"):
        shares = np.where((a > b) & (b > 0), b / (a - b), np.inf)
    if not 0 <= beyond < len(values) or shares.min() > 1.25 * (values[beyond] - end) / (end - before):
        return []
    low, high = sorted((end, values[beyond]))
    at = next(
        (x for x in boundaries if low <= x <= high), np.clip(end + shares.min() * (end - before), low, high)
    )
    state = dict(zip(last.state, (b + shares.min() * (b - a)).tolist(), strict=True))
    return [(float(at), Branch(state=state, verdict=last.verdict))]


def _draw(axes: Axes, chain: Chain, state: str, boundaries: list[float]) -> None:
    x, y = [value for value, _ in chain], [branch.state[state] for _, branch in chain]
    for stable, start, end in stretches(x, [branch.verdict == "stable" for _, branch in chain], boundaries):
        positions = [start, *(value for value in x if start < value < end), end]
        if start < end or len(x) == 1:
            axes.plot(positions, np.interp(positions, x, y), marker="." * (len(x) == 1), **LOOKS[stable])


def bifurcation(title: str, case: Sweep) -> Plots:
    first = next((point.branches[0] for point in case.points if point.branches), None)
    if first is None:
        return
    ((name, values),), states = case.axes.items(), case.style.states or list(first.state)[:MOST_STATES]
    boundaries = [p[name] for b in case.boundaries if b.measure == "deterministic" for p in b.points]
    chains = [
        [*_to_the_face(chain[::-1], values, boundaries), *chain, *_to_the_face(chain, values, boundaries)]
        for chain in _chains(case)
    ]
    figure, grid = panels(title, len(states), sharex=True)
    for axes, state in zip(grid[:, 0], states, strict=True):
        low, high = (dug(case, "oscillation", state, k) for k in (0, 1))
        if case.late and not np.isnan(low).all():
            label = "range without noise, for {:g} ≤ t ≤ {:g}".format(*case.late)
            axes.fill_between(values, low, high, color=COLORS["orange"], alpha=0.35, lw=0.6, label=label)
        for chain in chains:
            _draw(axes, chain, state, boundaries)
        for value in boundaries:
            axes.axvline(
                value, color=COLORS["red"], ls=":", lw=1.1, label=f"{label_of(case, name)} = {value:.7g}"
            )
        axes.set_ylabel(label_of(case, state))
    swept_axis(grid[-1, 0], case, name)
    figure.align_ylabels()
    yield "bifurcation", legend_below(figure, [Line2D([], [], **look) for look in LOOKS.values()])
