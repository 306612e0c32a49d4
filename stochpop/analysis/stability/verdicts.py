"""The three verdicts on a linearised equation: each block goes to the method that fits it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochpop.analysis.stability import almost_sure, floquet, mean_square
from stochpop.analysis.stability.growth import growth_rate
from stochpop.analysis.stability.linear import Linear, OutOfReach
from stochpop.analysis.stability.linearise import Block, Linearisation
from stochpop.analysis.stability.roots import LISTED, Roots, characteristic_roots, ordered
from stochpop.engine.workers import Workers
from stochpop.report.base import Verdict
from stochpop.report.stability import AlmostSure, Deterministic, MeanSquare

CLEAR = 3.0  # standard errors between a simulated exponent and 0
INTEGRAL_ERROR = 1e-8  # of the rates
SURELY_POSITIVE = 1e-9  # of the rates
NO_PERIOD = "the coefficients change with time and have no period, so this is an estimate up to t = {:g} only"
NOT_AT_REST = "the noise does not vanish here, so this is no equilibrium of the stochastic model"


@dataclass(frozen=True)
class Exponent:
    """One block's exponent lies within `doubt` of `value`. With `reason`, it supports no verdict."""

    value: float
    method: str
    rounding: float = 0.0
    doubt: float = 0.0
    reason: str | None = None
    roots: tuple[complex, ...] = ()
    at_least: float = -math.inf  # may be known where the value is not


def _attempt(method: Callable[[Block], Exponent], block: Block) -> Exponent:
    try:
        if np.isnan(block.table).any():
            term = "drift" if np.isnan(block.without_noise().table).any() else "noise"
            raise OutOfReach(f"the {term} has no derivative here, so there is no linearisation")
        found = method(block)
    except OutOfReach as error:
        return Exponent(math.nan, "", reason=str(error), at_least=error.at_least)
    return replace(found, reason=NO_PERIOD.format(block.span)) if block.period is None else found


def _decided(parts: list[Exponent]) -> tuple[Verdict, Exponent, str | None]:
    """The verdict, the leading block's exponent (NaN if some block has none), and the reason."""
    top = max(parts, key=lambda part: math.inf if math.isnan(part.value) else part.value)
    reason = next((part.reason for part in [top, *parts] if part.reason), None)
    if any(p.at_least > 0 or (p.value > p.doubt + p.rounding and not p.reason) for p in parts):
        return "unstable", top, reason
    if reason:
        return "unknown", top, reason
    close = [part for part in parts if part.value >= -part.doubt - part.rounding]
    if any(part.doubt > part.rounding for part in close):
        return "unknown", top, "the exponent cannot be told from 0 within its error"
    return "marginal" if close else "stable", top, None


def _certain_roots(system: Linear, count: int = LISTED) -> Roots:
    roots = characteristic_roots(system, count)
    if not roots.certain:
        cause = "the lags are too long, beside the fastest rate, to be sure of the rightmost root"
        raise OutOfReach(
            cause, roots.values[0].real - SURELY_POSITIVE * system.rate if roots.values else -math.inf
        )
    return roots


def _rounding(block: Block, system: Linear, scale: float = 1.0) -> float:
    return block.whole.resolution * (system.rate + system.noise_rate * scale**2)


def _drift_exponent(block: Block, count: int = LISTED) -> Exponent:
    if block.timed:
        if closed := almost_sure.closed_form(block, 0.0):
            rounding = _rounding(block, block.largest())
            return Exponent(closed[0], "average rate", rounding, closed[1], roots=(complex(closed[0]),))
        found = floquet.refined(block, lambda level: level.root().real)
        root = complex(found.value, found.fine.root().imag)
        return Exponent(
            found.value, "Floquet analysis", _rounding(block, block.largest()), found.error, roots=(root,)
        )
    system = block.constant()
    roots = _certain_roots(system, count).values
    return Exponent(roots[0].real, "characteristic roots", _rounding(block, system), roots=roots)


