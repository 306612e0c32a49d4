"""Extinction risk: the share of paths that have reached a threshold, with its Wilson interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stochpop.engine.ensemble import Statistics
from stochpop.engine.plan import Plan
from stochpop.model.positivity import Domain
from stochpop.report.base import ReportWarning
from stochpop.report.simulation import Extinction

Z_95 = 1.959963984540054


def wilson(events: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    centre = (events + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * np.sqrt(events * (1 - events / trials) + Z_95**2 / 4) / (trials + Z_95**2)
    return np.where(events == 0, 0.0, centre - half), np.where(events == trials, 1.0, centre + half)


def _median_time(bins: np.ndarray, at_start: int, paths: int, t_end: float) -> float | None:
    passed = np.cumsum(bins)
    if passed[-1] < paths / 2:
        return None
    k = int(np.searchsorted(passed, paths / 2))
    return 0.0 if at_start else (k + 1 - (passed[k] - paths / 2) / bins[k]) * t_end / len(bins)


def extinction_risks(
    plan: Plan, statistics: Statistics, paths: int, at: slice = slice(None)
) -> dict[str, Extinction]:
    """A path that failed before it reached the threshold might have: it widens the upper bound."""
    return {
        plan.names[i]: Extinction(
            threshold=threshold,
            probability=statistics.touched[k, at] / paths,
            low=wilson(statistics.touched[k, at], paths)[0],
            high=wilson(statistics.touched[k, at] + statistics.undecided[k, at], paths)[1],
            median_time=_median_time(
                statistics.passage_bins[k], statistics.touched[k, 0], paths, plan.grid.t_end
            ),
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
