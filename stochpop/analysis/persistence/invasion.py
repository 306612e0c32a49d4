"""Invasion rates: how fast an absent species grows while it is rare, along the residents' own dynamics.

Absent states that feed each other, such as the exposed and the infectious, share one rate. Where the
residents stay at the equilibrium, it is a Lyapunov exponent there. Where noise or an oscillation moves them,
they are simulated together with the linearised equation of the invader.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from stochpop.analysis.stability.almost_sure import (
    linear_equations,
    linear_values,
    regime_shares,
    time_scales,
)
from stochpop.analysis.stability.exponents import NO_PERIOD, Exponent, attempt, drift_exponent
from stochpop.analysis.stability.growth import Growth, growth_rate
from stochpop.analysis.stability.linear import OutOfReach
from stochpop.analysis.stability.linearise import Block
from stochpop.analysis.stability.verdicts import CLEAR, Verdicts
from stochpop.expression.functions import ZERO, Expr, is_defined
from stochpop.model.dynamics import Dynamics, Equations, as_ito
from stochpop.model.factoring import at_zero
from stochpop.model.positivity import Domain, domains
from stochpop.model.timecourse import maximum, period, shortest_cycle
from stochpop.report.stability import Invasion

UNSTABLE = "the residents are unstable here, and do not stay"


def _on_face(formula: Expr, absent: list[Expr]) -> Expr:
    for symbol in absent:
        formula = at_zero(formula, symbol)
    if not is_defined(formula):
        raise OutOfReach("the equations have no evident limit where these states are absent")
    return formula


def _as_logarithm(dynamics: Dynamics) -> Dynamics:
    """The last state obeys dx = a x dt + Σ b_j x dW_j. The drift of its logarithm has the same average."""
    ito, last = as_ito(dynamics), dynamics.states[-1]
    regimes = []
    for equations in ito.regimes:
        rate = (
            equations.drift[-1].diff(last)
            - sp.Add(*(column[-1].diff(last) ** 2 for column in equations.diffusion)) / 2
        )
        columns = [(*column[:-1], ZERO) for column in equations.diffusion]
        regimes.append(Equations.of((*equations.drift[:-1], rate), tuple(columns)))
    return replace(ito, regimes=tuple(regimes))


def _joint_dynamics(block: Block, present: list[int]) -> Dynamics:
    """The residents' equations on the face, then the invaders' linear ones."""
    dynamics = block.whole.derivatives.dynamics
    absent = [s for i in range(len(dynamics.states)) if i not in present for s in dynamics.symbols_of(i)]
    states, delayed, linear = linear_equations(block, lambda formula: _on_face(formula, absent))

    regimes = tuple(
        residents.of_states(present).mapped(lambda formula: _on_face(formula, absent)).joined(invaders)
        for residents, invaders in zip(dynamics.regimes, linear, strict=True)
    )
    lagged = [replace(d, state=present.index(d.state)) for d in dynamics.delayed if d.state in present]
    lagged += [replace(d, state=d.state + len(present)) for d in delayed]
    return replace(
        dynamics,
        states=(*(dynamics.states[i] for i in present), *states),
        delayed=tuple(lagged),
        regimes=regimes,
    )


def _without_noise(part: Block) -> Exponent:
    return attempt(lambda block: drift_exponent(block, 1), part.without_noise())


def _settling_time(part: Block) -> float:
    """How fast residents come back to the equilibrium, or leave it for a cycle."""
    if part.switches:
        return time_scales(part).slowest
    exponent = _without_noise(part)
    return 1 / abs(exponent.value) if abs(exponent.value) > exponent.doubt + exponent.rounding else 0.0


def _simulated(verdicts: Verdicts, block: Block, present: list[int]) -> Invasion:
    whole, model = block.whole, block.whole.model
    dynamics, point = _joint_dynamics(block, present), whole.equilibrium.point[present]
    is_logarithm = len(block.states) == 1 and len(block.lags) == 1
    dynamics = _as_logarithm(dynamics) if is_logarithm else dynamics
    dynamics = dynamics.without_idle_terms()
    relative = whole.additive[..., present] / np.where(point == 0, np.inf, point)
    residents = whole.block.within(np.array(present))
    regime_shares(whole.block)
    of_invader = time_scales(replace(block, entries=np.intersect1d(block.entries, whole.block.entries)))
    theirs = time_scales(residents, noise_rate=float(np.square(relative).sum(axis=2).max()))
    cycle = period(dynamics.formulas, model.values)
    scales = replace(
        theirs,
        fastest=max(of_invader.fastest, theirs.fastest),
        slowest=max(theirs.slowest, cycle or 0.0, *map(_settling_time, residents.without_noise().parts())),
        lag=max(
            (maximum(d.lag, model.values, 0, cycle or model.horizon).value for d in dynamics.delayed),
            default=0.0,
        ),
        cycle=shortest_cycle(dynamics.formulas, model.values),
        horizon=model.horizon if cycle is None else None,
        period=cycle or 0.0,
    )
    kinds = (*(domains(model, model.horizon)[i] for i in present), *(Domain.REAL,) * len(block.states))
    growth = Growth(dynamics, kinds, linear_values(block, 1.0), tuple(point), scales, is_logarithm)
    estimate = growth_rate(growth, model, verdicts.workers)
    reason = (
        None
        if estimate.residents_persist
        else "on some paths a resident dies out, and the rate includes that"
    )
    reason = NO_PERIOD.format(model.horizon) if cycle is None else reason
    return Invasion(
        rate=estimate.rate, stderr=estimate.stderr, method="simulation of the residents", reason=reason
    )


def _leaving(verdicts: Verdicts, residents: Block) -> tuple[bool, str | None]:
    """Whether nearby residents go into a motion of their own, and else why they may not stay."""
    reason = None
    for part in residents.parts() if len(residents.states) else ():
        if not part.switches:
            drift = _without_noise(part)
            if drift.roots and drift.value > drift.doubt + drift.rounding:
                if drift.roots[0].imag != 0:
                    return True, None
                reason = UNSTABLE
                continue
        if part.switches or part.index[:, 0].any():
            drift = verdicts.lyapunov(part)
            if drift.value > drift.rounding - drift.doubt:
                return True, None
        if math.isnan(drift.value):
            reason = (
                reason or f"this assumes that the residents stay here, which is not known: {drift.reason}"
            )
    return False, reason


def _feels_residents(block: Block, present: list[int]) -> bool:
    dynamics = block.whole.derivatives.dynamics
    residents_symbols = {symbol for i in present for symbol in dynamics.symbols_of(i)}
    return any(not residents_symbols.isdisjoint(sp.S(formula).free_symbols) for formula in block.formulas)


def _rate(verdicts: Verdicts, block: Block, present: list[int]) -> Invasion:
    whole, doubt = block.whole, None
    residents = whole.block.within(np.array(present, int))
    try:
        if np.isnan(block.table).any() or np.isnan(residents.table).any():
            raise OutOfReach("the equations have no derivative here")
        if _feels_residents(block, present):
            moving, doubt = _leaving(verdicts, residents) if whole.noise_vanishes else (True, None)
            if moving:
                return _simulated(verdicts, block, present)
    except OutOfReach as error:
        return Invasion(reason=str(error))
    exponent = verdicts.lyapunov(replace(block, entries=np.intersect1d(block.entries, whole.block.entries)))
    reason = exponent.reason or doubt
    return Invasion(
        rate=exponent.value, stderr=exponent.doubt / CLEAR, method=exponent.method or None, reason=reason
    )


def invasion_rates(verdicts: Verdicts, signed: np.ndarray) -> dict[str, Invasion]:
    whole = verdicts.linearisation
    absent = (whole.equilibrium.point == 0) & ~signed & ~whole.additive.any(axis=(0, 1, 2))
    present = np.flatnonzero(~absent).tolist()
    # Every entry counts, as one that is zero at the equilibrium need not be so along the residents' paths.
    everything = replace(whole.block, entries=np.arange(whole.table.shape[2]))
    linked = everything.within(np.flatnonzero(absent))
    symbols = [s for i in np.flatnonzero(absent).tolist() for s in whole.derivatives.dynamics.symbols_of(i)]

    def acts(entry: int) -> bool:
        try:
            return any(_on_face(formulas[entry], symbols) != 0 for formulas in whole.derivatives.formulas)
        except OutOfReach:
            return entry in whole.block.entries

    linked = replace(linked, entries=linked.entries[[acts(entry) for entry in linked.entries]])
    rates: dict[int, Invasion] = {}
    for block in linked.parts() if absent.any() else ():
        rates |= dict.fromkeys(block.states.tolist(), _rate(verdicts, block, present))
    return {whole.model.names[i]: rates[i] for i in sorted(rates)}
