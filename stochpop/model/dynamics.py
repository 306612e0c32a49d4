"""The equation dX = drift dt + Σ_j diffusion_j dW_j, in symbols, with independent noises W_j."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from stochpop.expression.functions import ZERO, Expr


@dataclass(frozen=True)
class Delayed:
    """`symbol` stands for state number `state` at time t - `lag`."""

    symbol: Expr
    state: int
    lag: Expr


@dataclass(frozen=True)
class Equations:
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]  # [noise][state]

    @property
    def terms(self) -> tuple[Expr, ...]:
        return (*self.drift, *(g for column in self.diffusion for g in column))

    def substituted(self, rule: dict[Expr, Expr]) -> Equations:
        return Equations(
            tuple(f.xreplace(rule) for f in self.drift),
            tuple(tuple(g.xreplace(rule) for g in column) for column in self.diffusion),
        )


@dataclass(frozen=True)
class Dynamics:
    """Holds no parameter values, so it is the key under which symbolic work and kernels are cached."""

    states: tuple[Expr, ...]
    delayed: tuple[Delayed, ...]
    regimes: tuple[Equations, ...]  # one, if nothing switches
    rates: tuple[tuple[Expr, ...], ...] = ((ZERO,),)  # [from][to]
    stratonovich: bool = False

    @property
    def switches(self) -> bool:
        return len(self.regimes) > 1

    @property
    def formulas(self) -> list[Expr]:
        """Every term of every regime, and every lag."""
        return [
            *(term for equations in self.regimes for term in equations.terms),
            *(d.lag for d in self.delayed),
        ]

    def symbols_of(self, state: int) -> list[Expr]:
        """The state and its delayed values."""
        return [self.states[state], *(d.symbol for d in self.delayed if d.state == state)]


@lru_cache(maxsize=64)
def without_lags(dynamics: Dynamics, vanishing: tuple[Delayed, ...]) -> Dynamics:
    """A lag of zero is no lag, so that every scheme treats it as it would the model without delay."""
    rule = {d.symbol: dynamics.states[d.state] for d in vanishing}
    return replace(
        dynamics,
        delayed=tuple(d for d in dynamics.delayed if d not in vanishing),
        regimes=tuple(equations.substituted(rule) for equations in dynamics.regimes),
    )


def along(direction: tuple[Expr, ...], expression: Expr, states: tuple[Expr, ...]) -> Expr:
    """The derivative of `expression` along a column of the diffusion: Σ_i g_i ∂/∂x_i."""
    present = expression.free_symbols
    return sp.Add(*(g * expression.diff(x) for g, x in zip(direction, states, strict=True) if x in present))


@lru_cache(maxsize=64)
def as_ito(dynamics: Dynamics) -> Dynamics:
    """Stratonovich to Itô: the drift gains ½ Σ_j (g_j·∇) g_j.

    Delayed values add nothing, as the past does not vary with the present increment.
    """
    if not dynamics.stratonovich:
        return dynamics

    def converted(equations: Equations) -> Equations:
        drift = tuple(
            f + sp.Add(*(along(column, column[i], dynamics.states) for column in equations.diffusion)) / 2
            for i, f in enumerate(equations.drift)
        )
        return Equations(drift, equations.diffusion)

    return replace(dynamics, regimes=tuple(map(converted, dynamics.regimes)), stratonovich=False)
