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
from stochpop.expression.functions import AtMost, Both, Either, Expr, Greatest, Least, Less, Where
from stochpop.model.positivity import Domain

NEGLIGIBLE = 20  # beyond d0 d1 = 20 v, the probability is below 1e-17


def level(state: int) -> Expr:
    return internal("level", state)


def passage_rows(state: int) -> tuple[Expr, Expr, Expr]:
    """The chance of no touch so far, the path's variate, and the index of the step in which it touched."""
    return internal("untouched", state), internal("variate", state), internal("touched_in", state)


def passage_start(state: int, variates: np.ndarray, has_touched: bool) -> dict[Expr, float | np.ndarray]:
    untouched, variate, touched_in = passage_rows(state)
    return {untouched: 1.0, variate: variates, touched_in: -1.0 if has_touched else np.inf}


def passage_stages(system: System, i: int) -> list[Stage]:
    untouched, variate, touched_in = passage_rows(i)
    before, after, spread = internal("before", i), internal("after", i), internal("bridge", i)
    x, limit, ends = system.dynamics.states[i], level(i), (stored(i), next_state(i))
    if system.domains[i] is Domain.POSITIVE:
        # 1 - L/x <= log(x/L) screens the paths with no logarithm. A level of 0 is reached by none.
        noise, (x0, x1) = variance(system.relative_noise(i)), map(encoding.floored, ends)
        exact = [encoding.logarithm(end) - sp.log(limit) for end in ends]
        near = AtMost((x0 - limit) * (x1 - limit), NEGLIGIBLE * spread * x0 * x1)
        near = Either(near, AtMost(Least(x0, x1), Greatest(limit, encoding.TINY)))
    else:
        noise, exact = variance(system.noise(i)), [end - limit for end in ends]
        if system.domains[i] is Domain.REACHES_ZERO:
            # The scheme itself gives zero its probability, so a level of 0 needs no bridge.
            noise = Where(Less(0, limit), noise / x, 0)
            exact = [2 * (sp.sqrt(end) - sp.sqrt(limit)) for end in ends]
        near = AtMost(exact[0] * exact[1], NEGLIGIBLE * spread)
    return [
        stage((spread, noise)),
        stage(
            (before, exact[0]),
            (after, exact[1]),
            (untouched, untouched * Where(AtMost(after, 0), 0, 1 - sp.exp(-2 * before * after / spread))),
            (touched_in, Where(Less(untouched, variate), INDEX, touched_in)),
            when=Both(Less(INDEX, touched_in), near),
        ),
    ]