class SecondMoment:
    """The mean-square exponent of one block, as a function of the noise scale."""

    def __init__(self, block: Block) -> None:
        self.block, self.quiet = block, not block.index[:, 0].any()
        self.gains: dict[float, tuple[Linear, Roots, Callable[[float], float]]] = {}

    @cached_property
    def system(self) -> Linear:
        return self.block.constant()

    @cached_property
    def extrapolated(self) -> floquet.Extrapolated:
        return floquet.refined(self.block, floquet.Discretised.exponent)

    def gain(self, scale: float) -> tuple[Linear, Roots, Callable[[float], float]]:
        if scale not in self.gains:
            system = self.system.ito(scale)
            same_drift = self.gains and not self.system.stratonovich
            roots = (
                next(iter(self.gains.values()))[1]
                if same_drift
                else _certain_roots(system, 1 + 3 * (system.size > 1))
            )
            self.gains[scale] = system, roots, mean_square.gain_of(system, roots)
        return self.gains[scale]

    def exponent(self, scale: float = 1.0) -> Exponent:
        block = self.block
        if block.switches:
            if block.timed or len(block.lags) > 1:
                raise OutOfReach(
                    "no exact method covers regime switching together with delay or time dependence"
                )
            regimes = block.whole.regimes
            rates = block.whole.model.switching_rates()[np.ix_(regimes, regimes)]
            value = mean_square.moment_exponent([block.constant(r).ito(scale) for r in regimes], rates)
            return Exponent(value, "moment equations", _rounding(block, block.largest(), scale))
        if self.quiet or scale == 0:
            drift = self.noise_free
            return replace(drift, value=2 * drift.value, doubt=2 * drift.doubt)
        if block.timed:
            found = self.extrapolated
            value = (
                found.value
                if scale == 1
                else found.exponent(scale)
                if scale <= found.largest_scale
                else math.nan
            )
            return Exponent(value, "Floquet analysis", _rounding(block, block.largest()), found.error)
        rounding = _rounding(block, self.system, scale)
        if len(block.lags) == 1 and mean_square.moments_fit(len(block.states), 1):
            return Exponent(
                mean_square.moment_exponent([self.system.ito(scale)], np.zeros((1, 1))),
                "moment equations",
                rounding,
            )
        rounding = max(rounding, rounding * INTEGRAL_ERROR / block.whole.resolution / 10)
        system, roots, gain = self.gain(scale)
        try:
            return Exponent(
                mean_square.exponent_from_gain(system, roots, gain), "frequency integral", rounding
            )
        except OutOfReach as error:  # the second moment is at least the square of the mean
            raise OutOfReach(str(error), 2 * roots.values[0].real - rounding) from None

    @cached_property
    def noise_free(self) -> Exponent:
        parts = [_drift_exponent(part, 1) for part in self.block.without_noise().parts()]
        return max(parts, key=lambda part: part.value)

    def critical_scale(self) -> float:
        """Infinite if no noise ends stability; NaN if there is none to end, or if it cannot be found."""
        block = self.block
        plain = not (block.timed or block.switches or self.system.stratonovich or self.quiet)
        if plain:
            system, roots, gain = self.gain(1.0)
            stable = roots.values[0].real < -_rounding(block, system)
            return (radius**-0.5 if (radius := gain(0.0)) else math.inf) if stable else math.nan
        still = self.exponent(0.0)
        if still.value >= -still.doubt - still.rounding or block.period is None:
            return math.nan
        if self.quiet:
            return math.inf
        first = math.sqrt(-still.value / block.largest().noise_rate) / 2
        last = self.extrapolated.largest_scale if block.timed else 1e3 * first
        found = mean_square.critical_scale(
            lambda c: self.exponent(c).value, min(first, last), last, 1e-7 if block.timed else 1e-10
        )
        return math.nan if found is None else found


