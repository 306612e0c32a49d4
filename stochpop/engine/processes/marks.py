"""Marks, drawn on the lanes. Each event has a stream of its own, so its marks do not depend on the step."""

from __future__ import annotations

import sympy as sp

from stochpop.engine.codegen.stages import Normal, Stage, Uniform, internal, stage
from stochpop.expression.functions import Both, Equal, Expr, Greatest, Less, Where
from stochpop.floats import NEAR_ZERO
from stochpop.model.marks import Marks

DRAWS_APART = 2**20  # between the variates of two gamma variates, whose tries have no fixed number
ALMOST_ONE = 1 - 2.0**-53


def _gamma(logarithm: Expr, shape: Expr, key: Expr, first: int) -> list[Stage]:
    """By the rejection method of Marsaglia and Tsang (2000) for shape + 1, scaled down to `shape`."""
    draws, is_open, z, cube = (internal("gamma", name) for name in ("draws", "open", "z", "cube"))
    d = shape + sp.Rational(2, 3)
    log_cube = sp.log(Greatest(cube, NEAR_ZERO), evaluate=False)
    is_taken = Both(
        Less(0, cube), Less(sp.log(Uniform(key, draws + 2)), z**2 / 2 + d * (1 - cube + log_cube))
    )
    return [
        stage((draws, first + 1), (is_open, 1), (logarithm, 0)),
        stage(
            (z, Normal(key, draws)),
            (cube, (1 + z / sp.sqrt(9 * d)) ** 3),
            (logarithm, sp.log(d) + log_cube + sp.log(Uniform(key, first)) / shape),
            (is_open, Where(is_taken, 0, 1)),
            (draws, draws + 3),
            when=Equal(is_open, 1),
            repeat=True,
        ),
    ]


def drawing(marks: Marks, key: Expr) -> tuple[list[Stage], dict[Expr, Expr]]:
    """The stages, and what then stands for each symbol of a mark or of a function of marks."""
    stages, rule = list[Stage](), dict[Expr, Expr]()
    for k, mark in enumerate(marks.drawn):
        first, a, b = 2 * k * DRAWS_APART, mark.parameters[0], mark.parameters[-1]
        uniform, normal, x, y = (
            Uniform(key, first),
            Normal(key, first),
            internal("log_gamma", 0),
            internal("log_gamma", 1),
        )
        if mark.law in ("gamma", "beta"):
            stages += _gamma(x, a, key, first)
        if mark.law == "beta":
            stages += _gamma(y, b, key, first + DRAWS_APART)
        value = {
            "normal": a + b * normal,
            "lognormal": a * sp.exp(b * normal),
            "uniform": a + (b - a) * uniform,
            "exponential": -a * sp.log(uniform),
            "gamma": b * sp.exp(x),
            "beta": ALMOST_ONE / (1 + sp.exp(y - x)),
        }[mark.law]
        stages.append(stage((name := internal("mark", k), value)))
        rule[mark.symbol] = name
    return stages, rule | {symbol: formula.xreplace(rule) for symbol, formula in marks.derived}
