"""First passage below a threshold, watched between the steps too.

A Brownian bridge with variance v, from a distance d0 above a level to d1 above it, touches the level with
probability exp(-2 d0 d1 / v). Distances are taken in the coordinate in which the noise is nearest to
constant: log x, sqrt(x) or x. Each path multiplies up its chance of not having touched, and counts as having
done so once that falls below its own uniform variate: the law of one trial per step, for one variate.
The bridge test is that of Gobet (2000).
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from stochpop.engine import encoding
from stochpop.engine.codegen.stages import Stage, internal, stage
from stochpop.engine.symbols import INDEX, next_state, stored
from stochpop.engine.system import System, variance
from stochpop.expression.functions import AtMost, Both, Either, Expr, Greatest, Least, Less, Magnitude, Where
from stochpop.model.positivity import Domain

NEGLIGIBLE = 20  # beyond d0 d1 = 20 v, the probability is below 1e-17


def level(state: int) -> Expr:
    return internal("level", state)


def passage_rows(state: int) -> tuple[Expr, Expr, Expr]:
    """The chance of no touch so far, the path's variate, and when it touched, in steps, less a half."""
    return internal("untouched", state), internal("variate", state), internal("touched_in", state)


def passage_start(state: int, variates: np.ndarray, has_touched: bool) -> dict[Expr, float | np.ndarray]:
    untouched, variate, touched_in = passage_rows(state)
    return {untouched: 1.0, variate: variates, touched_in: -1.0 if has_touched else np.inf}


def _bridge_variance(system: System, i: int, precise: bool) -> Expr:
    """In the state's coordinate. With `precise`, the noise is read between each end and the level."""
    x, domain = system.dynamics.states[i], system.domains[i]
    noise = variance(system.relative_noise(i) if domain is Domain.POSITIVE else system.noise(i))
    if domain is Domain.REACHES_ZERO:
        noise = noise / x
    if precise and noise.has(x):
        ends = (stored(i), next_state(i))
        ends = tuple(map(encoding.floored, ends)) if domain is Domain.POSITIVE else ends
        before, after = (sp.sqrt(Greatest(noise.xreplace({x: (end + level(i)) / 2}), 0)) for end in ends)
        noise = before * after
    # The scheme itself gives zero its probability, so a level of 0 needs no bridge.
    return Where(Less(0, level(i)), noise, 0) if domain is Domain.REACHES_ZERO else noise


def passage_stages(system: System, i: int, precise: bool) -> list[Stage]:
    """A passage is dated to the middle of its step; with `precise`, by its distances from the two ends."""
    untouched, variate, touched_in = passage_rows(i)
    before, after, spread = internal("before", i), internal("after", i), internal("bridge", i)
    limit, ends = level(i), (stored(i), next_state(i))
    if system.domains[i] is Domain.POSITIVE:
        # 1 - L/x <= log(x/L) screens the paths with no logarithm. A level of 0 is reached by none.
        x0, x1 = map(encoding.floored, ends)
        exact = [encoding.logarithm(end) - sp.log(limit) for end in ends]
        near = AtMost((x0 - limit) * (x1 - limit), NEGLIGIBLE * spread * x0 * x1)
        near = Either(near, AtMost(Least(x0, x1), Greatest(limit, encoding.TINY)))
    else:
        exact = [end - limit for end in ends]
        if system.domains[i] is Domain.REACHES_ZERO:
            exact = [2 * (sp.sqrt(end) - sp.sqrt(limit)) for end in ends]
        near = AtMost(exact[0] * exact[1], NEGLIGIBLE * spread)
    date = INDEX
    if precise:  # A path that lands on the level did so at any time in the step.
        date += Where(Less(0, Magnitude(after)), before / (before + Magnitude(after)), variate) - sp.S.Half
    return [
        stage((spread, _bridge_variance(system, i, precise))),
        stage(
            (before, exact[0]),
            (after, exact[1]),
            (untouched, untouched * Where(AtMost(after, 0), 0, 1 - sp.exp(-2 * before * after / spread))),
            (touched_in, Where(Less(untouched, variate), date, touched_in)),
            when=Both(Less(INDEX, touched_in - 1), near),
        ),
    ]
