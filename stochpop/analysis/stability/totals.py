"""Sums that the drift conserves, such as S + I + R. The start fixes them, and so picks from a continuum."""

from __future__ import annotations

import numpy as np

from stochpop.analysis.stability.balance import Balance
from stochpop.expression.evaluation import stacked
from stochpop.expression.functions import TIME


def conserved_sums(balance: Balance, start: np.ndarray) -> np.ndarray:
    """[sum][state]: the weights. They must hold whatever the time, the regime and the delayed values."""
    dynamics, random, count = balance.dynamics, np.random.default_rng(0), 4 * len(start)
    symbols, size = [*dynamics.states, *(d.symbol for d in dynamics.delayed)], np.abs(start).max() or 1.0
    values = {symbol: size * random.uniform(0.1, 1, count) for symbol in symbols}
    values[TIME] = random.uniform(0, balance.horizon, count)
    drifts = stacked(balance.steady.every_regime({**balance.values, **values}), (count,))
    if not np.isfinite(drifts).all():
        return np.empty((0, len(start)))
    _, sizes, directions = np.linalg.svd(drifts.reshape(-1, len(start)), full_matrices=False)
    return directions[sizes <= 1e-12 * sizes[0]]


def has_totals_of(balance: Balance, point: np.ndarray, start: np.ndarray) -> bool:
    return bool(
        (np.abs(conserved_sums(balance, start) @ (point - start)) <= 1e-7 * np.abs(start).max()).all()
    )


def with_totals_of(balance: Balance, point: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """The point of the continuum that has the start's sums, or else `point`; and whether it alone has."""
    conserved, moved = conserved_sums(balance, start), point
    if not len(conserved):
        return point, False
    for _ in range(80):
        rates, jacobian = balance.linear(moved[None])
        matrix, gap = np.vstack([jacobian[0], conserved * moved]), [*rates[0], *conserved @ (moved - start)]
        if not np.isfinite(matrix).all():
            return point, False
        step = np.linalg.lstsq(matrix, gap)[0]
        moved = moved * np.clip(1 - step, 0.5, 2)
        if np.abs(step).max() < 1e-14:
            break
    if not (balance.at_rest(moved) and has_totals_of(balance, moved, start)):
        return point, False
    if ((np.abs(moved) < 1e-10 * np.abs(start).max()) & (point != 0)).any():  # it has slid off its face
        return point, False
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    scaled = (matrix / np.where(rows > 0, rows, 1))[:, moved != 0]
    return moved, bool(np.linalg.matrix_rank(scaled, 1e-10) == scaled.shape[1])
