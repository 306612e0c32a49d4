"""The report of `check-stability`."""

from __future__ import annotations

from pydantic import Field

from stochpop.report.base import CaseRecord, Real, Record, Report, Verdict
from stochpop.report.series import Series


class Finding(Record):
    """`reason` says why a verdict is `unknown` or `not_applicable`, or what limits it."""

    verdict: Verdict
    method: str | None = None
    reason: str | None = None


class Deterministic(Finding):
    rightmost_root: tuple[Real, Real] | None = None
    roots: list[tuple[Real, Real]] = Field(default_factory=list)


class MeanSquare(Finding):
    exponent: Real = None
    critical_noise_scale: Real = None


class AlmostSure(Finding):
    exponent: Real = None
    stderr: Real = None


class Invasion(Record):
    rate: Real = None
    stderr: Real = None
    method: str | None = None
    reason: str | None = None


class NoiseCurves(Record):
    """The exponents with every noise term multiplied by each of `scales`."""

    scales: Series
    mean_square: Series
    almost_sure: Series
    almost_sure_stderr: Series


class Equilibrium(Record):
    state: dict[str, float]
    summary: str
    isolated: bool
    differentiable: bool
    noise_vanishes: bool
    deterministic: Deterministic
    mean_square: MeanSquare
    almost_sure: AlmostSure
    covariance: list[Series] | None = None
    covariance_reason: str | None = None
    invasion_rates: dict[str, Invasion]
    noise_curves: NoiseCurves | None = None


class Search(Record):
    complete: bool
    note: str


class Stability(CaseRecord):
    search: Search
    equilibria: list[Equilibrium]


class StabilityReport(Report):
    cases: list[Stability]
