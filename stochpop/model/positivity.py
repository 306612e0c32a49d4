"""Which states their own equations keep from going negative.

A state is kept when its start is not negative and, at X = 0, its noise vanishes and its drift is not
negative, given the other states so kept. The sign of the drift is proved by interval arithmetic.
"""

from __future__ import annotations

from enum import Enum

import numpy as np
import sympy as sp

from stochpop.expression.bounds import ANYTHING, NOT_NEGATIVE, enclosure
from stochpop.expression.evaluation import Values, evaluate
from stochpop.expression.functions import TIME, Expr, Less, Test, is_defined
from stochpop.model.core import Model
from stochpop.model.dynamics import Dynamics, as_ito
from stochpop.model.factoring import at_zero, slope
from stochpop.model.names import model_spec
from stochpop.model.start import lowest_start

NEAR_ZERO = (1e-40, 1e-80)  # far apart, so that even x^-0.03 grows tenfold between them
PROBES = 256


class Domain(Enum):
    REAL = "real"  # may cross zero
    POSITIVE = "positive"  # noise vanishes like X, so zero is never reached
    REACHES_ZERO = "reaches zero"  # noise or loss like sqrt(X), or held at zero by the user's choice


def _exponents_are_positive(term: Expr, x: Expr, box: Values) -> bool:
    powers = [p.exp for p in term.atoms(sp.Pow) if not p.exp.is_Number and at_zero(p.base, x) == 0]
    return all(enclosure(-p if p.could_extract_minus_sign() else p, box)[0] > 0 for p in powers)


def _keeps_itself(dynamics: Dynamics, i: int, box: Values) -> bool:
    x = dynamics.states[i]
    for equations in dynamics.regimes:
        drift, noises = equations.drift[i], [column[i] for column in equations.diffusion]
        inflow = at_zero(drift, x)
        if any(at_zero(g, x) != 0 for g in noises) or not is_defined(inflow):
            return False
        if enclosure(inflow, box)[0] < 0 or not all(
            _exponents_are_positive(e, x, box) for e in (drift, *noises)
        ):
            return False
    return True


def _unbounded_limits(relative: Expr, x: Expr, values: Values) -> np.ndarray:
    """Values near X = 0 wherever `relative` grows like a power of 1/X, whatever the intensities are."""
    if is_defined(at_zero(relative, x)) and all(p.exp.is_Number for p in relative.atoms(sp.Pow)):
        return np.empty(0)
    random, tests = np.random.default_rng(0), [test for test in relative.atoms(Test) if not test.has(x)]
    # Each test is tried both ways, as a season or a threshold may switch the term off at any one point.
    relative = relative.xreplace({test: Less(sp.Symbol(f"#{test}"), 1) for test in tests})
    point = {
        s: values[s] or 0.37 if s in values else 10 ** random.uniform(-3, 3, PROBES)
        for s in sorted(relative.free_symbols, key=sp.default_sort_key)
    }
    near, nearer = np.atleast_1d(*(evaluate(relative, point | {x: size}) for size in NEAR_ZERO))
    unbounded = ~(np.abs(nearer) <= 10 * np.abs(near))
    return nearer[unbounded] if np.isnan(nearer).all() else nearer[unbounded & ~np.isnan(nearer)]


def _reaches_zero(dynamics: Dynamics, i: int, values: Values) -> bool:
    """Through a noise like sqrt(X), or through a loss like sqrt(X) that no inflow meets."""
    x = dynamics.states[i]
    for equations in dynamics.regimes:
        if any(len(_unbounded_limits(slope(column[i], x), x, values)) for column in equations.diffusion):
            return True
        drift = equations.drift[i]
        if at_zero(drift, x) == 0 and (_unbounded_limits(slope(drift, x), x, values) < 0).any():
            return True
    return False


def _kept_and_proved(model: Model, horizon: float) -> tuple[set[int], set[int]]:
    dynamics = as_ito(model.dynamics)
    chosen = model_spec(model.case).positive | model.case.spec.positive
    forced = {i for i, name in enumerate(model.names) if chosen.get(name)}
    kept = {i for i, name in enumerate(model.names) if chosen.get(name, True)}
    kept = {i for i in kept if lowest_start(model, i, horizon) >= 0}
    while True:
        box = {**model.values, TIME: (0.0, horizon)}
        for i in range(len(dynamics.states)):
            box |= dict.fromkeys(dynamics.symbols_of(i), NOT_NEGATIVE if i in kept else ANYTHING)
        proved = {i for i in kept if _keeps_itself(dynamics, i, box)}
        if kept <= proved | forced:
            return kept, proved
        kept &= proved | forced


def held_by_choice(model: Model, horizon: float) -> list[str]:
    kept, proved = _kept_and_proved(model, horizon)
    return [model.names[i] for i in sorted(kept - proved)]


def domains(model: Model, horizon: float) -> tuple[Domain, ...]:
    dynamics, (kept, proved) = as_ito(model.dynamics), _kept_and_proved(model, horizon)
    smooth = {i for i in proved if not _reaches_zero(dynamics, i, model.values)}
    return tuple(
        Domain.POSITIVE if i in smooth else Domain.REACHES_ZERO if i in kept else Domain.REAL
        for i in range(len(dynamics.states))
    )
