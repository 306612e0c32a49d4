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

from stochpop.analysis.stability.balance import Balance, balance_of
from stochpop.analysis.stability.equilibria import Rest, is_singular
from stochpop.analysis.stability.selection import gap
from stochpop.analysis.theorems.numbers import Numbers
from stochpop.errors import InputError, refusal
from stochpop.model.constants import inputs_of
from stochpop.sweeps.family import Family, Index, Setting

CONTRACTION, LARGEST_MOVE = 0.25, 0.5  # of successive Newton steps, and of one relative to a positive state
NUDGE = 1e-12
SHORTEST_SHARE = 2.0**-12  # of a move; a branch that cannot go this far has ended
GOOD_MATCH = 0.1


def _corrected(balance: Balance, point: np.ndarray) -> np.ndarray | None:
    if balance.at_rest(point):
        return point
    # A coordinate that is 0 only by chance, and on no face, may leave it.
    point = np.where((point == 0) & ~balance.steady.has_factor, NUDGE * (np.abs(point).max() or 1), point)
    start, allowed = point, np.inf
    for _ in range(12):
        step = balance.step(point[None])[0]
        size = float(np.abs(step * point / np.where(start == 0, 1, start)).max())
        if not size <= allowed or (np.abs(step[~balance.signed]) > LARGEST_MOVE).any():
            break
        point, allowed = point * (1 + step), CONTRACTION * size
        if np.abs(step).max() < 1e-9:
            break
    snapped = np.where(balance.signed & (np.abs(point) < 1e-9 * np.abs(start)), 0.0, point)
    return next((found for found in (snapped, point) if balance.at_rest(found)), None)


class Tracker:
    def __init__(self, family: Family, signed: np.ndarray) -> None:
        self.family, self.signed = family, signed

    def balance(self, setting: Setting) -> Balance:
        return balance_of(self.family.at(setting)[0], self.signed)

    def moved(self, rest: Rest, start: Setting, end: Setting) -> Rest | None:
        """Raises an InputError if the way leads out of range."""
        if not rest.isolated:  # Newton's method has no hold on a continuum, so the point is chosen anew
            alike = [own for own in self._candidates(end)[0] if ((own.point != 0) == (rest.point != 0)).all()]
            return alike[0] if len(alike) == 1 and alike[0].definite else None
        point, done, share, target = rest.point, 0.0, 1.0, self.balance(end)
        while done < 1:
            reach = min(done + share, 1.0)
            between = tuple(a + reach * (b - a) for a, b in zip(start, end, strict=True))
            if (found := _corrected(target if reach == 1 else self.balance(between), point)) is not None:
                point, done, share = found, reach, 2 * share
            elif (share := share / 2) < SHORTEST_SHARE:
                return None
        if not target.at_rest(point, always=True):
            return None
        return Rest(point, is_singular(target, point))

    def _candidates(self, setting: Setting) -> tuple[list[Rest], float]:
        """The equilibria that the file may mean at `setting`, and how far they are from what it says."""
        model, theory = self.family.at(setting)
        numbers = Numbers(theory, model, self.signed)
        if theory.followed is None:
            found = numbers.every_equilibrium()
            return [rest for rest in found if (rest.point > 0).all()] or found, 0.0
        found = numbers.equilibria(theory.followed, nearest=True)
        return found, gap(
            found[0].point, theory.followed, theory.followed.target(numbers.values)
        ) if found else np.inf

    def _seeds(self) -> Iterator[tuple[Index, Rest]]:
        family, own, tried = self.family, self.family.own_setting(), list[tuple[float, int, Index, Rest]]()
        nearest = tuple(
            int(np.abs(np.array(axis) - value).argmin()) for axis, value in zip(family.axes, own, strict=True)
        )
        for setting, index in [(own, nearest), *((family.setting(k), k) for k in family.spread())]:
            found: list[Rest] = []
            with suppress(InputError):
                found, distance = self._candidates(setting)
                if len(found) == 1 and (rest := self.moved(found[0], setting, family.setting(index))):
                    tried.append((distance, len(tried), index, rest))
                    if distance <= GOOD_MATCH:
                        break
            if not tried and (len(found) > 1 or not all(rest.definite for rest in found)):
                raise _ambiguous(family, found)
        yield from ((index, rest) for _, _, index, rest in sorted(tried, key=lambda t: t[:2])[:1])

    def over_grid(self) -> dict[Index, Rest]:
        """By the points of `self.reduced`."""
        family, seeds = self.family, list(self._seeds())
        if any(not rest.isolated for _, rest in seeds):
            self.moving = list(range(len(family.names)))  # the start's sums may change along any axis
        found = {self.reduced(index): (index, rest) for index, rest in seeds}
        queue, failures = deque(found.values()), dict[Index, int]()
        while queue:
            index, rest = queue.popleft()
            for axis, step in ((axis, step) for axis in self.moving for step in (-1, 1)):
                other = (*index[:axis], index[axis] + step, *index[axis + 1 :])
                key = self.reduced(other)
                if not 0 <= other[axis] < family.shape[axis] or key in found or failures.get(key, 0) > 1:
                    continue
                failures[key] = failures.get(key, 0) + 1
                with suppress(InputError):
                    if moved := self.moved(rest, family.setting(index), family.setting(other)):
                        found[key] = other, moved
                        queue.append(found[key])
        return {key: rest for key, (_, rest) in found.items()}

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


def _ambiguous(family: Family, found: list[Rest]) -> InputError:
    names = family.first_model()[0].names
    listed = [
        "{" + ", ".join(f"{n}: {v:.6g}" for n, v in zip(names, rest.point, strict=True)) + "}"
        for rest in found[:6]
    ]
    mend = f"Set sweep.equilibrium to one of {', '.join(listed)}."
    return refusal("it is not clear which equilibrium to follow", mend, family.case.place("sweep"))
