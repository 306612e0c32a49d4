"""Euler-Maruyama:  x' = x + f h + Σ_j g_j ΔW_j.  Strong order 1/2, weak order 1."""

from stochpop.engine.stages import STEP, stage
from stochpop.engine.system import Step, System, following, shock
from stochpop.expression.functions import Expr


def euler_update(system: System, i: int) -> Expr:
    return system.dynamics.states[i] + system.equations.drift[i] * STEP + shock(system.noise(i))


def euler(system: System) -> Step:
    return Step((stage(*((following(i), euler_update(system, i)) for i in range(len(system.domains)))),))
