"""Regime switching. Switching times are sampled exactly, and do not depend on the step.

A step that a path spends partly in several regimes, with shares φ_r, has the drift Σ φ_r f_r and the noise
Σ sqrt(φ_r) g_r ΔW_r, with an independent increment for each regime.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from stochpop.engine.batch import Batch
from stochpop.engine.stages import END_OF_STEP, STEP, Stage, Uniform, own, stage
from stochpop.engine.streams import Purpose, uniforms
from stochpop.expression.functions import Equal, Expr, Greatest, Less, Where
from stochpop.model.dynamics import Dynamics, Equations

REGIME, NEXT_SWITCH, KEY, DRAWS = ROWS = tuple(
    own(name) for name in ("regime", "next_switch", "key", "draws")
)


def share(regime: int) -> Expr:
    return own("share", regime)


def blended(dynamics: Dynamics) -> Equations:
    regimes = dynamics.regimes
    drift = tuple(
        terms[0] if len(set(terms)) == 1 else sp.Add(*(share(r) * f for r, f in enumerate(terms)))
        for terms in zip(*(equations.drift for equations in regimes), strict=True)
    )
    diffusion = []
    for columns in zip(*(equations.diffusion for equations in regimes), strict=True):
        if len(set(columns)) == 1:
            diffusion.append(columns[0])
        else:
            diffusion += [tuple(sp.sqrt(Greatest(share(r), 0)) * g for g in c) for r, c in enumerate(columns)]
    return Equations(drift, tuple(diffusion))


def _of_regime(choices: list[Expr]) -> Expr:
    chosen = choices[-1]
    for r in reversed(range(len(choices) - 1)):
        chosen = Where(Equal(REGIME, r), choices[r], chosen)
    return chosen


def switching_stages(dynamics: Dynamics) -> list[Stage]:
    regimes, rates = range(len(dynamics.regimes)), dynamics.rates
    rest, pick = own("rest_of_step"), own("pick")
    leaving = _of_regime([sp.Add(*row) for row in rates])
    passed = [_of_regime([sp.Add(*row[: r + 1]) for row in rates]) for r in regimes[:-1]]
    return [
        stage(*((share(r), Where(Equal(REGIME, r), 1, 0)) for r in regimes)),
        stage(
            (rest, (END_OF_STEP - NEXT_SWITCH) / STEP),
            *((share(r), share(r) - Where(Equal(REGIME, r), rest, 0)) for r in regimes),
            (pick, Uniform(KEY, DRAWS) * leaving),
            (REGIME, sp.Add(*(Where(Less(rate, pick), 1, 0) for rate in passed))),
            *((share(r), share(r) + Where(Equal(REGIME, r), rest, 0)) for r in regimes),
            (NEXT_SWITCH, NEXT_SWITCH - sp.log(Uniform(KEY, DRAWS + 1)) / leaving),
            (DRAWS, DRAWS + 2),
            when=Less(NEXT_SWITCH, END_OF_STEP),
            repeat=True,
        ),
    ]


def start_switching(batch: Batch, regime: int, rate: float, seed: int, first: int, time: float = 0.0) -> None:
    """Put every path in `regime`, which it leaves at `rate`."""
    key, wait = uniforms(seed, Purpose.SWITCHING, first, batch.paths, 2)
    batch[REGIME], batch[KEY] = regime, key
    batch[NEXT_SWITCH] = time - np.log(wait) / rate if rate else np.inf
