"""Runs an ensemble in batches, and merges their statistics in a fixed order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochpop.engine.batch import BLOCK_VECTORS, HUGE_RING_BYTES, WIDTH, kernel_for
from stochpop.engine.control import Control
from stochpop.engine.plan import Plan
from stochpop.engine.statistics.failure import FAILED_IN
from stochpop.engine.statistics.long_run import at_burn_in, lowest, running_total
from stochpop.engine.statistics.moments import Moments
from stochpop.engine.statistics.passage import passage_rows
from stochpop.engine.symbols import stored
from stochpop.engine.workers import Job, Workers
from stochpop.model.positivity import Domain

BATCH_PATH_STEPS = 2**24  # about 30 ms of work: enough to hide the Python around each call
MOST_BLOCKS = 32
BATCH_MOMENTS = 2**20  # bounds the memory for the moments of a batch's blocks
BATCH_RING_BYTES = 2**24  # bounds the memory for their pasts
KEPT_VALUES = 2**24  # 128 MB
PASSAGE_BINS = 10_000  # the resolution of the median passage time
NARROW_PATHS, NARROW_STEPS = 2, 10**6  # so few paths for so many steps repay a kernel without SIMD


@dataclass(frozen=True)
class Statistics:
    """The statistics of some paths."""

    saved: Moments  # [time][state]
    averages: Moments  # [state]: over the time after the burn-in
    growth: Moments  # [state]: the slope of log X over that time
    lowest: np.ndarray  # [state], as stored
    failed: int
    first_failure: float
    touched: np.ndarray  # [watched state][time]: paths that have reached the threshold
    undecided: np.ndarray  # [watched state][time]: paths that failed first
    passage_bins: np.ndarray  # [watched state][bin]

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.saved + other.saved,
            self.averages + other.averages,
            self.growth + other.growth,
            np.minimum(self.lowest, other.lowest),
            self.failed + other.failed,
            min(self.first_failure, other.first_failure),
            self.touched + other.touched,
            self.undecided + other.undecided,
            self.passage_bins + other.passage_bins,
        )


@dataclass(frozen=True)
class Ensemble:
    statistics: Statistics
    kept: np.ndarray  # [time][saved][path], the first paths whole
    kept_passages: np.ndarray  # [watched state][path]: their passage times, infinite if none
    kept_growth: np.ndarray  # [state][path]: their slopes of log X


def most_kept(plan: Plan) -> int:
    """How many paths may be held whole."""
    return max(KEPT_VALUES // (len(plan.grid.times) * len(plan.spec.saved)), 1)


def passage_bin_count(plan: Plan) -> int:
    return min(plan.grid.steps, PASSAGE_BINS)


def _logarithm(values: np.ndarray, domain: Domain) -> np.ndarray:
    """NaN for a path at or below zero."""
    logs = np.log(np.where(values > 0, values, np.nan))
    return np.where((values < 0) & (values > -1e299), values, logs) if domain is Domain.POSITIVE else logs


def run_batch(plan: Plan, first: int, paths: int, keep: int, width: int, control: Control) -> Ensemble:
    grid, states, batch = plan.grid, range(len(plan.start)), plan.batch(first, paths, width)
    saved = batch.advance(grid.steps, control, grid.schedule(), keep)
    count, mean, spread, squares = np.moveaxis(saved.moments[:, :, : len(states)], -1, 0)
    with np.errstate(invalid="ignore"):
        spread = spread * np.sqrt(squares)
    window = grid.steps - plan.burn_in_steps
    rises = [
        _logarithm(batch[stored(i)], domain) - _logarithm(batch[at_burn_in(i)], domain)
        for i, domain in enumerate(plan.domains)
    ]
    growth = np.array(rises) / (window * grid.step)
    failures = (batch[FAILED_IN] + 1) * grid.step
    # A passage is dated to the middle of its step, and to 0 for a path that starts at the threshold.
    passages = np.array([batch[passage_rows(i)[2]] + 0.5 for i in plan.levels]).reshape(-1, paths)
    passages = np.maximum(passages, 0) * grid.step

    def by_time(events: np.ndarray) -> np.ndarray:
        return np.array([np.searchsorted(np.sort(row), grid.times * (1 + 1e-12), "right") for row in events])

    bins = [np.histogram(row[row < np.inf], passage_bin_count(plan), (0, grid.t_end))[0] for row in passages]
    statistics = Statistics(
        saved=Moments.pooled(count, mean, spread),
        averages=Moments.of(np.array([batch[running_total(i)] for i in states]).T / window),
        growth=Moments.of(growth.T),
        lowest=np.array([batch[lowest(i)].min() for i in states]),
        failed=int(np.isfinite(failures).sum()),
        first_failure=float(failures.min()),
        touched=by_time(passages),
        undecided=by_time(np.where(np.isinf(passages), failures, np.inf)),
        passage_bins=np.array(bins),
    )
    return Ensemble(statistics, saved.kept, passages[:, :keep], growth[:, :keep])


def _jobs(plan: Plan, paths: int, keep: int, width: int) -> Iterator[Job[Ensemble]]:
    block = BLOCK_VECTORS * WIDTH
    fitting = BATCH_MOMENTS // (len(plan.grid.times) * len(plan.start) * BLOCK_VECTORS)
    fitting = min(fitting, BATCH_RING_BYTES // max(plan.launch(width).ring_bytes * BLOCK_VECTORS, 1))
    blocks = min(BATCH_PATH_STEPS // (block * plan.grid.steps), MOST_BLOCKS, fitting, paths // (4 * block))
    size = block * max(blocks, 1)
    if plan.launch(width).ring_bytes >= HUGE_RING_BYTES:
        size = width
    for first in range(0, paths, size):
        count = min(size, paths - first)
        yield partial(run_batch, plan, first, count, min(max(keep - first, 0), count), width)


def run_ensemble(plan: Plan, paths: int, keep: int, workers: Workers, label: str) -> Ensemble:
    """Paths 0 to `paths` - 1, of which the first `keep` are returned whole."""
    width = 1 if paths <= NARROW_PATHS and plan.grid.steps >= NARROW_STEPS else WIDTH
    kernel_for(plan.spec, width)  # here, so that the threads do not all prepare it
    kept = np.empty((len(plan.grid.times), len(plan.spec.saved), keep))
    passages, growth = np.empty((len(plan.levels), keep)), np.empty((len(plan.start), keep))
    filled, statistics = 0, None
    for part in workers.run(_jobs(plan, paths, keep, width), label, -(-paths // width) * plan.grid.steps):
        statistics = part.statistics if statistics is None else statistics + part.statistics
        span = slice(filled, filled := filled + part.kept.shape[-1])
        kept[..., span], passages[:, span], growth[:, span] = part.kept, part.kept_passages, part.kept_growth
    assert statistics is not None
    return Ensemble(statistics, kept, passages, growth)
