"""Symbolic stages to kernel code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from stochpop.engine.codegen import elementary
from stochpop.engine.codegen.generators import counted_uniform
from stochpop.engine.codegen.lanes import BOOL, Cell, Code, Lanes
from stochpop.engine.codegen.stages import Stage
from stochpop.expression.arithmetic import FUNCTIONS
from stochpop.expression.evaluation import ARITHMETIC, Backend, lower
from stochpop.expression.functions import Expr


def _flag(x: Lanes) -> Lanes:
    """A test that sympy has decided arrives as the number 0 or 1."""
    return x if x.element == BOOL else x > 0


def _logic(combine: Callable[[Lanes, Lanes], Lanes]) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: combine(_flag(a), _flag(b))


def lane_backend(code: Code) -> Backend:
    def function(name: str, *arguments: Lanes) -> Lanes:
        if name in elementary.VECTORISED and any(argument.is_vector for argument in arguments):
            return elementary.VECTORISED[name](*arguments)
        return code.library(name, *arguments)

    return {
        **ARITHMETIC,
        **{name: partial(function, name) for name in (*FUNCTIONS, "erfc")},
        "power": partial(function, "pow"),
        "number": code.lift,
        "square": lambda x: x * x,
        "sqrt": partial(code.intrinsic, "sqrt"),
        "floor": partial(code.intrinsic, "floor"),
        "abs": elementary.magnitude,
        "exp_moderate": elementary.exp_moderate,
        "uniform": counted_uniform,
        "min": Lanes.at_most,
        "max": Lanes.at_least,
        "where": lambda test, a, b: _flag(test).where(a, b),
        "less": operator.lt,
        "at_most": operator.le,
        "equal": lambda a, b: a.equals(b),
        "both": _logic(operator.and_),
        "either": _logic(operator.or_),
        "negation": lambda test: ~_flag(test),
    }


class Frame:
    """The variables of one vector of paths, while its stages are written.

    `cells` are the places in memory of those that can be assigned. `known` holds every value that has been
    computed and is still valid, so that a common subexpression is emitted once.
    """

    def __init__(self, code: Code, fixed: Mapping[Expr, Lanes], cells: Mapping[Expr, Cell]) -> None:
        self.code, self.backend = code, lane_backend(code)
        self.known, self.cells = dict(fixed), dict(cells)

    def value(self, expression: Expr) -> Lanes:
        for symbol in sorted(expression.free_symbols - self.known.keys(), key=str):
            self.known[symbol] = self.cells[symbol].get()
        return lower(expression, self.known, self.backend)

    def forget(self, symbols: Iterable[Expr]) -> None:
        if stale := {symbol for symbol in symbols if symbol in self.known}:
            self.known = {e: value for e, value in self.known.items() if stale.isdisjoint(e.free_symbols)}

    def assign(self, stage: Stage, mask: Lanes | None) -> None:
        existing = set(self.cells)
        for target, expression in stage.assignments:
            value = self.value(expression)
            if mask is not None and target in existing:
                value = mask.where(value, self.value(target))
            value = self.code.lift(value, vector=True)
            if target in self.cells:
                self.cells[target].set(value)
            else:
                self.cells[target] = self.code.variable(value)
            self.forget([target])
            self.known[target] = value.wrap(value.value)  # a named value is rounded once, never fused

    def run(self, stages: Iterable[Stage]) -> None:
        for stage in stages:
            if stage.when is None:
                self.assign(stage, None)
                continue
            targets, cells = [target for target, _ in stage.assignments], dict(self.cells)
            if stage.repeat:
                self.forget(targets)
                outside = dict(self.known)
                with self.code.as_long_as(partial(self.value, stage.when)):
                    self.assign(stage, self.value(stage.when))
            else:
                mask = _flag(self.value(stage.when))
                outside = dict(self.known)
                with self.code.when(mask, likely=False):
                    self.assign(stage, mask)
            self.known, self.cells = outside, cells
            self.forget(targets)
