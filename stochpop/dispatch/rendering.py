"""A report as the bytes of its files."""

from __future__ import annotations

from stochpop.dispatch.commands import COMMANDS
from stochpop.errors import refusal
from stochpop.output.tables import tables_of
from stochpop.report.base import Report

PLOT_FORMATS = ("png", "svg", "pdf")


def files_of(report: Report, plot_format: str | None) -> dict[str, bytes]:
    command = COMMANDS[report.command].implementation
    files = tables_of(report, command.TABLES)
    if plot_format is not None:
        if plot_format not in PLOT_FORMATS:
            raise refusal(
                f"'{plot_format}' is not a plot format", f"Choose one of {', '.join(PLOT_FORMATS)}."
            )
        from stochpop.output.plots.files import plot_files

        files = plot_files(command.plots(report), plot_format) | files
    return files | {"report.json": report.to_json().encode() + b"\n"}
