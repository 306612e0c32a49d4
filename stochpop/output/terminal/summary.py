"""A whole report in words."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from stochpop.output.terminal.conditions import describe_conditions
from stochpop.output.terminal.simulation import describe_simulation
from stochpop.output.terminal.stability import describe_stability
from stochpop.output.terminal.sweep import describe_sweep
from stochpop.output.terminal.words import Lines, said
from stochpop.report.base import Caution, Report

DESCRIPTIONS: dict[str, Callable[[Any], Lines]] = {
    "simulate": describe_simulation,
    "check-stability": describe_stability,
    "check-conditions": describe_conditions,
    "sweep": describe_sweep,
}


def describe(report: Report) -> Lines:
    yield said(report.title, "bold underline")
    for case in report.cases:
        yield said("")
        if len(report.cases) > 1:
            yield said(f"Case: {case.name}", "bold cyan")
        yield from DESCRIPTIONS[report.command](case)
    yield said("")


def describe_warnings(warnings: Iterable[Caution], prefix: str = "") -> Lines:
    for warning in warnings:
        yield said(
            f"Warning ({warning.code}): {prefix}{warning.message}",
            "bold red" if "contradicted" in warning.code else "yellow",
        )
