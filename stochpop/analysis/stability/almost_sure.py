"""The top Lyapunov exponent of one block, lim (1/t) ln |x|.

With no delay and noises B_j = b_j I, it is the rightmost eigenvalue of the Itô drift less Σ b_j²/2; for one
state that holds on average over time and regimes too. Everything else is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from stochpop.analysis.stability.growth import Growth, Scales
from stochpop.analysis.stability.linear import Linear, OutOfReach, reachable
from stochpop.analysis.stability.linearise import Block
from stochpop.engine.codegen.stages import internal
from stochpop.expression.functions import ZERO, Expr
from stochpop.model.core import Model
from stochpop.model.discontinuities import discontinuity_times
from stochpop.model.dynamics import Delayed, Dynamics, Equations
from stochpop.model.positivity import Domain
from stochpop.model.timecourse import shortest_cycle

AVERAGE_SAMPLES = 2**16  # exact for a smooth period; the grid is also cut at each jump
ZERO_EIGENVALUE = 1e-9  # of the largest: a conserved sum sets no time scale
SLOWEST_RATE = 1e-12  # keeps the slowest time scale finite
CLEARLY = 3  # times the change from half as many samples bounds the error
NOISE_SCALE = internal("noise_scale")


def regime_shares(model: Model) -> dict[int, float]:
    """The share of a long run that is spent in each regime."""
    regimes = np.flatnonzero(reachable(model.switching_rates())[model.first_regime])
    if len(regimes) == 1:
        return {model.first_regime: 1.0}
    rates = model.switching_rates()[np.ix_(regimes, regimes)]
    if not reachable(rates).all(axis=0).any():
        raise OutOfReach("the regimes can end in separate groups, so the exponent differs from path to path")
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T / rates.max(), np.ones(len(rates))])
    return dict(zip(regimes.tolist(), np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0], strict=True))


def _commuting_rate(system: Linear) -> np.ndarray:
    drift = system.drift[..., 0, :, :]
    top = drift[..., 0, 0] if system.size == 1 else np.linalg.eigvals(drift).real.max()
    return top - np.square(system.noise[..., 0, 0, 0]).sum(axis=-1) / 2


def closed_form(block: Block, scale: float) -> tuple[float, float] | None:
    """The exponent and its error, if the block has such a form."""
    if len(block.lags) > 1:
        return None
    if len(block.states) > 1:
        noise = block.constant().noise
        if block.timed or block.switches or (noise != noise[..., :1, :1] * np.eye(len(block.states))).any():
            return None
    model = block.whole.model
    shares = (regime_shares(model) if block.switches else {model.first_regime: 1.0}).items()
    if not block.timed:
        return float(sum(share * _commuting_rate(block.constant(r).ito(scale)) for r, share in shares)), 0.0
    start, end = (0.0, block.period) if block.period else (block.span / 2, block.span)
    jumps = discontinuity_times(block.formulas, block.whole.values, end)

    def average(samples: int) -> float:
        edges = np.union1d(np.linspace(start, end, samples + 1), jumps[jumps > start])
        times = (edges[1:] + edges[:-1]) / 2
        rates = np.sum(
            [share * _commuting_rate(block.at(times, r).ito(scale)) for r, share in shares], axis=0
        )
        return float(np.average(rates, weights=np.diff(edges)))

    fine = average(AVERAGE_SAMPLES)
    return fine, CLEARLY * abs(fine - average(AVERAGE_SAMPLES // 2 + 1))


def time_scales(block: Block, scale: float = 1.0, noise_rate: float = 0.0) -> Scales:
    largest, model = block.largest(), block.whole.model
    noise_rate += largest.noise_rate * scale**2
    rates = np.abs(np.linalg.eigvals(block.constant().drift.sum(axis=0)))
    slow = [max(noise_rate, rates[rates > ZERO_EIGENVALUE * rates.max()].min(initial=largest.rate))]
    slow += [rate for rate in model.switching_rates().ravel() if rate]
    return Scales(
        fastest=largest.rate + noise_rate,
        slowest=max(1 / max(min(slow), SLOWEST_RATE), block.period or 0.0),
        lag=block.longest_lag,
        cycle=shortest_cycle(block.formulas, block.whole.values) if block.timed else math.inf,
        horizon=block.span if block.period is None else None,
        period=block.period or 0.0,
    )


def linear_equations(
    block: Block, coefficient: Callable[[Expr], Expr]
) -> tuple[tuple[Expr, ...], tuple[Delayed, ...], list[Equations]]:
    """The block's own equation, in new states, with each derivative passed through `coefficient`."""
    derivatives, size = block.whole.derivatives, len(block.states)
    states, delayed, regimes = tuple(internal("deviation", i) for i in range(size)), {}, []
    for formulas in derivatives.formulas:
        terms = [[ZERO] * size for _ in range(1 + len(derivatives.dynamics.regimes[0].diffusion))]
        for entry, (term, lag, row, column) in zip(block.entries, block.index.tolist(), strict=True):
            symbol = internal("deviation", column, lag) if lag else states[column]
            if lag:
                delayed[symbol] = Delayed(symbol, column, derivatives.lags[lag])
            units = internal("unit", column) / internal("unit", row)
            terms[term][row] += coefficient(formulas[entry]) * units * (NOISE_SCALE if term else 1) * symbol
        regimes.append(Equations.of(tuple(terms[0]), tuple(map(tuple, terms[1:]))))
    return states, tuple(delayed.values()), regimes


def linear_values(block: Block, scale: float) -> dict[Expr, float]:
    return {**block.whole.model.values, NOISE_SCALE: scale} | {
        internal("unit", i): float(u) for i, u in enumerate(block.units)
    }


def linear_growth(block: Block, scale: float) -> Growth:
    dynamics = block.whole.derivatives.dynamics
    fixed = {
        s: internal("at", i, k)
        for i in range(len(dynamics.states))
        for k, s in enumerate(dynamics.symbols_of(i))
    }
    states, delayed, regimes = linear_equations(block, lambda formula: sp.S(formula).xreplace(fixed))
    used = sorted({term - 1 for term in block.index[:, 0].tolist() if term})
    regimes = [Equations.of(e.drift, tuple(e.diffusion[j] for j in used)) for e in regimes]
    if block.switches:
        regime_shares(block.whole.model)
    return Growth(
        Dynamics(states, delayed, tuple(regimes), dynamics.rates, dynamics.stratonovich),
        (Domain.REAL,) * len(states),
        linear_values(block, scale) | {name: float(block.whole.values[s]) for s, name in fixed.items()},
        (),
        time_scales(block, scale),
    )
