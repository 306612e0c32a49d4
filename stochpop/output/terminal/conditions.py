"""Theorems in words, one experiment at a time or all in one table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from stochpop.output.terminal.words import Lines, figure, indented, said, table
from stochpop.report.base import SENSES
from stochpop.report.conditions import Check, Conditions, ConditionsReport, Theorem


def _row(check: Check) -> list[str]:
    sides = f"{figure(check.left, 7)} {check.relation} {figure(check.right, 7)}" if check.relation else ""
    return [
        check.label,
        "holds" if check.holds else "fails",
        "\n".join(filter(None, (check.text, sides, check.reason))),
    ]


def _is_wrong(theorem: Theorem) -> bool:
    return bool(theorem.exact and theorem.exact.contradicts)


def describe_conditions(case: Conditions) -> Lines:
    holding = [theorem.id for theorem in case.conditions if theorem.holds]
    if case.conditions:
        yield said(
            f"{len(holding)} of {len(case.conditions)} hold"
            + (f": {', '.join(holding)}." if holding else ".")
        )
    for theorem in case.conditions:
        yield said("")
        yield said(theorem.id, "bold")
        yield indented(theorem.summary, "bold red" * _is_wrong(theorem))
        if theorem.checks:
            yield table(["", "", ""], map(_row, theorem.checks))
        if exact := theorem.exact:
            detail = exact.reason if exact.exponent is None else f"exponent {figure(exact.exponent, 4, '+')}"
            about = SENSES.get(exact.measure) or f"on {exact.state or 'the outcome'}"
            yield indented(
                f"Exact verdict {about}: {exact.verdict.replace('_', ' ')}{f' ({detail})' * bool(detail)}."
            )
        if theorem.note:
            yield indented(theorem.note, "dim")
    if case.quantities:
        yield said("")
        rows = (
            [name, figure(value, 8), case.quantity_notes.get(name, "")]
            for name, value in case.quantities.items()
        )
        yield table(["quantity", "value", ""], rows)


def overview(reports: Mapping[str, ConditionsReport]) -> Lines:
    def rows() -> Iterator[list[str]]:
        for name, report in reports.items():
            for case in report.cases:
                holding = [t.id + " CONTRADICTED" * _is_wrong(t) for t in case.conditions if t.holds]
                anyway = [
                    t.id
                    for t in case.conditions
                    if not t.holds and t.exact and t.exact.verdict == t.exact.claimed == "stable"
                ]
                label = name + f"\n  {case.name}" * (len(report.cases) > 1)
                yield [label, f"{len(holding)}/{len(case.conditions)}", "\n".join(holding), "\n".join(anyway)]

    yield table(["experiment", "hold", "which", "says nothing, yet stable"], rows())
