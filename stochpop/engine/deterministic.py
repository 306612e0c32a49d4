"""The noise-free solution, by the midpoint rule, with the step halved until the result stands still."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochpop import limits
from stochpop.engine.batch import Batch
from stochpop.engine.control import Control
from stochpop.engine.plan import Plan
from stochpop.engine.recipes import FAILED_IN, deterministic_recipe
from stochpop.engine.stages import NOT_A_NUMBER, STEP
from stochpop.engine.system import stored
from stochpop.engine.workers import Threads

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
    grid, recipe = (
        plan.grid.with_steps(steps),
        deterministic_recipe(plan.dynamics, plan.natural, plan.history),
    )
    values = {**plan.values, STEP: grid.step, NOT_A_NUMBER: math.nan}
    batch = Batch(recipe, values, 0, 0, 1, plan.longest_lag / grid.step, width=1)
    batch[FAILED_IN] = np.inf
    for i, value in enumerate(plan.start):
        batch[stored(i)] = value
    if plan.dynamics.switches:
        batch[stored(len(plan.start) + plan.first_regime)] = 1.0
    _, kept = batch.advance(0, steps, control, grid.schedule(), keep=1)
    return kept[:, : len(plan.start), 0], float(batch[FAILED_IN][0] + 1) * grid.step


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
    return next(iter(list(Threads().run([partial(refined_solution, plan, TOLERANCE)], "", 0))))


def swings_between_saves(plan: Plan, solution: Solution) -> bool:
    """Whether the solution oscillates faster than the saved times can show."""
    if len(plan.grid.times) > DENSE_TIMES // 4 or solution.blow_up is not None:
        return False
    dense = replace(plan, grid=replace(plan.grid, times=np.linspace(0, plan.grid.t_end, DENSE_TIMES)))
    (values, _), *_ = Threads().run([partial(_solve, dense, solution.steps // 2)], "", 0)
    with np.errstate(invalid="ignore", over="ignore"):
        true, shown = (np.abs(np.diff(each, axis=0)).sum(axis=0) for each in (values, solution.values))
        return bool(
            ((true > 1.5 * shown) & (true > 10 * np.ptp(values, axis=0) + np.abs(values).max(axis=0))).any()
        )
