"""Which plots each command has, and their files."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style

from stochpop.output.plots import bifurcation, charts, curves, distributions, margins, stability, trajectories
from stochpop.output.plots.style import SETTINGS, Plots, joined
from stochpop.report.base import Report

OF_ALL_CASES: dict[str, list[Callable[[str, Any], Plots]]] = {
    "simulate": [
        trajectories.time_series,
        trajectories.phase_portrait,
        distributions.risks,
        distributions.histograms,
    ],
}
OF_EACH_CASE: dict[str, list[Callable[[str, Any], Plots]]] = {
    "check-stability": [stability.roots, stability.exponents],
    "check-conditions": [margins.margins],
    "sweep": [curves.curves, bifurcation.bifurcation, charts.charts],
}
_NO_DATES = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _figures(report: Report) -> Plots:
    for draw in OF_ALL_CASES.get(report.command, ()):
        yield from draw(report.title, report.cases)
    several = len(report.cases) > 1
    for k, case in enumerate(report.cases):
        slug = re.sub("[^a-z0-9]+", "-", case.name.lower())[:40].strip("-")
        for draw in OF_EACH_CASE.get(report.command, ()):
            for name, figure in draw(joined(report.title, case.name * several), case):
                yield f"{name}-{k + 1}-{slug}".rstrip("-") if several else name, figure


def plots_of(report: Report, plot_format: str) -> dict[str, bytes]:
    files = {}
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing glyph, or of an axis with nothing to show
        for name, figure in _figures(report):
            content = io.BytesIO()
            figure.savefig(content, format=plot_format, metadata=_NO_DATES[plot_format])
            files[f"{name}.{plot_format}"] = content.getvalue()
    return files
