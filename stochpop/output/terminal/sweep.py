"""A sweep in words."""

from __future__ import annotations

from collections import Counter

from stochpop.output.terminal.simulation import step_sentence
from stochpop.output.terminal.words import Lines, coordinates, counted, indented, said
from stochpop.report.base import SENSES
from stochpop.report.sweep import Boundary, Sweep

LISTED_CROSSINGS = 4


def _crossings(boundary: Boundary) -> str:
    if len(boundary.points) > LISTED_CROSSINGS:
        return f"along a boundary of {len(boundary.points):,} located points"
    return f"at {'about ' * (not boundary.exact)}" + "; ".join(
        coordinates(p, 7 if boundary.exact else 3) for p in boundary.points
    )


def _span(values: list[float | None], form: str) -> str:
    known = [value for value in values if value is not None]
    return f"runs from {min(known):{form}} to {max(known):{form}}" if known else "has no value"


def describe_sweep(case: Sweep) -> Lines:
    count, changes = (
        len(case.points),
        {(b.measure, b.theorem): _crossings(b) for b in case.boundaries if b.points},
    )
    for measure in (measure for measure in case.measures if measure in SENSES):
        findings = [finding for point in case.points if (finding := getattr(point, measure))]
        verdicts = Counter(finding.verdict for finding in findings)
        text = f"The equilibrium is stable {SENSES[measure]} at {verdicts['stable']:,} of {count:,} points"
        if verdicts.keys() <= {"unknown", "not_applicable"}:
            text = f"No point has a verdict {SENSES[measure]}"
        yield said(
            text + (f"; that changes {changes[measure, None]}." if (measure, None) in changes else ".")
        )
        for verdict in (v for v in ("unknown", "not_applicable") if verdicts[v]):
            reason = next(finding.reason for finding in findings if finding.verdict == verdict)
            yield indented(f"At {verdicts[verdict]:,} the verdict is {verdict.replace('_', ' ')}: {reason}.")
    for theorems in zip(*(point.conditions for point in case.points if point.conditions), strict=True):
        name = theorems[0].id
        text = f"{name} holds at {counted(sum(theorem.holds for theorem in theorems), 'point')}"
        for coverage in (coverage for coverage in case.coverage if coverage.theorem == name):
            if coverage.contradicted:
                text += f", and is CONTRADICTED at {coverage.contradicted:,} of them"
            elif coverage.true:
                text += f", {coverage.share:.1%} of those where its claim is true"
        yield said(
            text
            + (f"; that changes {changes['conditions', name]}." if ("conditions", name) in changes else ".")
        )
    risks, runs = (
        [finding for p in case.points if (finding := getattr(p, measure))]
        for measure in ("extinction", "long_run")
    )
    for name in risks[0] if risks else ():
        yield said(
            f"The extinction risk of {name} by t = {case.times[-1]:g} "
            f"{_span([r[name].probability[-1] for r in risks], '.1%')}."
        )
    for name in runs[0] if runs else ():
        yield said(f"The time average of {name} {_span([run[name].time_average for run in runs], '.4g')}.")
    for reason, times in Counter(point.reason for point in case.points if point.reason).most_common(1):
        yield said(f"At {counted(times, 'point')}, {reason}.")
    if first := next((point for point in case.points if point.equilibrium), None):
        at = coordinates(first.equilibrium or {}, 5)
        yield indented(f"The equilibrium that is followed is {at} at {coordinates(first.values, 5)}.", "dim")
    yield indented(
        " x ".join(f"{counted(len(values), 'value')} of {name}" for name, values in case.axes.items()) + ".",
        "dim",
    )
    if case.step_check:
        longest = max(point.dt or 0 for point in case.points)
        steps = f"{case.dt:.4g}" + (f" to {longest:.4g}" if longest > 1.001 * (case.dt or 0) else "")
        yield indented(
            f"dt = {steps}, and seed {case.seed} at every point. {step_sentence(case.step_check)}", "dim"
        )
