"""Settles how a case is run: its step, its number of paths, and the evidence that these will do."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochpop.analysis.simulation import first_guess
from stochpop.analysis.simulation.accuracy import duration, size_for
from stochpop.analysis.simulation.bias import Bias, Demand
from stochpop.analysis.simulation.rates import (
    fastest_decay,
    fastest_slow_rate,
    resolving_step,
    sample_of,
    start_of,
)
from stochpop.analysis.simulation.setup import Planner
from stochpop.analysis.simulation.step_check import (
    CHECK_WORK,
    PATHS_FAILED,
    USUAL_PATHS,
    SPARE,
    Evidence,
    search,
    shortest_chosen,
    verify,
)
from stochpop.engine.deterministic import (
    ANSWER,
    ROUGH,
    Precision,
    Solution,
    noise_free,
    one_path,
    refined_solution,
)
from stochpop.engine.grid import round_down
from stochpop.engine.plan import Plan
from stochpop.engine.workers import Inline, Job, Result, Workers, interruptibly
from stochpop.errors import InputError
from stochpop.model.core import Model
from stochpop.report.simulation import StepCheck

NOMINAL_PATHS = 100  # a handful of paths has a vast sampling error, yet each should be accurate
STIFF = 30.0  # the fastest decay times the step, beyond which implicit steps cost less than explicit ones
STIFF_ALONE = 1e3  # the same for one path to many digits, where the higher order of explicit steps counts
STIFF_STATES = 16  # the implicit step's code grows as their cube
FIRST_STEPS = 2**16  # at most, where only the start speaks for so short a step
CHEAP_STEPS = 2**11  # a first try with so few costs little, and shows where the paths go
LONGER = 32, 6  # times a given step: the range in which evidence for it is sought first
FEWEST_STEPS = 50  # of a chosen step, however few times are saved
UNUSUAL_START = 16  # its rates over those of later states
SLOW_CHANGE = 0.25  # a slow rate times the step
SOLVED = 1e-6
FAST_NOISE = (
    "a fast state has noise of its own, which this step does not resolve. Its sd and quantiles are too narrow, "
    "and a mean holds only if it depends linearly on that state. A dt below its time scale resolves it"
)
Notify = Callable[[str], None]


@dataclass(frozen=True)
class Settled:
    plan: Plan
    paths: int
    check: StepCheck
    solution: Solution | None = None  # of a model without noise, which needs no paths

    def check_after(self, failed: int) -> StepCheck:
        """The run itself may lose paths where its check lost none."""
        if not failed or self.check.verdict != "ok":
            return self.check
        return StepCheck(
            verdict="unverified",
            statistic="share of failed paths",
            paths=self.check.paths,
            reason=PATHS_FAILED,
        )


@dataclass
class Settler:
    planner: Planner
    workers: Workers
    paired: bool = False  # whether the paths are to come in antithetic pairs

    def _alone(self, job: Job[Result]) -> Result:
        return job(self.workers.control) if isinstance(self.workers, Inline) else interruptibly(job)

    def _dividing(self, dt: float) -> float:
        """The longest step up to `dt` that divides the time between saves, in pairs if it is shorter."""
        count = math.ceil(self.planner.gap / dt * (1 - 1e-9))
        return self.planner.gap / (count + count % 2 * (count > 1))

    @cached_property
    def _first(self) -> Plan:
        return self.planner(self._dividing(self.planner.model.horizon / FEWEST_STEPS), through_saves=True)

    @cached_property
    def _visited(self) -> tuple[np.ndarray, np.ndarray]:
        """States on a rough solution without noise."""
        first, size = self._first, len(self._first.start)
        dt = max(
            resolving_step(first, *start_of(first), with_noise=False).step, first.grid.t_end / FIRST_STEPS
        )
        plan = self.planner(self._dividing(min(dt, first.grid.step)), through_saves=True)
        plain = replace(noise_free(plan), tolerance=ROUGH.first_tolerance)
        stiff = size <= STIFF_STATES and fastest_decay(first, *start_of(first)) * plan.grid.step > STIFF_ALONE
        path = self._alone(lambda control: one_path(plain.implicit(stiff), control))
        if path.statistics.failed and not stiff and size <= STIFF_STATES:
            path = self._alone(lambda control: one_path(plain.implicit(True), control))
        return sample_of(plan.grid.times, path.kept, size)

    @cached_property
    def _decay(self) -> float:
        return fastest_decay(self._first, *self._visited) if len(self._first.start) <= STIFF_STATES else 0.0

    @cached_property
    def _opening(self) -> float | None:
        """A start far from the usual states may have rates that soon pass. The first steps then serve it."""
        first = self._first
        if not (first.splits and first.levels):
            return None
        at_start = resolving_step(first, *start_of(first)).step
        later = min(resolving_step(first, *self._visited).step, first.grid.step)
        return max(at_start, first.grid.t_end * 1e-10) if at_start * UNUSUAL_START < later else None

    def _longest(self, with_noise: bool) -> float:
        """The step at which the search begins."""
        first = self._first
        dt = resolving_step(first, *self._visited, with_noise=False).step
        at_start = max(
            resolving_step(first, *start_of(first), with_noise).step, first.grid.t_end / FIRST_STEPS
        )
        if (first.levels or first.dynamics.delayed) and not self._opening:
            dt = min(dt, at_start)
        if with_noise:  # The paths may stay far from the solution without noise.
            on_curve = resolving_step(first, *self._visited).step
            dt = min(dt, max(on_curve, min(at_start, first.grid.t_end / CHEAP_STEPS))) / SPARE
        return min(max(dt, shortest_chosen(first)), first.grid.step)

    def _for_means_alone(self) -> float | None:
        """A step for the slow states, where the noise of a fast one would need more steps than can be taken."""
        first = self._first
        steps = first.grid.t_end / resolving_step(first, *self._visited).step
        if not self._decay or steps * len(first.start) * USUAL_PATHS <= CHECK_WORK:
            return None
        slow = fastest_slow_rate(first, *self._visited)
        return None if slow is None else min(self._longest(with_noise=False), SLOW_CHANGE / max(slow, 1e-300))

    def at(self, dt: float, through_saves: bool = False) -> Plan:
        plan = replace(self.planner(dt, through_saves, self._opening), paired=self.paired)
        return plan.implicit(self._decay * plan.grid.step > STIFF) if plan.splits else plan

    def _rounded(self, dt: float) -> Plan:
        return (
            self.at(self._dividing(dt), through_saves=True) if self._first.splits else self.at(round_down(dt))
        )

    def solution(self, plan: Plan, precision: Precision) -> Solution:
        """The solution without noise, at the saved times of `plan`."""
        if plan.splits:
            dt = min(self._longest(with_noise=False), self.planner.settings.dt or math.inf)
            plan = replace(plan, tolerance=self._first.tolerance).on(plan.grid, dt)
            plan = plan.implicit(self._decay * dt > STIFF_ALONE)
        return self._alone(lambda control: refined_solution(plan, precision, control))

    def _solved(self) -> Settled:
        settings = self.planner.settings
        solution = self.solution(self.planner(settings.dt) if settings.dt else self._first, ANSWER)
        is_solved = solution.error <= SOLVED and solution.blow_up is None
        reason = f"it still changes by {solution.error:.1g} of its value when the step is halved"
        check = StepCheck(
            verdict="ok" if is_solved else "unverified",
            statistic="solution",
            bias=solution.error,
            tolerance=SOLVED,
            paths=1,
            reason=None if is_solved else reason if solution.blow_up is None else "the solution fails",
        )
        return Settled(solution.plan, settings.paths, check, solution)

    def _suggestion(self, evidence: Evidence, demand: Demand) -> float | None:
        """A round step that passes, or else the shortest that was tried."""
        if evidence.verdict != "too_coarse":
            return None
        dt = round_down(evidence.plan.grid.step / max(evidence.cut, 2))
        if dt <= 8 * shortest_chosen(evidence.plan):
            return dt
        try:
            found = search(lambda dt: self.at(round_down(dt)), dt, demand, self.workers, polish=False)
        except InputError:
            return dt
        return round_down(found.plan.grid.step * 1.01)

    def _longer_than(self, dt: float) -> Iterator[Plan]:
        """Steps at which a given one is cheaper to verify."""
        step = min(self._longest(with_noise=True), LONGER[0] * dt) if self._first.splits else 0.0
        while step >= LONGER[1] * dt:
            yield self._rounded(step)
            step /= 4

    def _evidence(self, demand: Demand, dt: float | None) -> tuple[Evidence, float | None]:
        if dt:
            evidence = verify(self.at(dt), demand, self.workers, self._longer_than(dt))
            return evidence, self._suggestion(evidence, demand)
        if self._first.splits and (dt := self._for_means_alone()):
            evidence = search(self._rounded, dt, replace(demand, spread=False), self.workers, polish=True)
            return replace(evidence, verdict="unverified", bias=Bias(1.0, "sd"), reason=FAST_NOISE), None
        if self._first.splits:
            dt = self._longest(with_noise=True)
        else:
            dt = first_guess.first_step(self.planner, self.planner.settings.paths, self.workers)
        evidence = search(
            self._rounded, dt, demand, self.workers, polish=self._first.splits and not demand.accuracy
        )
        return evidence, round_down(
            evidence.plan.grid.step / max(evidence.cut, 2)
        ) if evidence.verdict == "too_coarse" else None

    def settle(self, reported: Demand, dt: float | None = None, notify: Notify | None = None) -> Settled:
        """`reported` says which statistics count. `dt` stands in for a step that the file leaves out."""
        settings, place = self.planner.settings, self.planner.model.case.place("simulate", "accuracy")
        if self._first.splits and not self._first.has_chance:
            return self._solved()
        dt, paths, size = settings.dt or dt, settings.paths, None
        if settings.accuracy and "paths" not in settings.model_fields_set:
            pilot = (
                self.at(dt)
                if dt
                else self._rounded(self._longest(True) if self._first.splits else self._first.grid.step / 5)
            )
            size = size_for(pilot, settings.accuracy, self.workers, place)
            paths, self.paired = size.paths, size.paired
        demand = replace(reported, paths=max(paths, NOMINAL_PATHS), accuracy=settings.accuracy)
        evidence, suggested = self._evidence(demand, dt)
        plan = evidence.plan
        if size and settings.accuracy:
            if plan.grid.steps > 2 * pilot.grid.steps:
                size = size_for(plan, settings.accuracy, self.workers, place)
            plan, paths = replace(plan, paired=size.paired), size.paths
            if notify:
                seconds = size.seconds_per_step * paths * plan.grid.steps
                notify(
                    f"An accuracy of {settings.accuracy:g} takes {paths:,} paths of {plan.grid.steps:,} steps: "
                    f"{duration(seconds)}."
                )
        return Settled(plan, paths, evidence.check(suggested))


def settler_for(model: Model, workers: Workers) -> Settler:
    return Settler(Planner(model), workers)
