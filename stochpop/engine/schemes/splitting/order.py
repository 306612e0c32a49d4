"""When the splitting has weak order 1 only."""

from __future__ import annotations

from collections.abc import Iterable

from stochpop.engine.codegen.stages import symbols_in
from stochpop.engine.schemes.splitting.flows import Separate
from stochpop.engine.schemes.splitting.noise import flows_of
from stochpop.engine.schemes.splitting.variables import present
from stochpop.engine.system import System
from stochpop.expression.functions import Expr, Floor, Test
from stochpop.model.barriers import vanishes_at


def _held_against_noise(system: System) -> list[int]:
    """The states whose own noise would carry them over a barrier, were they not held."""
    return [
        i
        for i, x in enumerate(system.dynamics.states)
        if not all(
            vanishes_at(g, x, level)
            for g in system.noise(i)
            if g != 0
            for level, _ in system.barriers[i].sides
        )
    ]


def jumping_with(formulas: Iterable[Expr], system: System) -> Expr | None:
    """A state, or a delayed value, with which one of the formulas jumps."""
    varying = {*system.dynamics.states, *(d.symbol for d in system.dynamics.delayed)}
    parts = (part for formula in formulas for part in formula.atoms(Test, Floor))
    return min((s for part in parts for s in symbols_in(part) & varying), key=str, default=None)


def why_order_one(system: System) -> str | None:
    dynamics = system.dynamics
    if jumping := jumping_with(system.equations.formulas, system):
        return f"a term jumps with {jumping}"
    if held := _held_against_noise(system):
        return f"the noise of {dynamics.states[held[0]]} does not vanish at its bound"
    rule = {x: present(i) for i, x in enumerate(dynamics.states)}
    flows = flows_of(system, system.equations.mapped(lambda formula: formula.xreplace(rule)))
    if any(isinstance(flow, Separate) for flow in flows):
        return "one noise drives different roots of the states"
    return None
