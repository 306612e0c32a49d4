"""The steps of a run and the times that are saved. The steps never depend on what is saved."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stochpop import limits
from stochpop.errors import refusal

ROUNDING = 1e-12  # 0.3/0.1 is three steps, although it rounds to just below 3, and 0.07/0.01 to just above 7
JUST_ABOVE = 1 + 1e-9  # lets a value that rounding has left just below 0.2 count as 0.2
DEFAULT_SAVES = 200  # at least this many, and under 2.5 times as many
# A saved time between two steps is interpolated, which lowers the variance there by up to a quarter of one
# step's. With fewer steps than this between saves, saved times move onto the steps instead.
STEPS_TO_INTERPOLATE = 10


def round_down(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not above `value`."""
    exponent = math.floor(math.log10(value * JUST_ABOVE))
    return max(v for m in (1, 2, 5) if (v := float(f"{m}e{exponent}")) <= value * JUST_ABOVE)


@dataclass(frozen=True)
class Grid:
    t_end: float
    steps: int
    times: np.ndarray

    @property
    def step(self) -> float:
        return self.t_end / self.steps

    def with_steps(self, steps: int) -> Grid:
        return Grid(self.t_end, steps, self.times)

    def schedule(self) -> np.ndarray:
        """The kernel's table of saves. A time inside a step first has the step's start remembered."""
        position = self.times / self.t_end * self.steps
        after = np.ceil(position * (1 - ROUNDING))
        offset = np.where(after - position > ROUNDING * position, after - position, 0.0)
        saves = np.column_stack([after, offset, np.arange(len(after))])
        starts = saves[offset > 0] * [1, 0, 0] - [1, 0, 1]
        table = np.concatenate([saves, starts, np.full((1, 3), np.inf)])
        return table[np.argsort(table[:, 0], kind="stable")]


def _pieces(length: float, piece: float) -> int:
    return max(1, math.ceil(min(length / piece, 1e18) * (1 - ROUNDING)))


def make_grid(t_end: float, dt: float, save_every: float | None, states: int) -> Grid:
    """Equal steps of at most `dt` that end exactly at `t_end`."""
    steps = _pieces(t_end, dt)
    if steps > limits.STEPS:
        raise refusal(
            f"t_end/dt is {t_end / dt:.3g} steps, and the limit is {limits.STEPS:,}", "Use a longer step."
        )
    step = t_end / steps
    gap = save_every or round_down(t_end / DEFAULT_SAVES)
    if gap < STEPS_TO_INTERPOLATE * step:
        gap = step * max(1, round(gap / step))
    count = _pieces(t_end, gap)
    if (count + 1) * states > limits.SAVED_VALUES:
        cause = f"{count + 1:,} saved times of {states} state(s) are more than {limits.SAVED_VALUES:,} values"
        raise refusal(cause, "Raise simulate.save_every.")
    # Rounding to 14 digits turns 3 × 0.1 into 0.3, and stays well within ROUNDING.
    return Grid(t_end, steps, np.array([*(float(f"{k * gap:.14g}") for k in range(count)), t_end]))
