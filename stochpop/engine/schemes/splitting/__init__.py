"""The default scheme, of weak order 2: half a step of drift, a step of noise, and half a step of drift.

This is the splitting of Strang (1968), applied to the Itô generator. Each part moves the states along the
equation's own terms, so a conserved sum holds to rounding; and each stays within the states' barriers.
Where a path needs it, a part takes shorter steps for that path alone.
"""

from __future__ import annotations

from stochpop.engine.codegen.stages import Branch, Stages, internal, stage
from stochpop.engine.schemes.splitting import delays, drift, noise, scaling
from stochpop.engine.schemes.splitting.variables import DRAWS, KEY, OWN_STEP, present
from stochpop.engine.symbols import STEP
from stochpop.engine.system import Step, System
from stochpop.expression.functions import TIME, Equal, Expr, Less
from stochpop.model.dynamics import Equations

SHARED_STATES = 4  # from so many on, both halves of the drift run the same code, which compiles sooner


def splitting(system: System) -> Step:
    """Functions of t are read in the middle of each part, and so never at a jump on a step's edge."""
    states = system.dynamics.states

    def during(middle: Expr, delayed: dict[Expr, Expr]) -> Equations:
        rule = {TIME: TIME + middle * STEP} | delayed | {x: present(i) for i, x in enumerate(states)}
        return system.equations.mapped(lambda formula: formula.xreplace(rule))

    kicks, variates = noise.stages(system, during(delays.HALF, delays.in_turn(system)))
    first, second = (during(middle, {}).drift for middle in (delays.HALF / 2, 3 * delays.HALF / 2))
    between = (delays.at_end(system), *kicks, delays.with_noise(system))
    parts: Stages = (*drift.half_step(system, first), *between, *drift.half_step(system, second))
    if first == second and len(states) >= SHARED_STATES:
        half = internal("half")
        each = (*drift.half_step(system, first), Branch(Equal(half, 0), between), stage((half, half + 1)))
        parts = (stage((half, 0)), Branch(Less(half, 2), each, repeat=True))
    start = stage(*((present(i), x) for i, x in enumerate(states)))
    stages = (*scaling.reading(system), delays.at_start(system), start, *parts, *scaling.storing(system))
    return Step(stages, (OWN_STEP, KEY, DRAWS), variates)
