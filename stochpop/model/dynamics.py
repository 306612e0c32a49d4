"""The equation dX = drift dt + Σ_j diffusion_j dW_j, in symbols, with independent noises W_j."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy as sp

from stochpop.expression.functions import ZERO, Expr


@dataclass(frozen=True)
class Delayed:
    """`symbol` stands for state number `state` at time t - `lag`."""

    symbol: Expr
    state: int
    lag: Expr


@dataclass(frozen=True)
class TermKind:
    """What multiplies a term. An analysis lists the kinds that it handles; see `Dynamics.unhandled`."""

    name: str  # plural, as a sentence would have it


DRIFT, DIFFUSION = TermKind("drift terms"), TermKind("Wiener noise terms")


@dataclass(frozen=True)
class Term:
    """One increment, such as dt or a dW, with its coefficient in the equation of each state."""

    kind: TermKind
    coefficients: tuple[Expr, ...]


@dataclass(frozen=True)
class Equations:
    """The terms of one regime; the first is the drift.

    Derive new equations with the methods here. They carry along terms of every kind, so that none is lost.
    """

    terms: tuple[Term, ...]

    @staticmethod
    def of(drift: Sequence[Expr], diffusion: Sequence[Sequence[Expr]] = ()) -> Equations:
        """Equations from nothing, with `diffusion` as [noise][state]."""
        return Equations((Term(DRIFT, tuple(drift)), *(Term(DIFFUSION, tuple(g)) for g in diffusion)))

    @property
    def drift(self) -> tuple[Expr, ...]:
        return self.terms[0].coefficients

    @cached_property
    def diffusion(self) -> tuple[tuple[Expr, ...], ...]:
        """[noise][state]"""
        return tuple(term.coefficients for term in self.terms if term.kind == DIFFUSION)

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return tuple(formula for term in self.terms for formula in term.coefficients)

    def mapped(self, change: Callable[[Expr], Expr]) -> Equations:
        """These equations, with `change` applied to every coefficient."""
        return Equations(tuple(Term(t.kind, tuple(map(change, t.coefficients))) for t in self.terms))

    def with_drift(self, drift: Sequence[Expr]) -> Equations:
        return Equations((Term(DRIFT, tuple(drift)), *self.terms[1:]))

    def of_states(self, states: Sequence[int]) -> Equations:
        """The equations of these states alone."""
        return Equations(tuple(Term(t.kind, tuple(t.coefficients[i] for i in states)) for t in self.terms))

    def joined(self, other: Equations) -> Equations:
        """These states and then `other`'s, which must be driven by the same increments."""
        if [term.kind for term in self.terms] != [term.kind for term in other.terms]:
            raise ValueError("equations with different terms cannot be joined")
        pairs = zip(self.terms, other.terms, strict=True)
        return Equations(tuple(Term(a.kind, a.coefficients + b.coefficients) for a, b in pairs))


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
        """Every coefficient of every regime, and every lag."""
        return [
            *(formula for equations in self.regimes for formula in equations.formulas),
            *(d.lag for d in self.delayed),
        ]

    def unhandled(self, handled: Collection[TermKind]) -> str | None:
        """Why a method that knows only the kinds of term in `handled` cannot answer; None if it can."""
        kinds = dict.fromkeys(term.kind for equations in self.regimes for term in equations.terms)
        others = [kind.name for kind in kinds if kind not in handled]
        return f"no method here covers {' or '.join(others)}" if others else None

    def without_idle_terms(self) -> Dynamics:
        """Less the increments, other than dt, whose coefficients are 0 in every regime."""
        versions = list(zip(*(equations.terms for equations in self.regimes), strict=True))
        acting = [k for k, terms in enumerate(versions) if k == 0 or any(any(t.coefficients) for t in terms)]
        regimes = tuple(Equations(tuple(equations.terms[k] for k in acting)) for equations in self.regimes)
        return replace(self, regimes=regimes)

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
        regimes=tuple(equations.mapped(lambda f: f.xreplace(rule)) for equations in dynamics.regimes),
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
        return equations.with_drift(drift)

    return replace(dynamics, regimes=tuple(map(converted, dynamics.regimes)), stratonovich=False)
