"""Follows one equilibrium over the grid, from point to neighbouring point.

A move counts only if Newton's method contracts from the start; otherwise it is halved.
So the branch ends at a fold, or where it leaves the states that can be reached, and jumps to no other.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from stochpop.analysis.equilibria.newton import CONTINUATION, newton
from stochpop.analysis.equilibria.search import EquilibriumPoint, is_singular
from stochpop.analysis.equilibria.selection import gap
from stochpop.analysis.equilibria.steady_state import SteadyState, steady_state_of
from stochpop.analysis.theorems.numbers import Numbers
from stochpop.errors import InputError, refusal
from stochpop.model.constants import inputs_of
from stochpop.sweeps.family import Family, Index, Setting

NUDGE = 1e-12  # of the largest coordinate
SHORTEST_SHARE = 2.0**-12  # of a move; a branch that cannot go this far has ended
GOOD_MATCH = 0.1  # a seed this near to the file's coordinates, relatively, ends the search for one


def _corrected(steady_state: SteadyState, point: np.ndarray) -> np.ndarray | None:
    if steady_state.at_rest(point):
        return point
    # A coordinate that is 0 only by chance, and on no face, may leave it.
    point = np.where(
        (point == 0) & ~steady_state.steady.has_factor, NUDGE * (np.abs(point).max() or 1), point
    )
    corrected = newton(steady_state, point[None], CONTINUATION)[0]
    snapped = np.where(
        steady_state.signed & (np.abs(corrected) < CONTINUATION.settled * np.abs(point)), 0.0, corrected
    )
    return next((each for each in (snapped, corrected) if steady_state.at_rest(each)), None)


class Tracker:
    def __init__(self, family: Family, signed: np.ndarray) -> None:
        self.family, self.signed = family, signed

    def steady_state(self, setting: Setting) -> SteadyState:
        return steady_state_of(self.family.at(setting)[0], self.signed)

    def moved(self, equilibrium: EquilibriumPoint, start: Setting, end: Setting) -> EquilibriumPoint | None:
        """Raises an InputError if the way leads out of range."""
        if (
            not equilibrium.isolated
        ):  # Newton's method has no hold on a continuum, so the point is chosen anew
            alike = [
                other
                for other in self._candidates(end)[0]
                if ((other.point != 0) == (equilibrium.point != 0)).all()
            ]
            return alike[0] if len(alike) == 1 and alike[0].definite else None
        point, done, share, target = equilibrium.point, 0.0, 1.0, self.steady_state(end)
        while done < 1:
            reach = min(done + share, 1.0)
            between = tuple(a + reach * (b - a) for a, b in zip(start, end, strict=True))
            if (
                corrected := _corrected(target if reach == 1 else self.steady_state(between), point)
            ) is not None:
                point, done, share = corrected, reach, 2 * share
            elif (share := share / 2) < SHORTEST_SHARE:
                return None
        if not target.at_rest(point, always=True):
            return None
        return EquilibriumPoint(point, is_singular(target, point))

    def _candidates(self, setting: Setting) -> tuple[list[EquilibriumPoint], float]:
        """The equilibria that the file may mean at `setting`, and how far they are from what it says."""
        model, theory = self.family.at(setting)
        numbers = Numbers(theory, model, self.signed)
        if theory.followed is None:
            candidates = numbers.every_equilibrium()
            return [
                equilibrium for equilibrium in candidates if (equilibrium.point > 0).all()
            ] or candidates, 0.0
        candidates = numbers.equilibria(theory.followed, nearest=True)
        return candidates, gap(
            candidates[0].point, theory.followed, theory.followed.target(numbers.values)
        ) if candidates else np.inf

    def _seeds(self) -> Iterator[tuple[Index, EquilibriumPoint]]:
        family, of_file, tried = (
            self.family,
            self.family.own_setting(),
            list[tuple[float, int, Index, EquilibriumPoint]](),
        )
        nearest = tuple(
            int(np.abs(np.array(axis) - value).argmin())
            for axis, value in zip(family.axes, of_file, strict=True)
        )
        for setting, index in [(of_file, nearest), *((family.setting(k), k) for k in family.spread())]:
            candidates: list[EquilibriumPoint] = []
            with suppress(InputError):
                candidates, distance = self._candidates(setting)
                if len(candidates) == 1 and (
                    equilibrium := self.moved(candidates[0], setting, family.setting(index))
                ):
                    tried.append((distance, len(tried), index, equilibrium))
                    if distance <= GOOD_MATCH:
                        break
            if not tried and (
                len(candidates) > 1 or not all(equilibrium.definite for equilibrium in candidates)
            ):
                raise _ambiguous(family, candidates)
        yield from (
            (index, equilibrium) for _, _, index, equilibrium in sorted(tried, key=lambda t: t[:2])[:1]
        )

    def over_grid(self) -> dict[Index, EquilibriumPoint]:
        """The followed equilibrium wherever it reaches, keyed by `self.reduced` indices."""
        family, seeds = self.family, list(self._seeds())
        if any(not equilibrium.isolated for _, equilibrium in seeds):
            self.moving = list(range(len(family.names)))  # the start's sums may change along any axis
        reached = {self.reduced(index): (index, equilibrium) for index, equilibrium in seeds}
        queue, failures = deque(reached.values()), dict[Index, int]()
        while queue:
            index, equilibrium = queue.popleft()
            for axis, step in ((axis, step) for axis in self.moving for step in (-1, 1)):
                other = (*index[:axis], index[axis] + step, *index[axis + 1 :])
                key = self.reduced(other)
                if not 0 <= other[axis] < family.shape[axis] or key in reached or failures.get(key, 0) > 1:
                    continue
                failures[key] = failures.get(key, 0) + 1
                with suppress(InputError):
                    if moved := self.moved(equilibrium, family.setting(index), family.setting(other)):
                        reached[key] = other, moved
                        queue.append(reached[key])
        return {key: equilibrium for key, (_, equilibrium) in reached.items()}

    @cached_property
    def moving(self) -> list[int]:
        """The axes on which the drift at rest depends."""
        family = self.family
        model, _, symbols = family.assembled(family.setting(family.spread()[0]))
        reached = set().union(
            *(f.free_symbols for equations in model.written.regimes for f in equations.drift)
        )
        for symbol, constant in reversed(list(model.constants.items())):
            reached |= inputs_of(constant.formula) if symbol in reached else set()
        return [
            k
            for k, name in enumerate(family.names)
            if name not in symbols or reached.intersection(symbols[name])
        ]

    def reduced(self, index: Index) -> Index:
        return tuple(index[axis] for axis in self.moving)


def _ambiguous(family: Family, candidates: list[EquilibriumPoint]) -> InputError:
    names = family.first_model()[0].names
    listed = [
        "{" + ", ".join(f"{n}: {v:.6g}" for n, v in zip(names, equilibrium.point, strict=True)) + "}"
        for equilibrium in candidates[:6]
    ]
    hint = f"Set sweep.equilibrium to one of {', '.join(listed)}."
    return refusal("it is not clear which equilibrium to follow", hint, family.case.place("sweep"))
