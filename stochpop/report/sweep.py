"""The report of `sweep`."""

from __future__ import annotations

from pydantic import Field

from stochpop.report.base import CaseRecord, Real, Record, Report, Verdict
from stochpop.report.conditions import Theorem
from stochpop.report.simulation import Extinction, LongRun, StepCheck
from stochpop.report.stability import AlmostSure, Deterministic, MeanSquare


class Branch(Record):
    state: dict[str, float]
    verdict: Verdict


class Point(Record):
    """A measure that was not asked for, or that `reason` rules out, is null."""

    values: dict[str, float]
    reason: str | None = None
    equilibrium: dict[str, float] | None = None
    deterministic: Deterministic | None = None
    mean_square: MeanSquare | None = None
    almost_sure: AlmostSure | None = None
    conditions: list[Theorem] | None = None
    extinction: dict[str, Extinction] | None = None
    long_run: dict[str, LongRun] | None = None
    failed_paths: int | None = None
    dt: Real = None
    step_check: StepCheck | None = None
    branches: list[Branch] | None = None
    oscillation: dict[str, tuple[Real, Real]] | None = None


class Boundary(Record):
    """Where a verdict changes. `exact` is false if it is interpolated between Monte Carlo estimates."""

    measure: str
    theorem: str | None = None
    exact: bool = True
    points: list[dict[str, float]]


class Coverage(Record):
    """Counts of grid points: where the claim is true, and where of those the theorem proves it."""

    theorem: str
    measure: str
    true: int
    proved: int
    contradicted: int
    share: Real


class Sweep(CaseRecord):
    axes: dict[str, list[float]] = Field(repr=False)
    measures: list[str]
    points: list[Point] = Field(repr=False)
    boundaries: list[Boundary] = Field(repr=False)
    coverage: list[Coverage]
    times: list[float]
    dt: Real = None
    seed: int | None = None
    step_check: StepCheck | None = None
    late: tuple[float, float] | None = Field(None, exclude=True, repr=False)  # from the burn-in to the end
    log_axes: list[str] = Field([], exclude=True, repr=False)


class SweepReport(Report):
    cases: list[Sweep]
