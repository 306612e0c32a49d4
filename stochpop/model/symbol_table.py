"""The names that a case was given, and the constants, delayed values and noises that its formulas hold."""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy as sp

from stochpop.errors import Place
from stochpop.expression.functions import Expr
from stochpop.model.constants import Constant, Implicit
from stochpop.model.dynamics import Delayed

Written = float | str | list


@dataclass(frozen=True)
class Entry:
    """A parameter, delay, intensity or definition, as written."""

    written: Written
    place: Place | None
    arguments: tuple[str, ...] | None = None  # of a function
    regime: str = ""


@dataclass(frozen=True)
class Doubt:
    """Something that was read, and may have been meant otherwise."""

    place: Place | None
    message: str


@dataclass
class SymbolTable:
    """What the scopes of one case have met so far. Each regime has a scope; all share this."""

    constants: dict[Expr, Constant] = field(default_factory=dict)
    delayed: dict[Expr, Delayed] = field(default_factory=dict)
    lag_places: dict[Expr, Place | None] = field(default_factory=dict)
    noises: set[Expr] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    work: int = 0
    noise_spellings: dict[str, str] = field(default_factory=dict)  # the first of each noise
    circles: list[Place | None] = field(default_factory=list)  # where ∘ dW was met
    uncircled: dict[tuple[Place | None, str, int], Expr] = field(default_factory=dict)  # and each other dW
    doubts: dict[Doubt, None] = field(default_factory=dict)

    def declare(self, name: str, formula: float | Expr | Implicit, place: Place | None) -> Expr:
        while (symbol := sp.Symbol(name)) in self.constants and self.constants[symbol].formula != formula:
            name += "'"
        self.constants.setdefault(symbol, Constant(formula, place))
        return symbol
