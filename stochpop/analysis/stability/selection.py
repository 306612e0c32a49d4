"""Picking out equilibria by what a file says of them: coordinates, or that a state is `positive`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stochpop.analysis.stability.balance import Balance
from stochpop.analysis.stability.equilibria import (
    Rest,
    distance,
    equilibria_on,
    faces_of,
    rest_at,
    within_reach,
)
from stochpop.analysis.stability.totals import has_totals_of, with_totals_of
from stochpop.errors import Place, located, refusal, suggestion
from stochpop.experiment.schema import Selector
from stochpop.expression.evaluation import Values, program
from stochpop.expression.functions import Expr
from stochpop.model.scope import Scope

POSITIVE = "positive"
NEAR = 0.05  # coordinates that are copied from a paper may be rounded this much
STARTS = 90  # on a face; a sweep searches anew at every point
REMEMBERED = 4096
_found: dict[tuple, list[Rest]] = {}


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
    balance: Balance, description: Description, target: np.ndarray, start: np.ndarray | None, nearest: bool
) -> list[Rest]:
    given, positive, size = list(description.given), list(description.positive), len(balance.signed)
    hint = np.ones((1, size))
    hint[0, given] = target
    for point in balance.solved(hint, 8) if len(given) == size else ():
        if distance(point, hint[0]) < 1e-3 and balance.at_rest(point, always=True):
            rest = rest_at(balance, point)
            if not rest.isolated and start is not None and has_totals_of(balance, point, start):
                rest = replace(rest, pinned=with_totals_of(balance, point, start)[1])
            return [replace(rest, given=True)]
    faces = faces_of(balance)[0]
    fitting = faces[:, positive].all(axis=1) & (nearest | (faces[:, given] == (target != 0)).all(axis=1))
    found = within_reach(balance, equilibria_on(balance, faces[fitting], hint, start, STARTS), start)
    return [rest for rest in found if (rest.point[positive] > 0).all()]


def matching(
    balance: Balance, description: Description, values: Values, start: np.ndarray | None, nearest: bool
) -> list[Rest]:
    """The equilibria that fit. With `nearest`, those that fit best, however far they are."""
    target = description.target(values)
    if not np.isfinite(target).all():
        return []
    key = (
        balance.key,
        description.positive,
        description.given,
        target.tobytes(),
        nearest,
        start is None or start.tobytes(),
    )
    if (found := _found.get(key)) is None:
        found = _candidates(balance, description, target, start, nearest)
        gaps = np.array([gap(rest.point, description, target) for rest in found])
        best = min(gaps.min(initial=np.inf) + 1e-9, np.inf if nearest else NEAR)
        found = [rest for rest, own in zip(found, gaps, strict=True) if own <= best]
        if len(_found) > REMEMBERED:
            _found.clear()
        _found[key] = found
    return found


def gap(point: np.ndarray, description: Description, target: np.ndarray) -> float:
    """The distance to the given coordinates, over the largest of them."""
    own = point[list(description.given)]
    return float(np.abs(own - target).max(initial=0.0) / (np.abs(target).max(initial=0.0) or 1.0))
