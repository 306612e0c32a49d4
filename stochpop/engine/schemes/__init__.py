"""The schemes, by name.

A scheme is a function from a `System` (Itô drift and diffusion, in symbols) to a `Step`: stages that assign
`next_state(i)`, the next stored value of each state i. It may read the states and their delayed values by
their own symbols, the step length STEP, and `increment(j)`. It raises an InputError where it is not valid.
The splitting reads the stored states and their pasts itself, as it needs them at both ends of the step.
"""

from collections.abc import Callable

from stochpop.engine.schemes.euler import euler
from stochpop.engine.schemes.milstein import milstein
from stochpop.engine.schemes.positive import positive
from stochpop.engine.schemes.splitting import splitting
from stochpop.engine.system import Step, System

SPLITTING = "splitting"
SCHEMES: dict[str, Callable[[System], Step]] = {
    "euler": euler,
    "milstein": milstein,
    "positive": positive,
    SPLITTING: splitting,
}
