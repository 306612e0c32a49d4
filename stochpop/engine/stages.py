"""One time step, written as symbolic assignments. Schemes and measures produce these; the kernel runs them.

A name that starts with '#' cannot be typed by a user, so it never collides with a model's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp

from stochpop.expression.functions import TIME, Expr, Test


def own(name: str, *indices: object) -> Expr:
    return sp.Symbol(".".join([f"#{name}", *map(str, indices)]))


# Constants, which the caller supplies.
STEP, STEPS, BURN_IN, NOT_A_NUMBER = own("step"), own("steps"), own("burn_in"), own("nan")
# The same for every path, and set by the kernel: the step's number, and for a saved time that falls
# inside a step, how far before its end it lies, as a fraction.
INDEX, SAVE_OFFSET = own("index"), own("save_offset")
END_OF_STEP = (INDEX + 1) * STEP


def normal(noise: int) -> Expr:
    return own("normal", noise)


def lookup(delayed: int) -> tuple[Expr, Expr, Expr]:
    """The stored values on either side of a delayed time, and the weight of the later one."""
    return own("earlier", delayed), own("later", delayed), own("weight", delayed)


class ExpModerate(sp.Function):
    """exp, for an argument known to lie within ±700."""

    operation = "exp_moderate"


class Uniform(sp.Function):
    """Uniform(key, n): variate number n of the stream that `key` names."""

    operation = "uniform"


class NormalTail(sp.Function):
    """erfc, left alone by sympy."""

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


@dataclass(frozen=True)
class Lag:
    """A delayed read of the row `source`; before t = 0 it gives `history`, in that row's encoding."""

    source: Expr
    length: Expr
    history: Expr


@dataclass(frozen=True)
class Recipe:
    """Everything that shapes a kernel."""

    rows: tuple[Expr, ...]  # the variables that each path keeps from step to step
    noises: int
    lags: tuple[Lag, ...]
    step: tuple[Stage, ...]
    save: tuple[Stage, ...] = ()  # runs at saved times, and assigns `saved`
    saved: tuple[Expr, ...] = ()

    @property
    def remembered(self) -> tuple[Expr, ...]:
        return tuple(dict.fromkeys(lag.source for lag in self.lags))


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
            return self.taken.setdefault(expression, own(self.prefix, len(self.taken)))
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


@dataclass(frozen=True)
class Hoisted:
    """A recipe in three tiers: once per run, once per step, and once per path and step."""

    recipe: Recipe
    constants: tuple[tuple[Expr, Expr], ...]
    per_step: tuple[tuple[Expr, Expr], ...]


def hoist(recipe: Recipe) -> Hoisted:
    lookups = [lookup(k) for k in range(len(recipe.lags))]
    per_path = {*recipe.rows, *map(normal, range(recipe.noises)), *(s for pair in lookups for s in pair[:2])}
    per_path |= {target for s in (*recipe.step, *recipe.save) for target, _ in s.assignments}
    timed = {TIME, INDEX, SAVE_OFFSET, *(weight for *_, weight in lookups)}
    constants = Hoister("constant", per_path | timed)
    step, save = constants.stages(recipe.step), constants.stages(recipe.save)
    lags = tuple(Lag(lag.source, constants(lag.length / STEP), constants(lag.history)) for lag in recipe.lags)
    per_step = Hoister("timed", per_path)
    return Hoisted(
        Recipe(recipe.rows, recipe.noises, lags, per_step.stages(step), save, recipe.saved),
        tuple((name, value) for value, name in constants.taken.items()),
        tuple((name, value) for value, name in per_step.taken.items()),
    )
