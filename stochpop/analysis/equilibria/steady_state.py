"""The equations of an equilibrium, drift = 0, and their Jacobian, for many points at once.

Where the drift of a state holds that state as a factor, the Jacobian is that of the per-capita rate, or
Newton's method would draw every start to 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stochpop.analysis.derivatives import derivatives_of, probe_times, resting_at
from stochpop.expression.bounds import with_sizes
from stochpop.expression.evaluation import Program, Values, stacked
from stochpop.expression.functions import TIME, Expr
from stochpop.model.core import Model
from stochpop.model.dynamics import Dynamics
from stochpop.model.factoring import at_zero
from stochpop.model.positivity import Domain, domains

AT_REST, STEEP_AT_REST = 1e-11, 1e-7  # the drift, over the size of the terms that cancel in it
NUDGE = 1e-120  # stands in for 0 where a formula such as x·log(x) has only a limit there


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
    derivatives, rule = (
        derivatives_of(dynamics),
        {d.symbol: dynamics.states[d.state] for d in dynamics.delayed},
    )
    drift = tuple(f.xreplace(rule) for f in dynamics.regimes[0].drift)
    entries = np.flatnonzero(derivatives.index[:, 0] == 0)
    return Steady(
        drift,
        Program(dynamics.regimes[0].drift),
        Program([f for equations in dynamics.regimes for f in equations.drift]),
        Program([derivatives.formulas[0][e] for e in entries]),
        derivatives.index[entries, 2],
        derivatives.index[entries, 3],
        np.array([at_zero(f, x) == 0 for f, x in zip(drift, dynamics.states, strict=True)]),
    )


@dataclass(frozen=True, eq=False)
class SteadyState:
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
        """Equal for two sets of equations with the same equilibria."""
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
        """Whether the drift vanishes, to rounding: at one time in the first regime, or `always`."""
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


def steady_state_of(model: Model, signed: np.ndarray | None = None) -> SteadyState:
    if signed is None:
        signed = np.array([domain is Domain.REAL for domain in domains(model, model.horizon)])
    return SteadyState(model.dynamics, model.values, signed, model.horizon)
