"""Many points of a sweep at once, in arrays, for the commonest chart: one state, one constant lag, Itô noise
that is not delayed.

Only plain points are answered here. One that is out of range, degenerate or close to the edge of stability
gets NaN, and is left to the general methods.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

from stochpop.analysis.derivatives import derivatives_of, resting_at
from stochpop.analysis.equilibria.search import SINGULAR
from stochpop.analysis.stability.exponents import Exponent
from stochpop.analysis.stability.linearise import NOISE_VANISHES
from stochpop.analysis.stability.scalar import scalar_root, squared_response
from stochpop.analysis.stability.verdicts import decided, deterministic_verdict, mean_square_verdict
from stochpop.expression.bounds import with_sizes
from stochpop.expression.evaluation import Program, evaluate, stacked
from stochpop.expression.functions import TIME
from stochpop.model.constants import Implicit, Undefined, inputs_of, solve_root
from stochpop.report.stability import Deterministic, MeanSquare
from stochpop.sweeps.family import Family, Setting

BESIDE_ROOT = 1e-9  # of the rates: the search for the exponent starts this far from the pole at the root
PRECISION = 1e-12  # relative, of that exponent
MEASURES = ("deterministic", "mean_square")


@dataclass(frozen=True)
class Chart:
    """Arrays over the points."""

    root: np.ndarray
    exponent: np.ndarray
    critical_scale: np.ndarray
    rate: np.ndarray

    def sign_of(self, measure: str) -> np.ndarray:
        return self.root.real if measure == "deterministic" else self.exponent

    def findings(self) -> list[dict[str, Deterministic | MeanSquare]]:
        clear = np.minimum(np.abs(self.root.real), np.abs(self.exponent)) > SINGULAR * self.rate
        columns = (array.tolist() for array in (clear, self.root, self.exponent, self.critical_scale))
        return [_findings(*numbers) if is_clear else {} for is_clear, *numbers in zip(*columns, strict=True)]


def _findings(root: complex, exponent: float, scale: float) -> dict[str, Deterministic | MeanSquare]:
    drift = Exponent(root.real, "characteristic roots", roots=(complex(root.real, abs(root.imag)),))
    return {
        "deterministic": deterministic_verdict([drift], 1),
        "mean_square": mean_square_verdict(*decided([Exponent(exponent, "frequency integral")]), scale),
    }


def suits(family: Family) -> bool:
    if len(family.markers) < len(family.names) or not set(MEASURES) & set(family.spec.measures):
        return False
    model = family.assembled(family.setting(family.spread()[0]))[0]
    dynamics = model.written
    if len(dynamics.states) > 1 or len(dynamics.delayed) != 1 or dynamics.switches or dynamics.stratonovich:
        return False
    derivatives = derivatives_of(dynamics)
    others = derivatives.timed or model.correlation or any(valid.test.has(TIME) for valid in model.ranges)
    return not (
        others
        or derivatives.kink_program.outputs
        or (derivatives.index[:, 0] * derivatives.index[:, 1]).any()
    )


def _values(family: Family, settings: Sequence[Setting]) -> tuple[dict, np.ndarray]:
    """Every constant over the points, and which points are in range."""
    (model, _, symbols), count = family.assembled(settings[0]), len(settings)
    values = {
        s: column
        for name, column in zip(family.names, np.array(settings).T, strict=True)
        for s in symbols[name]
    }
    for symbol, constant in model.constants.items():
        if isinstance(formula := constant.formula, Implicit):
            inputs = sorted(inputs_of(formula) & values.keys(), key=str)
            rows, where = np.unique(
                stacked([0, *map(values.get, inputs)], (count,)), axis=0, return_inverse=True
            )
            roots = np.full(len(rows), np.nan)
            for k, row in enumerate(rows[:, 1:].tolist()):
                with suppress(Undefined):
                    roots[k] = solve_root(dict(zip(inputs, row, strict=True)), *formula.arguments)
            values[symbol] = roots[where.ravel()]
        elif symbol not in values:
            values[symbol] = formula if isinstance(formula, float) else evaluate(formula, values)
    tests = [*map(np.isfinite, values.values()), *(evaluate(valid.test, values) for valid in model.ranges)]
    return values, stacked(tests, (count,)).min(axis=1) > 0


def chart(family: Family, settings: Sequence[Setting], equilibria: np.ndarray) -> Chart:
    dynamics = family.assembled(settings[0])[0].written
    (values, plain), derivatives = _values(family, settings), derivatives_of(dynamics)
    values = resting_at(dynamics, values, equilibria[:, None])

    def sized(program: Program) -> list[np.ndarray]:
        return [stacked(part, equilibria.shape) for part in with_sizes(program, values)]

    (slopes, sizes), (noise, noise_sizes) = sized(derivatives.program), sized(derivatives.noise_program)
    term, lag_number = derivatives.index[:, 0], derivatives.index[:, 1]
    a, b = (slopes[:, (term == 0) & (lag_number == k)].sum(axis=1) for k in (0, 1))
    variance, lag = (
        np.square(slopes[:, term > 0]).sum(axis=1),
        stacked(derivatives.lag_program(values), a.shape)[:, 1],
    )
    plain &= ((np.abs(slopes) > SINGULAR * sizes) | (slopes == 0) | ((term == 0) & (lag_number == 0))).all(
        axis=1
    )
    plain &= (
        (np.abs(noise) <= NOISE_VANISHES * noise_sizes).all(axis=1) & (b != 0) & (lag > 0) & (variance > 0)
    )
    a, b, lag, variance = (
        np.where(plain & np.isfinite(a + b + lag + variance), x, np.nan) for x in (a, b, lag, variance)
    )
    root = np.where(np.isnan(a), np.nan, scalar_root(a, b, lag))

    def slack(
        shift: np.ndarray, a: np.ndarray, b: np.ndarray, lag: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return 1 / (variance * squared_response(a, b, lag, shift)) - 1

    rate = np.abs(a) + np.abs(b) + variance
    with np.errstate(all="ignore"):
        ends = root.real + BESIDE_ROOT * rate, np.maximum(a + np.abs(b), 0) + variance
        solved = find_root(slack, ends, args=(a, b, lag, variance), tolerances={"xrtol": PRECISION})
        scale = np.where(root.real < 0, (variance * squared_response(a, b, lag, 0.0)) ** -0.5, np.nan)
    return Chart(root, np.where(solved.success, 2 * solved.x, np.nan), scale, rate)
