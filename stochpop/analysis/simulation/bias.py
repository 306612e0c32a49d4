"""The bias of each reported statistic, from the same Brownian paths at two steps.

Paths are taken in groups. Each statistic is computed for each group at both steps, and the scatter between
groups gives the standard error of its change, and its sampling error in the run itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from stochpop.analysis.simulation.passage_times import FEWEST_EVENTS
from stochpop.analysis.simulation.remaining import FEWEST_REMAINING, MOST_REMAINING, remaining
from stochpop.engine.ensemble import Ensemble, most_kept, run_ensemble
from stochpop.engine.grid import Grid
from stochpop.engine.plan import Plan
from stochpop.engine.step_limits import order_limit
from stochpop.engine.workers import Workers
from stochpop.floats import NEAR_INFINITY, NEAR_ZERO, ROUNDING, SMALLEST_UNIT

TOLERANCE = 0.01  # of a statistic's size, or of probability: about the width of a line in a plot
SAMPLING_ERRORS = 2.0  # or so many of the run's own standard errors, if that is more
AIM, AIM_ERRORS = 1e-4, 0.5  # the same two, for a step that is chosen where that is cheap
ROOM = 0.6  # of the tolerance: a clear bias beyond it is cheaper to cut than to bound with more paths
BIAS_SHARE = 0.5  # of `accuracy`
FLOOR = 1e-7  # of the largest size so far: a state that has fallen below it is judged beside it
CONFIDENCE, CLEAR = 0.95, 1 - 1e-4  # of the bound on each bias; and that one of many is really there
SQUARED_FLOOR = 1e-6
CHECKED_TIMES = 128
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
RISKS = "extinction risk", "upper threshold's risk"  # by whether the threshold is one to rise to
MEDIANS = "median time to the threshold", "median time to the upper threshold"
MEANS = "mean time to the threshold", "mean time to the upper threshold"
REMAINING = "mean before the threshold", "sd before the threshold"
Label = tuple[str, str | None]  # the statistic and its state


@dataclass(frozen=True)
class Demand:
    """What a run will report, and so what must be shown."""

    paths: int = 0
    accuracy: float | None = None
    course: bool = True  # means, sds and quantiles at each saved time
    long_run: bool = True
    risks: bool = True
    spread: bool = True  # False where the noise of a fast state is out of reach, and only means can be judged


@dataclass(frozen=True)
class Bias:
    """`excess` is some measure of it, over what is allowed."""

    excess: float
    statistic: str
    state: str | None = None
    time: float = math.nan
    value: float = math.nan
    stderr: float = math.nan
    sampling_error: float = math.nan
    tolerance: float = math.nan


@dataclass(frozen=True)
class Findings:
    """The worst statistic, by each of three measures."""

    possible: Bias  # the upper confidence bound, over the tolerance
    certain: Bias  # the part that is statistically clear, over the tolerance
    likely: float  # the estimate, where it is clear, over the aim
    failed: float  # the share of paths


def _thinned(times: np.ndarray) -> np.ndarray:
    if len(times) <= CHECKED_TIMES:
        return times
    last = len(times) - 1
    places = [0, *np.geomspace(1, last, CHECKED_TIMES // 4), *np.linspace(1, last, 3 * CHECKED_TIMES // 4)]
    return times[np.unique(np.rint(places).astype(int))]


def _sizes(mean: np.ndarray, sd: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Of a state at each time, and the floor under them. Passing through zero asks for no more digits."""
    size = np.fmax(np.abs(mean), sd)
    around = np.where(mean[1:] * mean[:-1] < 0, np.fmax(size[1:], size[:-1]), 0)
    size = np.fmax(size, np.fmax(np.append(around, 0), np.append(0, around)))
    floor = FLOOR * np.fmax(np.fmax.accumulate(size), least)
    return np.fmax(size, floor), floor


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A value for each group. Their mean is the ratio of the two means, and their scatter is its own."""
    share = below.mean(axis=2, keepdims=True)
    ratio = above.mean(axis=2, keepdims=True) / share
    return ratio + (above - ratio * below) / share


@dataclass
class Comparison:
    """The run `plan` beside the same at twice its step, or with `halving` at half its step."""

    plan: Plan
    demand: Demand
    halving: bool
    group: int  # paths in one, which must hold whole antithetic pairs
    paths: int = 0
    groups: dict[Label, list[np.ndarray]] = field(default_factory=dict)  # [coarse, fine][time][group]
    visited: np.ndarray = field(default_factory=lambda: np.empty(0))  # the first paths, as `Ensemble.kept`
    unit: np.ndarray = field(default_factory=lambda: np.empty(0))  # [time][state], so that squares fit
    failed: int = 0
    rival: Plan | None = None  # stands in for the other step: a rougher model on the same steps

    def __post_init__(self) -> None:
        plan = self.plan
        grid = plan.grid if self.halving or self.rival else Grid(plan.grid.mesh.coarsened(), plan.grid.times)
        interpolates = len(plan.grid.on_steps()) < len(plan.grid.times)
        grid = Grid(grid.mesh, _thinned(grid.times if interpolates else grid.on_steps()))
        coarse = replace(
            self.rival or plan, grid=grid, tolerance=plan.tolerance * (1 if self.halving or self.rival else 8)
        )
        self.coarse = replace(coarse, burn_in=coarse.burn_in_end)
        self.order = 1 if order_limit(self.coarse) or plan.method.stiff or interpolates or self.rival else 2
        # The bias is the change times `factor`. The bound allows for an order as low as 1.6 in place of 2.
        self.factor, self.cautious = (1.0, 1.0) if self.order == 1 else (1 / 3, 1 / 2)
        if any(watch.column >= len(plan.start) for watch in plan.levels) and not plan.has_only_jumps:
            self.cautious = 1 / (math.sqrt(2) - 1)  # order 1/2, should the output bend sharply within a step
        if self.halving:
            self.factor, self.cautious = self.factor + 1, self.cautious + 1

    @property
    def times(self) -> np.ndarray:
        return self.coarse.grid.times

    def _of_groups(self, run: Ensemble) -> Iterator[tuple[Label, np.ndarray]]:
        def grouped(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, values.shape[-1] // self.group, self.group)

        for i, name in self.plan.shown.items():
            values = grouped(run.kept[:, i] / self.unit[:, i, None])
            yield ("mean", name), values.mean(axis=2)
            yield ("sd", name), values.var(axis=2, ddof=1)
            ordered = np.sort(values, axis=2)
            yield from (
                ((f"{100 * q:g}% quantile", name), ordered[..., int(q * self.group)].copy())
                for q in QUANTILES
            )
            yield ("time average", name), grouped(run.kept_averages[i]).mean(axis=2)
            yield ("growth rate", name), grouped(run.kept_growth[i]).mean(axis=2)
        for dates, watch in zip(run.passages, self.plan.levels, strict=True):
            name, touched = self.plan.columns[watch.column], dates <= self.times[:, None] * (1 + ROUNDING)
            yield (RISKS[watch.upward], name), grouped(touched).mean(axis=2)
            yield (MEDIANS[watch.upward], name), np.median(grouped(dates), axis=2)
            yield (MEANS[watch.upward], name), grouped(np.minimum(dates, self.times[-1])).mean(axis=2)
        if self.plan.levels and self.demand.course:
            is_left = remaining(self.times, run.passages)
            yield ("remaining", None), grouped(is_left).mean(axis=2)
            for i, name in self.plan.shown.items():
                values = np.where(is_left, run.kept[:, i] / self.unit[:, i, None], 0)
                yield from (((REMAINING[k], name), grouped(values ** (k + 1)).mean(axis=2)) for k in (0, 1))

    def extend(self, paths: int, workers: Workers) -> None:
        """Runs more paths, until there are so many."""
        plans, most = (
            (
                self.coarse,
                replace(self.coarse, values=self.plan.values) if self.rival else self.coarse.at_half_step(),
            ),
            max(most_kept(self.coarse) // 4 // self.group, 1) * self.group,
        )
        while (count := min(paths - self.paths, most)) > 0:
            runs = [
                run_ensemble(plan, count, count, workers, "checking the step", self.paths) for plan in plans
            ]
            reported_run = runs[0 if self.halving else 1]
            if not self.paths:
                self.visited = reported_run.kept[..., : self.group].copy()
                self.unit = np.fmax.reduce(np.abs(reported_run.kept), axis=2, initial=SMALLEST_UNIT)
            with np.errstate(all="ignore"):
                for (label, coarse), (_, fine) in zip(*map(self._of_groups, runs), strict=True):
                    self.groups.setdefault(label, []).append(np.stack([coarse, fine]))
            self.paths, self.failed = self.paths + count, self.failed + reported_run.statistics.failed

    def _values(self, *label: str | None) -> np.ndarray:
        return np.concatenate(self.groups[label[0] or "", label[1]], axis=2)

    def _statistics(self) -> Iterator[tuple[Label, np.ndarray, np.ndarray | float, float | None]]:
        """Each one's values, its size, and the bias that `accuracy` allows."""
        demand, window = self.demand, self.plan.grid.t_end - self.coarse.burn_in
        allowed = demand.accuracy and BIAS_SHARE * demand.accuracy
        late = (self.times >= self.coarse.burn_in)[:, None]
        for i, name in self.plan.shown.items():
            unit, variances = self.unit[:, i, None], self._values("sd", name)
            means, sds = self._values("mean", name) * unit, np.sqrt(variances.mean(axis=2, keepdims=True))
            mean, sd = means[1].mean(axis=1), (sds[1] * unit)[:, 0]
            size, floor = _sizes(mean, sd, self.plan.least_sizes[i])
            if demand.course:
                yield ("mean", name), means, size, allowed and allowed * np.fmax.reduce(np.abs(mean))
            if demand.course and demand.spread:
                yield ("sd", name), variances / (sds.sum(axis=0) + NEAR_ZERO) * unit, np.fmax(sd, floor), None
            quantiles = QUANTILES if demand.course else (0.025, 0.975) * demand.long_run
            for q in quantiles * demand.spread:
                values = self._values(label := f"{100 * q:g}% quantile", name) * unit
                values = values if demand.course else np.where(late, values, np.nan)
                yield (label, name), values, np.fmax(size, np.abs(values[1].mean(axis=1))), None
            if demand.long_run:
                typical = np.mean(size[late[:, 0]])
                yield ("time average", name), self._values("time average", name), typical, None
                # A bias that changes the state by less than a factor e after the burn-in does not count.
                rates = self._values("growth rate", name)
                yield ("growth rate", name), rates, max(abs(rates[1].mean()), 1 / window / TOLERANCE), None
        for watch in self.plan.levels if demand.risks else ():
            name, up = self.plan.columns[watch.column], watch.upward
            yield (RISKS[up], name), (risks := self._values(RISKS[up], name)), 1.0, allowed
            dates = self._values(MEDIANS[up], name)
            yield (MEDIANS[up], name), dates, dates[1].mean(), None
            arrived = risks[:, -1].mean(axis=1).min()
            if arrived * min(demand.paths, self.paths) >= FEWEST_EVENTS:
                # Time at risk for each arrival: the mean if all arrive, or if the law is exponential.
                means = _ratio(self._values(MEANS[up], name), risks[:, -1:])
                yield (MEANS[up], name), means, means[1].mean() / arrived, None
        if self.plan.levels and demand.course:
            yield from self._before_threshold()

    def _before_threshold(self) -> Iterator[tuple[Label, np.ndarray, np.ndarray | float, float | None]]:
        shares = self._values("remaining", None)
        counts = shares.mean(axis=2).min(axis=0) * min(self.demand.paths, self.paths)
        shares = np.where((counts >= FEWEST_REMAINING)[:, None] & (shares < 1).any(), shares, np.nan)
        for i, name in self.plan.shown.items():
            unit, (means, squares) = (
                self.unit[:, i, None],
                (_ratio(self._values(each, name), shares) for each in REMAINING),
            )
            mean = means.mean(axis=2, keepdims=True)
            variances = squares - mean * (2 * means - mean)
            sds = np.sqrt(np.maximum(variances.mean(axis=2, keepdims=True), 0))
            size, _ = _sizes((mean[1] * unit)[:, 0], sd := (sds[1] * unit)[:, 0], self.plan.least_sizes[i])
            yield (REMAINING[0], name), means * unit, size, None
            if self.demand.spread:  # A difference of squares has half the digits.
                variances = np.where(sds[1] * unit > SQUARED_FLOOR * size[:, None], variances, np.nan)
                yield (REMAINING[1], name), variances / sds.sum(axis=0) * unit, sd, None

    def findings(self) -> Findings:
        groups = self.paths // self.group
        bound, clear = (float(stdtrit(groups - 1, level)) for level in (CONFIDENCE, CLEAR))
        possible = certain = Bias(0.0, "mean")
        likely = 0.0
        with np.errstate(all="ignore"):
            for label, values, size, allowed in self._statistics():
                scale = np.fmax.reduce(np.abs(values), axis=(0, 2), initial=SMALLEST_UNIT)[:, None]
                changes = (values[0] - values[1]) / scale
                change, stderr = (
                    changes.mean(axis=1) * scale[:, 0],
                    changes.std(axis=1, ddof=1) * scale[:, 0] / math.sqrt(groups),
                )
                if label[0] in RISKS:  # paths that differ may be too rare to have been seen
                    stderr = np.fmax(stderr, 1 / self.paths)
                # From the run that scatters more: a rare, large path may show in either.
                scatter = (values / scale).std(axis=2, ddof=1).max(axis=0) * scale[:, 0]
                paths = min(self.demand.paths, MOST_REMAINING if label[0] in REMAINING else math.inf)
                error = scatter * math.sqrt(self.group / paths)
                tolerance = np.fmax(TOLERANCE * size, SAMPLING_ERRORS * error)
                aim = np.fmax(AIM * size, AIM_ERRORS * error)
                if allowed:
                    tolerance = np.full_like(error, allowed)
                is_polished = not (
                    self.demand.accuracy or label[0].endswith("quantile") or label[0] in (*MEANS, *REMAINING)
                )
                aim = np.minimum(
                    aim if is_polished else np.inf, ROOM * tolerance * self.factor / self.cautious
                )
                sure = (np.abs(change) - clear * stderr) * self.factor
                times = self.times if len(change) > 1 else self.times[-1:]
                table = times, change * self.factor, stderr * self.factor, error, tolerance
                upper = (np.abs(change) + bound * stderr) * self.cautious
                possible = max(
                    possible, _worst(upper / tolerance, label, table), key=lambda bias: bias.excess
                )
                certain = max(certain, _worst(sure / tolerance, label, table), key=_telling)
                likely = max(
                    likely, np.fmax.reduce(np.where(sure > 0, np.abs(table[1]) / aim, 0), initial=0.0)
                )
        return Findings(possible, certain, likely, self.failed / self.paths)


def _telling(bias: Bias) -> tuple[bool, float]:
    """Of the statistics that fail, a mean or a risk tells a reader most."""
    return bias.excess > 1 and bias.statistic in ("mean", *RISKS), bias.excess


def _worst(excess: np.ndarray, label: Label, table: tuple[np.ndarray, ...]) -> Bias:
    """A statistic that has no value, such as the median of passages that are too few, is not reported."""
    excess = np.nan_to_num(excess, nan=0.0, posinf=NEAR_INFINITY)
    k = int(excess.argmax())
    return Bias(float(excess[k]), *label, *(float(column[k]) for column in table))
