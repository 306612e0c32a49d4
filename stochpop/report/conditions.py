"""The report of `check-conditions`."""

from __future__ import annotations

from typing import Literal

from stochpop.report.base import SENSES, CaseRecord, Real, Record, Report, Verdict

Fate = Literal["persistent", "not_persistent", "persists", "dies_out", "either", "invades", "cannot_invade"]
UNDECIDED = ("unknown", "not_applicable", "marginal")
FATES = {
    "persistent": "is persistent",
    "not_persistent": "is not persistent",
    "persists": "persists",
    "dies_out": "dies out",
    "either": "can persist or die out",
    "invades": "can invade",
    "cannot_invade": "cannot invade",
}


class Check(Record):
    """One hypothesis. Of several comparisons, `left`, `relation` and `right` are those of the deciding one.

    `margin` is their difference over the sum of their sizes, from -1 to 1, positive where it holds.
    """

    label: str
    text: str
    left: Real = None
    relation: str | None = None
    right: Real = None
    holds: bool
    margin: Real = None
    estimate: bool = False
    reason: str | None = None


class Exact(Record):
    """The computed verdict on what the theorem claims. `state` is the one that a claim is about, if any."""

    verdict: Verdict | Fate
    contradicts: bool
    measure: str
    claimed: str
    equilibrium: dict[str, float] | None = None
    exponent: Real = None
    reason: str | None = None
    state: str | None = None


def in_words(exact: Exact, verdict: str) -> str:
    """What `verdict`, the computed or the claimed one, says."""
    if exact.measure in SENSES:
        return f"{verdict} {SENSES[exact.measure]}"
    return f"{exact.state or 'the model'} {FATES.get(verdict, 'is undecided')}"


class Theorem(Record):
    id: str
    concludes: str
    holds: bool
    summary: str
    note: str | None = None
    checks: list[Check]
    exact: Exact | None = None


class Conditions(CaseRecord):
    quantities: dict[str, Real]
    quantity_notes: dict[str, str]
    conditions: list[Theorem]


class ConditionsReport(Report):
    cases: list[Conditions]
