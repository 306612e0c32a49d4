"""Paths that overflow or lose their value."""

from __future__ import annotations

import sys

import sympy as sp

from stochpop.engine.codegen.stages import Stage, internal, stage
from stochpop.engine.symbols import (
    INDEX,
    NOT_A_NUMBER,
    next_state,
)
from stochpop.expression.functions import (
    AtMost,
    Least,
    Magnitude,
    Not,
)

FAILED_IN = internal("failed_in")  # the index of the step, or infinity


def failure_stage(count: int) -> Stage:
    """A path that overflows or turns NaN is NaN in every state from then on."""
    finite = AtMost(Magnitude(sp.Add(*map(next_state, range(count)))), sys.float_info.max)
    lost = [(next_state(i), NOT_A_NUMBER) for i in range(count)]
    return stage((FAILED_IN, Least(FAILED_IN, INDEX)), *lost, when=Not(finite))
