"""The noise-free solution, by the midpoint rule, with the step halved until the result stands still."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochpop import limits
from stochpop.engine.assembly import deterministic_spec
from stochpop.engine.batch import Batch, Launch
from stochpop.engine.control import Control
from stochpop.engine.plan import Plan
from stochpop.engine.statistics.failure import FAILED_IN
from stochpop.engine.symbols import stored
from stochpop.engine.workers import interruptibly

TOLERANCE = 1e-7  # relative to each state's largest value
FEWEST_STEPS, DENSE_TIMES = 2**14, 10_007
MOST_STEPS = 2**22  # a tenth of a second; only chaos or a discontinuous drift gets this far


@dataclass(frozen=True)
class Solution:
    values: np.ndarray  # [time][state]; NaN after a blow-up
    error: float  # relative, estimated from the last halving
    blow_up: float | None
    steps: int


def _solve(plan: Plan, steps: int, control: Control) -> tuple[np.ndarray, float]:
    """The states at the saved times, and the time at which the solution failed, or infinity."""
    grid, size = plan.grid.with_steps(steps), len(plan.start)
    spec = deterministic_spec(plan.dynamics, plan.natural, plan.history)
    start = {stored(i): value for i, value in enumerate(plan.start)}
    if plan.dynamics.switches:
        start[stored(size + plan.regime.number)] = 1.0
    batch = Batch(Launch(spec, plan.values, grid.step, plan.longest_lag, width=1), 0, 1, start)
    kept = batch.advance(steps, control, grid.schedule(), keep=1).kept
    return kept[:, :size, 0], float(batch[FAILED_IN][0] + 1) * grid.step


def refined_solution(plan: Plan, tolerance: float, control: Control) -> Solution:
    steps = plan.grid.steps * 2 ** max(1, math.ceil(math.log2(FEWEST_STEPS / plan.grid.steps)))
    coarse, _ = _solve(plan, steps, control)
    while True:
        steps *= 2
        fine, failure = _solve(plan, steps, control)
        with np.errstate(invalid="ignore", over="ignore"):
            largest = np.fmax.reduce(np.abs(fine), axis=0) + 1e-300
            error = float(np.fmax.reduce(np.abs(fine - coarse) / largest, axis=None)) / 3
        settled = error <= tolerance and not np.isnan([coarse, fine]).any()
        if settled or steps >= min(MOST_STEPS, limits.STEPS):
            return Solution(fine, error, failure if math.isfinite(failure) else None, steps)
        coarse = fine


def solve_deterministic(plan: Plan) -> Solution:
    return interruptibly(partial(refined_solution, plan, TOLERANCE))


def swings_between_saves(plan: Plan, solution: Solution) -> bool:
    """Whether the solution oscillates faster than the saved times can show."""
    if len(plan.grid.times) > DENSE_TIMES // 4 or solution.blow_up is not None:
        return False
    dense = replace(plan, grid=replace(plan.grid, times=np.linspace(0, plan.grid.t_end, DENSE_TIMES)))
    values, _ = interruptibly(partial(_solve, dense, solution.steps // 2))
    with np.errstate(invalid="ignore", over="ignore"):
        true, shown = (np.abs(np.diff(each, axis=0)).sum(axis=0) for each in (values, solution.values))
        return bool(
            ((true > 1.5 * shown) & (true > 10 * np.ptp(values, axis=0) + np.abs(values).max(axis=0))).any()
        )
