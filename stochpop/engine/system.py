"""What a scheme is given, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from stochpop.engine.stages import STEP, Stage, normal, own
from stochpop.expression.functions import Expr
from stochpop.model.dynamics import Dynamics, Equations
from stochpop.model.positivity import Domain


def stored(state: int) -> Expr:
    return own("stored", state)


def following(state: int) -> Expr:
    return own("following", state)


def increment(noise: int) -> Expr:
    return sp.sqrt(STEP) * normal(noise)


@dataclass(frozen=True)
class System:
    dynamics: Dynamics
    equations: Equations  # with the regimes blended
    domains: tuple[Domain, ...]

    def noise(self, state: int) -> list[Expr]:
        return [column[state] for column in self.equations.diffusion]


@dataclass(frozen=True)
class Step:
    stages: tuple[Stage, ...]
    rows: tuple[Expr, ...] = ()  # what the scheme keeps between steps, besides the states


def shock(coefficients: list[Expr]) -> Expr:
    """Σ_j g_j ΔW_j"""
    return sp.Add(*(g * increment(j) for j, g in enumerate(coefficients)))


def variance(coefficients: list[Expr]) -> Expr:
    return STEP * sp.Add(*(g**2 for g in coefficients))
