"""Picking out equilibria by what a file says of them: coordinates, or that a state is `positive`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stochpop.analysis.equilibria.conservation import has_sums_of, with_sums_of
from stochpop.analysis.equilibria.newton import Safeguard, equilibria_from
from stochpop.analysis.equilibria.search import (
    EquilibriumPoint,
    classified_point,
    distance,
    faces_of,
    find_equilibria,
    within_reach,
)
from stochpop.analysis.equilibria.steady_state import SteadyState
from stochpop.errors import Place, located, refusal, suggestion
from stochpop.experiment.schema import Selector
from stochpop.expression.evaluation import Values, program
from stochpop.expression.functions import Expr
from stochpop.model.scope import Scope

POSITIVE = "positive"
NEAR = 0.05  # coordinates that are copied from a paper may be rounded this much
AS_GIVEN = 1e-3  # a point this near to all its given coordinates needs no search
TIE = 1e-9  # equilibria whose distances from the given coordinates differ by less fit equally well
STARTS = 90  # on a face; a sweep searches anew at every point
REMEMBERED = 4096
_remembered: dict[tuple, list[EquilibriumPoint]] = {}


@dataclass(frozen=True)
class Description:
    text: str
    positive: tuple[int, ...]
    given: tuple[int, ...]
    coordinates: tuple[Expr, ...]

    def target(self, values: Values) -> np.ndarray:
        return np.array(program(*self.coordinates)(values), float)


def described(selector: Selector, scope: Scope, place: Place | None) -> Description:
    positive, given = [], {}
    with located(place):
        for name, written in selector.items():
            if name not in scope.states:
                raise refusal(f"the model has no state '{name}'", suggestion(name, scope.states))
            if isinstance(written, str) and written.lower() == POSITIVE and written not in scope.entries:
                positive.append(scope.states.index(name))
            else:
                given[scope.states.index(name)] = scope.constant(f"equilibrium.{name}", written, place)
    text = ", ".join(
        f"{name} > 0" if value == POSITIVE else f"{name} = {value}" for name, value in selector.items()
    )
    return Description(text, tuple(positive), tuple(given), tuple(given.values()))


def _candidates(
    steady_state: SteadyState,
    description: Description,
    target: np.ndarray,
    start: np.ndarray | None,
    nearest: bool,
) -> list[EquilibriumPoint]:
    given, positive, size = list(description.given), list(description.positive), len(steady_state.signed)
    hint = np.ones((1, size))
    hint[0, given] = target
    for point in equilibria_from(steady_state, hint, Safeguard(8)) if len(given) == size else ():
        if distance(point, hint[0]) < AS_GIVEN and steady_state.at_rest(point, always=True):
            equilibrium = classified_point(steady_state, point)
            if not equilibrium.isolated and start is not None and has_sums_of(steady_state, point, start):
                equilibrium = replace(equilibrium, pinned=with_sums_of(steady_state, point, start)[1])
            return [replace(equilibrium, given=True)]
    faces = faces_of(steady_state)[0]
    fitting = faces[:, positive].all(axis=1) & (nearest | (faces[:, given] == (target != 0)).all(axis=1))
    equilibria = within_reach(
        steady_state, find_equilibria(steady_state, faces[fitting], hint, start, STARTS)[0], start
    )
    return [equilibrium for equilibrium in equilibria if (equilibrium.point[positive] > 0).all()]


def matching(
    steady_state: SteadyState,
    description: Description,
    values: Values,
    start: np.ndarray | None,
    nearest: bool,
) -> list[EquilibriumPoint]:
    """The equilibria that fit. With `nearest`, those that fit best, however far they are."""
    target = description.target(values)
    if not np.isfinite(target).all():
        return []
    key = (
        steady_state.key,
        description.positive,
        description.given,
        target.tobytes(),
        nearest,
        start is None or start.tobytes(),
    )
    if (equilibria := _remembered.get(key)) is None:
        equilibria = _candidates(steady_state, description, target, start, nearest)
        gaps = np.array([gap(equilibrium.point, description, target) for equilibrium in equilibria])
        best = min(gaps.min(initial=np.inf) + TIE, np.inf if nearest else NEAR)
        equilibria = [equilibrium for equilibrium, away in zip(equilibria, gaps, strict=True) if away <= best]
        if len(_remembered) > REMEMBERED:
            _remembered.clear()
        _remembered[key] = equilibria
    return equilibria


def gap(point: np.ndarray, description: Description, target: np.ndarray) -> float:
    """The distance to the given coordinates, over the largest of them."""
    coordinates = point[list(description.given)]
    return float(np.abs(coordinates - target).max(initial=0.0) / (np.abs(target).max(initial=0.0) or 1.0))
