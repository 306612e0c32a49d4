"""Coefficients that jump at set times, such as a harvest season. A regular grid can miss or alias them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from stochpop.expression.evaluation import Values
from stochpop.expression.functions import TIME, Expr, Floor, Test
from stochpop.model.timecourse import sampled

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, less their whole parts, spread evenly
SAMPLES, EXAMINED = 2**18, 256


def switches_of(expressions: Iterable[Expr], values: Values) -> list[Expr]:
    """The tests and floors that depend on t, and on no state."""
    parts = {part for expression in expressions for part in sp.S(expression).atoms(Test, Floor)}
    return sorted((part for part in parts if part.free_symbols - values.keys() == {TIME}), key=str)


@lru_cache(maxsize=256)
def _changes(switch: Expr, inputs: tuple[tuple[Expr, float], ...], end: float) -> np.ndarray:
    """[before, after][change]: times that enclose each change, to rounding."""
    values = dict(inputs)
    times = (np.arange(SAMPLES) + np.arange(1, SAMPLES + 1) * GOLDEN % 1) * (end / SAMPLES)
    levels = np.nan_to_num(sampled(switch, values, times))
    found = np.flatnonzero(levels[1:] != levels[:-1])[:EXAMINED]
    low, high = times[found], times[found + 1]
    for _ in range(45 if len(found) else 0):
        unchanged = sampled(switch, values, middle := (low + high) / 2) == levels[found]
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    return np.array([low, high])


def _each_switch(expressions: Iterable[Expr], values: Values, end: float) -> list[np.ndarray]:
    return [
        _changes(switch, tuple((s, values[s]) for s in switch.free_symbols - {TIME}), end)
        for switch in switches_of(expressions, values)
    ]


def shortest_spell(expressions: Iterable[Expr], values: Values, end: float) -> float:
    """The usual length of the shorter of the on and off stretches, for the switch where that is least."""
    lengths = [np.diff(changes[1]) for changes in _each_switch(expressions, values, end)]
    return min(
        (float(np.median(own[k::2])) for own in lengths for k in (0, 1) if len(own) > k), default=math.inf
    )


def jump_times(expressions: Iterable[Expr], values: Values, end: float) -> np.ndarray:
    """The first few hundred changes of each switch."""
    return np.hstack([[], *(changes[1] for changes in _each_switch(expressions, values, end))])


def within_spells(expressions: Iterable[Expr], values: Values, end: float) -> np.ndarray:
    """Times inside each switch's first stretches, however short those are."""
    edges = [changes[1, :3] for changes in _each_switch(expressions, values, end)]
    return np.hstack([[], *((own[1:] + own[:-1]) / 2 for own in edges)])


def first_jump(expression: Expr, values: Values, end: float) -> float | None:
    """When the value first jumps. A switch between two pieces that meet is no jump."""
    before, after = np.hstack([np.empty((2, 0)), *_each_switch([expression], values, end)])
    size = np.fmax.reduce(np.abs(sampled(expression, values, np.linspace(0, end, 1001))))
    jumps = np.abs(sampled(expression, values, after) - sampled(expression, values, before)) > 1e-7 * size
    return float(after[jumps].min()) if jumps.any() else None


def with_jumps_at(expression: Expr, time: Expr, states: set[Expr]) -> Expr:
    """With `time` for t in each largest part that holds a jump and none of `states`."""
    if not (expression.has(TIME) and expression.has(Test, Floor)):
        return expression
    if expression.free_symbols.isdisjoint(states):
        return expression.xreplace({TIME: time})
    return expression.func(*(with_jumps_at(part, time, states) for part in expression.args))
