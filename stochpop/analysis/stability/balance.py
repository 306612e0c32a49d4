"""The equations of rest, drift = 0, and Newton's method on them, for many starting points at once.

A coordinate that is exactly 0 in a starting point stays 0, so a start also names a face. Where the drift of
a state holds that state as a factor, the factor is divided out, or every start would be drawn to 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stochpop.analysis.stability.derivatives import derivatives_of, probe_times, resting_at
from stochpop.expression.bounds import with_sizes
from stochpop.expression.evaluation import Program, Values, stacked
from stochpop.expression.functions import TIME, Expr
from stochpop.model.core import Model
from stochpop.model.dynamics import Dynamics
from stochpop.model.factoring import at_zero
from stochpop.model.positivity import Domain, domains

AT_REST, STEEP_AT_REST = 1e-11, 1e-7  # the drift, over the size of the terms that cancel in it
SETTLED = 1e-13  # a relative Newton step at the level of rounding
NUDGE = 1e-120  # stands in for 0 where a formula such as x·log(x) has only a limit there
DAMPING = 1e-15  # lets the step exist where the Jacobian is singular
LARGEST_RISE, SMALLEST, LARGEST = 1e4, 1e-24, 1e40
CAREFUL_STEPS = (
    12  # in these a state falls at most tenfold; one that is still falling then is leaving its face
)


@dataclass(frozen=True, eq=False)
class Steady:
    """The symbolic side of the equations."""

    drift: tuple[Expr, ...]  # of the first regime, with every delayed value replaced by its state
    rates: Program
    every_regime: Program
    slopes: Program
    rows: np.ndarray
    columns: np.ndarray
    has_factor: np.ndarray


@lru_cache(maxsize=64)
def steady_of(dynamics: Dynamics) -> Steady:
    found, rule = derivatives_of(dynamics), {d.symbol: dynamics.states[d.state] for d in dynamics.delayed}
    drift = tuple(f.xreplace(rule) for f in dynamics.regimes[0].drift)
    entries = np.flatnonzero(found.index[:, 0] == 0)
    return Steady(
        drift,
        Program(dynamics.regimes[0].drift),
        Program([f for equations in dynamics.regimes for f in equations.drift]),
        Program([found.formulas[0][e] for e in entries]),
        found.index[entries, 2],
        found.index[entries, 3],
        np.array([at_zero(f, x) == 0 for f, x in zip(drift, dynamics.states, strict=True)]),
    )


@dataclass(frozen=True, eq=False)
class Balance:
    dynamics: Dynamics
    values: Values
    signed: np.ndarray  # the states that may be negative
    horizon: float

    @cached_property
    def steady(self) -> Steady:
        return steady_of(self.dynamics)

    @property
    def changes(self) -> bool:
        """Whether the drift differs between times or regimes."""
        return TIME in self.steady.every_regime.symbols or len({e.drift for e in self.dynamics.regimes}) > 1

    @property
    def key(self) -> tuple:
        """Equal for two balances with the same equilibria."""
        numbers = tuple(self.values.get(symbol) for symbol in self.steady.every_regime.symbols)
        return self.steady, numbers, self.signed.tobytes(), self.horizon

    def _inputs(self, points: np.ndarray, times: np.ndarray | None = None) -> dict:
        time = probe_times(self.horizon)[0] if times is None else times
        return resting_at(self.dynamics, {**self.values, TIME: time}, points)

    def _table(self, program: Program, points: np.ndarray) -> np.ndarray:
        table = stacked(program(self._inputs(points)), points.shape[:-1])
        if np.isnan(table).any():
            nudged = stacked(program(self._inputs(np.where(points == 0, NUDGE, points))), points.shape[:-1])
            table = np.where(np.isnan(table), nudged, table)
        return table

    def _sized(self, program: Program, points: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        shape = np.broadcast_shapes(points.shape[:-1], () if times is None else times.shape)
        table = np.array([stacked(part, shape) for part in with_sizes(program, self._inputs(points, times))])
        if np.isnan(table).any():
            inputs = self._inputs(np.where(points == 0, NUDGE, points), times)
            nudged = np.array([stacked(part, shape) for part in with_sizes(program, inputs)])
            table = np.where(np.isnan(table), np.where(np.abs(nudged) < NUDGE**0.25, 0.0, nudged), table)
        return table

    def at_rest(self, points: np.ndarray, always: bool = False) -> np.ndarray:
        """For one time and the first regime, or with `always`, for every time and regime."""
        program, times = self.steady.rates, None
        if always and self.changes:
            program, times, points = self.steady.every_regime, probe_times(self.horizon), points[..., None, :]
        value, size = self._sized(program, points, times)
        with np.errstate(invalid="ignore"):
            resting, close = (np.abs(value) <= share * size for share in (AT_REST, STEEP_AT_REST))
            if (close & ~resting).any():  # the drift may be so steep that no float comes nearer
                resting |= close & (
                    np.abs(value) <= np.abs(self._sized(program, points * (1 + 1e-15), times)[0] - value)
                )
        return np.asarray((resting & np.isfinite(size)).all(axis=-1 if times is None else (-1, -2)))

    def rates(self, points: np.ndarray) -> np.ndarray:
        return self._table(self.steady.rates, points)

    def linear(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift, and its Jacobian by the logarithm of each coordinate that is not 0."""
        steady, (count, size) = self.steady, points.shape
        rates, jacobian = self.rates(points), np.zeros((count, size, size))
        slopes = self._table(steady.slopes, points)
        with np.errstate(invalid="ignore", over="ignore"):
            np.add.at(jacobian.transpose(1, 2, 0), (steady.rows, steady.columns), slopes.T)
            jacobian = np.where(points[:, None, :] == 0, 0.0, jacobian * points[:, None, :])
            jacobian[:, range(size), range(size)] -= np.where(steady.has_factor & (points != 0), rates, 0.0)
        return rates, jacobian

    def flattest(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The smallest relative response of the drift to a move within the face, and that move."""
        present, size = point != 0, self._sized(self.steady.rates, point, None)[1]
        move = np.zeros_like(point)
        scaled = self.linear(point[None])[1][0][:, present] / np.where(size > 0, size, np.inf)[:, None]
        if not present.any() or not np.isfinite(scaled).all():
            return np.inf, move
        _, responses, moves = np.linalg.svd(scaled)
        move[present] = moves[-1]
        return float(responses[-1]), move

    def step(self, points: np.ndarray) -> np.ndarray:
        """Newton's step, relative to each coordinate; NaN where there is none."""
        rates, jacobian = self.linear(points)
        with np.errstate(all="ignore"):
            rows = np.abs(jacobian).max(axis=2)
            rows[rows == 0] = np.inf
            rates, jacobian = rates / rows, jacobian / rows[..., None]
            columns = np.abs(jacobian).max(axis=1)
            columns[columns == 0] = 1.0
            jacobian /= columns[:, None]
            broken = ~(np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(rates).all(axis=1))
            jacobian[broken] = 0.0
            transposed = jacobian.swapaxes(1, 2)
            normal = transposed @ jacobian + DAMPING * points.shape[1] * np.eye(points.shape[1])
            step = -np.linalg.solve(normal, transposed @ rates[..., None])[..., 0] / columns
        step[broken] = np.nan
        return step

    def solved(self, starts: np.ndarray, iterations: int = 70) -> np.ndarray:
        """The points of rest that the starts lead to, in their order. Other starts are left out."""
        points, active = starts.astype(float), np.arange(len(starts))
        for k in range(iterations):
            if not len(active):
                break
            step = self.step(points[active])
            least = np.where(self.signed, -LARGEST_RISE, 0.1 if k < CAREFUL_STEPS else 1 / LARGEST_RISE)
            points[active] *= np.clip(1 + step, least, LARGEST_RISE)
            sizes = np.abs(points[active])
            lost = ~((sizes == 0) | ((sizes > SMALLEST) & (sizes < LARGEST))).all(axis=1)
            points[active[lost]] = np.nan
            active = active[~lost & (np.abs(step).max(axis=1) > SETTLED)]
        points = points[np.isfinite(points).all(axis=1)] + 0.0
        return points[self.at_rest(points)]


def balance_of(model: Model, signed: np.ndarray | None = None) -> Balance:
    if signed is None:
        signed = np.array([domain is Domain.REAL for domain in domains(model, model.horizon)])
    return Balance(model.dynamics, model.values, signed, model.horizon)
