"""Sums that the drift conserves, such as S + I + R. The start fixes them, and so picks from a continuum."""

from __future__ import annotations

import numpy as np

from stochpop.analysis.equilibria.newton import ConservedSums, Safeguard, linear_system, newton
from stochpop.analysis.equilibria.steady_state import SteadyState
from stochpop.expression.evaluation import stacked
from stochpop.expression.functions import TIME

CONSERVED = 1e-12  # a combination of the drifts this small, beside the largest, is rounding
SAME_SUM = 1e-7  # of the start's largest state; a singular equilibrium is known to little more
OFF_FACE = 1e-10  # a coordinate that has fallen this far, beside the start, has slid off its face
RANK_TOLERANCE = 1e-10  # for rows of size 1
ALONG_CONTINUUM = Safeguard(80, largest_factor=2.0)  # short steps, which do not leave it


def conserved_sums(steady_state: SteadyState, start: np.ndarray) -> np.ndarray:
    """[sum][state]: the weights. They must hold whatever the time, the regime and the delayed values."""
    dynamics, random, count = steady_state.dynamics, np.random.default_rng(0), 4 * len(start)
    symbols, size = [*dynamics.states, *(d.symbol for d in dynamics.delayed)], np.abs(start).max() or 1.0
    values = {symbol: size * random.uniform(0.1, 1, count) for symbol in symbols}
    values[TIME] = random.uniform(0, steady_state.horizon, count)
    drifts = stacked(steady_state.steady.every_regime({**steady_state.values, **values}), (count,))
    if not np.isfinite(drifts).all():
        return np.empty((0, len(start)))
    _, sizes, directions = np.linalg.svd(drifts.reshape(-1, len(start)), full_matrices=False)
    return directions[sizes <= CONSERVED * sizes[0]]


def has_sums_of(steady_state: SteadyState, point: np.ndarray, start: np.ndarray) -> bool:
    return bool(
        (
            np.abs(conserved_sums(steady_state, start) @ (point - start)) <= SAME_SUM * np.abs(start).max()
        ).all()
    )


def with_sums_of(steady_state: SteadyState, point: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """The point of the continuum that has the start's sums, or else `point`; and whether it alone has."""
    weights = conserved_sums(steady_state, start)
    if not len(weights):
        return point, False
    sums = ConservedSums(weights, weights @ start)
    moved = newton(steady_state, point[None], ALONG_CONTINUUM, sums)[0]
    if not (steady_state.at_rest(moved) and has_sums_of(steady_state, moved, start)):
        return point, False
    if ((np.abs(moved) < OFF_FACE * np.abs(start).max()) & (point != 0)).any():
        return point, False
    jacobian = linear_system(steady_state, moved[None], sums)[1][0][:, moved != 0]
    return moved, bool(np.linalg.matrix_rank(jacobian, RANK_TOLERANCE) == jacobian.shape[1])
