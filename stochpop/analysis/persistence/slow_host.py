"""The stationary law of one resident with noise, for invaders that are far faster than it.

Such an invader always grows at the rate that the resident's present size gives, so its invasion rate is that
rate's mean, by the averaging principle. The error is of the order of the resident's own rates.
For dx = f dt + g dW the density is proportional to exp(∫ 2f/g²)/g², which is integrated here over ln x.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from stochpop.expression.evaluation import Values, evaluate
from stochpop.expression.functions import TIME
from stochpop.floats import NEAR_ZERO
from stochpop.model.dynamics import JUMP, Dynamics, as_ito

REACH, SAMPLES = 80.0, 40_001  # in ln x around the resident's usual size; the samples crowd the middle
NEGLIGIBLE = 1e-7  # of the peak, for the density times the size, since a rate may grow like that size
WIDEST_NODES = 0.7  # in ln x


def stationary_nodes(
    dynamics: Dynamics, values: Values, usual: float, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Sizes and their trapezoid weights; None if there is no such law or it needs over `most` sizes."""
    if (
        len(dynamics.states) > 1
        or dynamics.delayed
        or dynamics.switches
        or dynamics.of_kind(JUMP)
        or any(f.has(TIME) for f in dynamics.formulas)
    ):
        return None
    (x,), (equations,) = dynamics.states, as_ito(dynamics).regimes
    u = REACH * np.sinh(np.linspace(-12, 12, SAMPLES)) / np.sinh(12)
    at = {**values, x: usual * np.exp(u)}
    with np.errstate(all="ignore"):
        variance = evaluate(sp.Add(*(g**2 for (g,) in equations.diffusion)), at) / at[x] ** 2
        slope = 2 * evaluate(equations.drift[0], at) / at[x] / variance - 1
        steps, middle = (slope[1:] + slope[:-1]) / 2 * np.diff(u), SAMPLES // 2
        logarithm = np.r_[-np.cumsum(steps[:middle][::-1])[::-1], 0, np.cumsum(steps[middle:])] - np.log(
            variance
        )
    if np.isnan(logarithm).any() or not np.isfinite(logarithm.max()):
        return None
    logarithm -= logarithm.max()
    matters = u[logarithm + np.maximum(u, 0) > np.log(NEGLIGIBLE)]
    count = (
        max(
            int(np.ptp(matters) / WIDEST_NODES),
            int(2 * np.ptp(matters) / (np.ptp(u[logarithm > -1]) or NEAR_ZERO)),
            12,
        )
        + 1
    )
    if count > most or np.abs(matters).max() >= REACH:
        return None
    nodes = np.linspace(matters[0], matters[-1], count)
    weights = np.exp(np.interp(nodes, u, logarithm))
    return usual * np.exp(nodes), weights / weights.sum()
