"""Extinction risk: the share of paths that have reached a threshold, with its Wilson interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stochpop.engine.ensemble import Ensemble, Statistics
from stochpop.engine.plan import Plan
from stochpop.model.positivity import Domain
from stochpop.report.base import ReportWarning
from stochpop.report.simulation import Extinction

Z_95 = 1.959963984540054
PASSAGE_BINS, FEWEST_BINS = 10_000, 100  # a median in the first few bins would be blurred by their width
LEAST_EFFECT = 0.1  # pairs that always split evenly have not shown that none ever agrees


def wilson(events: np.ndarray, trials: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    centre = (events + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * np.sqrt(events * (1 - events / trials) + Z_95**2 / 4) / (trials + Z_95**2)
    return np.where(events == 0, 0.0, centre - half), np.where(events == trials, 1.0, centre + half)


def design_effect(statistics: Statistics, k: int, paths: int) -> np.ndarray:
    """By time: the variance of a risk from antithetic pairs, over that from as many independent paths."""
    share, both = statistics.touched[k] / paths, statistics.both_touched[k] / paths
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(1 + (both - share**2) / (share * (1 - share)), nan=1.0).clip(LEAST_EFFECT, 2)


def _median_time(plan: Plan, dates: np.ndarray) -> float | None:
    """A scheme of order 1 dates passages by their steps alone, so the median is interpolated within a bin."""
    middle = float(np.quantile(dates, 0.5, method="inverted_cdf"))
    if not 0 < middle < np.inf:
        return None if middle else 0.0
    t_end, count = plan.grid.t_end, min(plan.grid.steps, PASSAGE_BINS)
    if plan.splits or (count < plan.grid.steps and middle < FEWEST_BINS * t_end / count):
        return middle
    bins = np.histogram(dates[dates < np.inf], count, (0, t_end))[0]
    k = int(np.searchsorted(passed := np.cumsum(bins), len(dates) / 2))
    return float(k + 1 - (passed[k] - len(dates) / 2) / bins[k]) * t_end / count


def _risk(plan: Plan, ensemble: Ensemble, paths: int, k: int, at: slice) -> dict[str, np.ndarray]:
    """A path that failed before it reached the threshold might have: it widens the upper bound."""
    statistics = ensemble.statistics
    sure, possible = statistics.touched[k, at], (statistics.touched + statistics.undecided)[k, at]
    low, high = sure / paths, possible / paths
    if plan.has_chance or not plan.splits:
        effect = design_effect(statistics, k, paths)[at] if plan.paired else 1
        low, high = wilson(sure / effect, paths / effect)[0], wilson(possible / effect, paths / effect)[1]
    return {"probability": sure / paths, "low": low, "high": high}


def extinction_risks(
    plan: Plan, ensemble: Ensemble, paths: int, at: slice = slice(None)
) -> dict[str, Extinction]:
    return {
        plan.names[i]: Extinction(
            threshold=threshold,
            median_time=_median_time(plan, ensemble.passages[k]),
            **_risk(plan, ensemble, paths, k, at),
        )
        for k, (i, threshold) in enumerate(plan.levels.items())
    }


def threshold_warnings(plan: Plan) -> Iterator[ReportWarning]:
    for i, threshold in plan.levels.items():
        name, domain = plan.names[i], plan.natural[i]
        if plan.start[i] <= threshold:
            message = f"{name} starts at {plan.start[i]:g}, so it has already reached {threshold:g}."
            yield ReportWarning(code="starts_at_threshold", message=message)
        elif (threshold == 0 and domain is Domain.POSITIVE) or (threshold < 0 and domain is not Domain.REAL):
            message = (
                f"Its equation never takes {name} to {threshold:g}, however small it gets. "
                "Choose a small positive threshold, such as one individual."
            )
            yield ReportWarning(code="threshold_unreachable", message=message)
        elif threshold == 0 and i in plan.refilled:
            message = (
                f"{name} has an inflow, so a path can touch 0 and leave it within one step, unseen. "
                "This risk depends on dt; a small positive threshold does not."
            )
            yield ReportWarning(code="threshold_with_inflow", message=message)
