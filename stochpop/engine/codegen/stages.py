"""Straight-line code as symbolic assignments, and the hoisting of what does not change between runs of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp

from stochpop.expression.functions import Expr, Test


def internal(name: str, *indices: object) -> Expr:
    """A symbol of our own. It starts with '#', which a user cannot type, so it collides with no model's."""
    return sp.Symbol(".".join([f"#{name}", *map(str, indices)]))


class ExpModerate(sp.Function):
    """exp, for an argument known to lie within ±700."""

    operation = "exp_moderate"


class Uniform(sp.Function):
    """Uniform(key, n): variate number n of the stream that `key` names."""

    operation = "uniform"


class Erfc(sp.Function):
    """The complementary error function, which sympy would otherwise try to simplify."""

    operation = "erfc"


@dataclass(frozen=True)
class Stage:
    """Assignments, in order. With `when`, they touch only the paths for which it holds, and cost nothing
    while it holds for none. With `repeat`, they run until it holds for none."""

    assignments: tuple[tuple[Expr, Expr], ...]
    when: Expr | None = None
    repeat: bool = False


def stage(*assignments: tuple[Expr, Expr], when: Expr | None = None, repeat: bool = False) -> Stage:
    return Stage(tuple((target, sp.S(value)) for target, value in assignments), when, repeat)


@dataclass
class Hoister:
    """Takes out of an expression its largest parts that hold none of `inner`, and names them."""

    prefix: str
    inner: set[Expr]
    taken: dict[Expr, Expr] = field(default_factory=dict)

    def is_outer(self, expression: Expr) -> bool:
        return self.inner.isdisjoint(expression.free_symbols)

    def __call__(self, expression: Expr) -> Expr:
        if expression.is_Rational or expression in self.inner:
            return expression
        if self.is_outer(expression) and not isinstance(expression, Test):
            return self.taken.setdefault(expression, internal(self.prefix, len(self.taken)))
        parts: Sequence[Expr] = expression.args
        if expression.is_Add or expression.is_Mul:
            outer = expression.func(*(part for part in parts if self.is_outer(part)))
            parts = [outer, *(part for part in parts if not self.is_outer(part))]
            # Sums stay unexpanded: sympy would spread a number over them, which costs multiplications.
            parts = [self(part) for part in parts if part != expression.func.identity]
            return expression.func(*parts, evaluate=False)
        return expression.func(*map(self, parts), evaluate=False)

    def stages(self, stages: Sequence[Stage]) -> tuple[Stage, ...]:
        return tuple(
            Stage(
                tuple((target, self(value)) for target, value in s.assignments),
                None if s.when is None else self(s.when),
                s.repeat,
            )
            for s in stages
        )