class Verdicts:
    """Each is computed when it is first asked for."""

    def __init__(self, linearisation: Linearisation, workers: Workers) -> None:
        self.linearisation, self.workers = linearisation, workers

    @cached_property
    def moments(self) -> dict[Block, SecondMoment]:
        return {block: SecondMoment(block) for block in self.linearisation.block.parts()}

    @cached_property
    def smooth(self) -> str | None:
        """Why the stochastic verdicts cannot be had from the blocks, if so."""
        broken = np.isnan(self.linearisation.block.table).any()
        return _attempt(_drift_exponent, self.linearisation.block).reason if broken else None

    def deterministic(self, count: int = LISTED) -> Deterministic:
        drift = self.linearisation.block.without_noise()
        if drift.switches and not np.isnan(drift.table).any():
            reason = "the drift switches between regimes, so even without noise the equation is random"
            return Deterministic(verdict="not_applicable", reason=reason)
        blocks = [drift] if np.isnan(drift.table).any() else drift.parts()
        parts = [_attempt(lambda block: _drift_exponent(block, count), block) for block in blocks]
        verdict, top, reason = _decided(parts)
        roots = [(s.real, s.imag) for s in ordered([s for part in parts for s in part.roots])[:count]]
        rightmost = roots[0] if roots and top.roots else None
        return Deterministic(
            verdict=verdict, method=top.method or None, reason=reason, rightmost_root=rightmost, roots=roots
        )

    def second_moment(self, scale: float = 1.0) -> tuple[Verdict, Exponent, str | None]:
        if self.smooth:
            return "unknown", Exponent(math.nan, ""), self.smooth
        return _decided(
            [_attempt(lambda b: self.moments[b].exponent(scale), block) for block in self.moments]
        )

    def mean_square(self) -> MeanSquare:
        if not self.linearisation.noise_vanishes:
            return MeanSquare(verdict="not_applicable", reason=NOT_AT_REST)
        (verdict, top, reason), critical = self.second_moment(), math.nan
        if not reason or (verdict == "unknown" and not top.reason and not self.smooth):
            try:
                scales = [moment.critical_scale() for moment in self.moments.values()]
                critical = math.nan if any(map(math.isnan, scales)) else min(scales)
            except OutOfReach as error:
                reason = f"the critical noise scale is out of reach: {error}"
        return MeanSquare(
            verdict=verdict,
            method=top.method or None,
            reason=reason,
            exponent=top.value,
            critical_noise_scale=critical,
        )

    def lyapunov(self, block: Block, scale: float = 1.0, effort: float = 1.0) -> Exponent:
        def method(block: Block) -> Exponent:
            if (scale == 0 or not block.index[:, 0].any()) and not block.switches:
                return SecondMoment(block).noise_free
            if closed := almost_sure.closed_form(block, scale):
                return Exponent(closed[0], "closed form", _rounding(block, block.largest(), scale), closed[1])
            found = growth_rate(
                almost_sure.linear_growth(block, scale), block.whole.model, self.workers, effort
            )
            return Exponent(found.rate, "simulation", doubt=CLEAR * found.stderr)

        return _attempt(method, block)

    def almost_sure(self, scale: float = 1.0, effort: float = 1.0) -> AlmostSure:
        if not self.linearisation.noise_vanishes:
            return AlmostSure(verdict="not_applicable", reason=NOT_AT_REST)
        if self.smooth:
            return AlmostSure(verdict="unknown", reason=self.smooth)
        verdict, top, reason = _decided([self.lyapunov(block, scale, effort) for block in self.moments])
        stderr = None if math.isnan(top.value) else top.doubt / CLEAR
        return AlmostSure(
            verdict=verdict, method=top.method or None, reason=reason, exponent=top.value, stderr=stderr
        )

    def sign_of(self, measure: str, effort: float = 1.0) -> tuple[Verdict, float | None, str | None]:
        """The verdict, exponent and reason of one measure, and no more than they need."""
        if measure == "deterministic":
            drift = self.deterministic(1)
            return drift.verdict, drift.rightmost_root[0] if drift.rightmost_root else None, drift.reason
        if measure == "almost_sure" or not self.linearisation.noise_vanishes:
            paths = self.almost_sure(effort=effort)
            return paths.verdict, paths.exponent, paths.reason
        verdict, top, reason = self.second_moment()
        return verdict, None if math.isnan(top.value) else top.value, reason

    def covariance(self) -> tuple[np.ndarray | None, str | None]:
        """The stationary covariance where the noise does not vanish, or why there is none."""
        whole = self.linearisation
        block, additive = whole.block, whole.additive
        verdict, _, reason = self.second_moment()
        if verdict != "stable":
            return None, reason if verdict == "unknown" else "the linearised variance grows without bound"
        if block.timed or block.switches or (additive != additive[0, 0]).any():
            return None, "the coefficients change with time or regime, and the covariance with them"
        system = block.constant()
        noise = np.zeros((additive.shape[2], *system.drift.shape))
        noise[sorted({term - 1 for term in block.index[:, 0].tolist() if term})] = system.noise
        system = replace(system, noise=noise)
        try:
            found = mean_square.stationary_covariance(
                system, additive[0, 0] / block.units, characteristic_roots(system.ito())
            )
        except OutOfReach as error:
            return None, str(error)
        return found * np.outer(block.units, block.units), None
