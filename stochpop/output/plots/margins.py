"""How far each hypothesis is from changing its truth."""

from __future__ import annotations

from matplotlib.patches import Patch

from stochpop.output.plots.style import COLORS, GREY, Plots, legend_below, panels, plain
from stochpop.report.conditions import Conditions

MOST_ROWS = 150


def margins(title: str, case: Conditions) -> Plots:
    rows = [row for theorem in case.conditions for row in (theorem, *theorem.checks)][:MOST_ROWS]
    if not rows:
        return
    figure, ((axes,),) = panels(title, 1, height=0.175 * len(rows) + 0.3)
    labels = []
    for k, row in enumerate(rows):
        color = COLORS["blue" if row.holds else "red"]
        if hasattr(row, "checks"):
            labels.append(plain(getattr(row, "id", "")[:40]))
            axes.axhline(k - 0.5, color="#DDDDDD", lw=0.6, zorder=0)
            axes.text(
                0.03 if row.holds else -0.03,
                k,
                "holds" if row.holds else "says nothing",
                color=color,
                va="center",
                ha="left" if row.holds else "right",
                weight="bold",
                size=8,
            )
            continue
        labels.append(plain(getattr(row, "label", "")[:40]))
        if (margin := getattr(row, "margin", None)) is None:
            axes.text(-0.03, k, "cannot be evaluated", color=GREY, va="center", ha="right", size=8)
        else:
            axes.barh(k, margin, 0.62, color=color)
            axes.plot(margin, k, "|", color=color, ms=8, mew=2)
    axes.set_yticks(range(len(rows)), labels, size=8)
    for tick, row in zip(axes.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if hasattr(row, "checks") else "normal")
    axes.axvline(0, color="black", lw=0.8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set(
        xlim=(-1.03, 1.03),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="margin: the gap between the sides, over the sum of their sizes",
    )
    yield (
        "margins",
        legend_below(
            figure, [Patch(color=COLORS["red"], label="fails"), Patch(color=COLORS["blue"], label="holds")]
        ),
    )
