"""Everything that a reader of a simulation must be warned of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stochpop.analysis.simulation.extinction import threshold_warnings
from stochpop.analysis.simulation.setup import settings_of
from stochpop.engine.deterministic import Solution, swings_between_saves
from stochpop.engine.grid import round_down
from stochpop.engine.plan import Plan
from stochpop.model.core import Model
from stochpop.model.positivity import held_by_choice
from stochpop.report.base import ReportWarning
from stochpop.report.simulation import Simulation, State, StepCheck

ROUGH_SOLUTION = 1e-3  # relative error of the noise-free curve that could show in a plot
NEGLIGIBLE = 0.01  # of the state's largest value
DOMINANT_SHARE, DOMINANT_PATHS = 0.25, 100  # one path in so many that supplies so much of the mean


def step_warnings(check: StepCheck, dt: float) -> Iterator[ReportWarning]:
    if check.verdict == "ok":
        return
    what = f"the {check.statistic}" + (f" of {check.state}" if check.state else "")
    effect = f"it does not resolve {what}"
    if check.bias is not None:
        effect = f"it biases {what} at t = {check.time:g} by about {check.bias:+.2g}"
    message = f"The step dt = {dt:.4g} is too coarse: {effect}. Use dt: {check.suggested_dt:g}."
    yield ReportWarning(code="too_coarse", message=message)


def _is_heavy_tailed(final: np.ndarray, state: State) -> bool:
    """A state that dies out without noise too has a mean near 0, however rough its last digits are."""
    sizes, plain = np.abs(final[np.isfinite(final)]), np.abs(np.array(state.deterministic, float))
    if (
        len(sizes) < DOMINANT_PATHS
        or not sizes.any()
        or max(plain[-1], sizes.mean()) < NEGLIGIBLE * plain.max()
    ):
        return False
    return bool((sizes / sizes.max()).sum() < 1 / DOMINANT_SHARE)


def _path_warnings(model: Model, plan: Plan, result: Simulation, kept: np.ndarray) -> Iterator[ReportWarning]:
    if (paths := result.paths).failed:
        message = (
            f"{paths.failed:,} of {paths.requested:,} paths overflowed or lost their value, the first at "
            f"t = {paths.first_failure:.4g}. From then on the statistics describe the other paths only. "
            "The solution may blow up, a function may have left its domain, or the step may be too coarse."
        )
        yield ReportWarning(code="paths_failed", message=message)
    for i, (name, state) in enumerate(result.states.items()):
        if plan.natural[i] is not plan.domains[i] and (state.lowest or 0) < 0:
            message = f"{name} went down to {state.lowest:.3g}, which its equation forbids. Use scheme: auto."
            yield ReportWarning(code="went_negative", message=message)
        if _is_heavy_tailed(kept[-1, i], state):
            message = (
                f"At the end a few rare paths make up the mean of {name}, so its mean, sd and standard "
                "error may be far too low. The quantiles are sound."
            )
            yield ReportWarning(code="heavy_tail", message=message)
    for name in held_by_choice(model, plan.grid.t_end) if plan.scheme == "positive" else ():
        message = f"{name} is held at or above 0 by 'positive:', though its equation is not proved to do so."
        yield ReportWarning(code="forced_positive", message=message)


def _solution_warnings(solution: Solution) -> Iterator[ReportWarning]:
    if solution.blow_up is not None:
        message = f"Without noise the solution blows up, or loses its value, at t = {solution.blow_up:.4g}."
        yield ReportWarning(code="blow_up", message=message)
    elif solution.error > ROUGH_SOLUTION:
        message = (
            f"The noise-free curve still changes by {solution.error:.1%} when its step is halved. "
            "It may be chaotic: trust its character, not its values."
        )
        yield ReportWarning(code="deterministic_inexact", message=message)


def _aliasing_warnings(plan: Plan, solution: Solution) -> Iterator[ReportWarning]:
    if swings_between_saves(plan, solution):
        gap = float(plan.grid.times[1])
        message = (
            f"The solution oscillates between the saved times, which are {gap:g} apart, so the plots show a "
            f"false period. Set simulate.save_every, for example to {round_down(gap / 10):g}."
        )
        yield ReportWarning(code="saved_too_rarely", message=message)


def warnings(
    model: Model, plan: Plan, result: Simulation, kept: np.ndarray, solution: Solution
) -> list[ReportWarning]:
    settings = settings_of(model)
    found = [
        *_solution_warnings(solution),
        *_path_warnings(model, plan, result, kept),
        *threshold_warnings(plan),
    ]
    if settings.save_every is None:
        found += _aliasing_warnings(plan, solution)
    found += step_warnings(result.step_check, result.dt)
    drifting = [name for name, run in result.long_run.items() if run.drifting]
    if drifting and not settings.transient:
        message = (
            f"The distribution of {', '.join(drifting)} is still drifting after t = {plan.burn_in:g}, so the "
            "time average and histogram are not stationary. Run longer, or set simulate.transient: true."
        )
        found.append(ReportWarning(code="still_drifting", message=message))
    return found
