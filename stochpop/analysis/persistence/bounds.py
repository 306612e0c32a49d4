"""Where the states of a face can be, and evidence that they stay finite. Persistence assumes that they do."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from stochpop.analysis.equilibria.conservation import Invariants
from stochpop.analysis.equilibria.steady_state import SteadyState
from stochpop.analysis.persistence.criterion import has_weights
from stochpop.analysis.persistence.residents import Residents
from stochpop.expression.bounds import ANYTHING, NOT_NEGATIVE, enclosure
from stochpop.expression.functions import TIME, Expr

FAR = (1e6, 1e12)  # times a state's ordinary size
PROBES = 64


def inner_point(sums: Invariants, face: np.ndarray, signed: np.ndarray) -> np.ndarray | None:
    """Some point inside the face that has the start's plain sums; None if there is none."""
    start = sums.model.start_point()
    if sums.totals is None or start is None or not len(sums.plain):
        return face * (1.0 if start is None else np.where(start > 0, start, 1.0))
    size, totals = len(face), sums.totals[: len(sums.plain)] / sums.scale
    ranges = [(None, None) if s else (0, None) if f else (0, 0) for f, s in zip(face, signed, strict=True)]
    least = np.c_[-np.eye(size), np.ones(size)][face & ~signed]  # no state is below the last unknown
    best = linprog(
        np.r_[np.zeros(size), -1.0],
        least,
        np.zeros(len(least)),
        np.c_[sums.plain, 0 * totals],
        totals,
        [*ranges, (0, 1)],
    )
    return best.x[:-1] * sums.scale if best.success and best.x[-1] > 0 else None


def is_bounded(steady_state: SteadyState, point: np.ndarray, has_centre: bool) -> bool:
    """Whether the mean drift turns back far from the point.

    Around a centre, such as an equilibrium, it is enough that the states do not all grow there. Otherwise
    each must limit itself, or a weighted sum of them must fall.
    """
    counted = (point > 0) & ~steady_state.signed
    if not counted.any():
        return has_centre
    outward = steady_state.rates(point * np.where(counted, np.array(FAR)[:, None], 1.0))[:, counted]
    if (outward > 0).all():
        return False
    if has_centre:
        return True
    alone = steady_state.rates(point * np.where(np.diag(counted)[counted], FAR[1], 1.0))[:, counted]
    if (np.diag(alone) < 0).all():
        return True
    large = (np.random.default_rng(0).random((PROBES, len(point))) < 0.5) & counted
    flows = steady_state.rates(point * np.where(large[large.any(axis=1)], FAR[1], 1.0))[:, counted]
    return bool(np.isfinite(flows).all()) and has_weights(-flows)


def is_noisy_everywhere(residents: Residents) -> bool:
    """Whether each resident has a noise that vanishes at no size. Paths may be unable to pass such a size."""
    dynamics, point = residents.alone(residents.present), residents.part.point[residents.present]
    box = {**residents.part.model.values, TIME: NOT_NEGATIVE}
    for i, (size, is_signed) in enumerate(
        zip(point, residents.signed[residents.part.kept[residents.present]], strict=True)
    ):
        box |= dict.fromkeys(
            dynamics.symbols_of(i), ANYTHING if is_signed else (size / FAR[1], size * FAR[1])
        )

    def has_a_sign(noise: Expr) -> bool:
        """A factor that depends on t alone, as a season does, vanishes only for a while."""
        low, high = enclosure(
            noise.as_independent(*box.keys() - {TIME, *residents.part.model.values}, as_Add=False)[1], box
        )
        return noise != 0 and (low > 0 or high < 0)

    return all(
        any(has_a_sign(column[i]) for equations in dynamics.regimes for column in equations.diffusion)
        for i in range(len(point))
    )
