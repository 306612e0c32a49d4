"""Figures as files: their names, and bytes that do not depend on the date."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style

from stochpop.output.plots.style import SETTINGS, Plots, joined
from stochpop.report.base import Report

_NO_DATES = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def of_each_case(report: Report, *drawers: Callable[[str, Any], Plots]) -> Plots:
    """Each drawer's figures for each case. With several cases, a name ends with its case's."""
    if len(report.cases) == 1:
        yield from (plot for draw in drawers for plot in draw(report.title, report.cases[0]))
        return
    for number, case in enumerate(report.cases, 1):
        slug = re.sub("[^a-z0-9]+", "-", case.name.lower())[:40].strip("-")
        for draw in drawers:
            for name, figure in draw(joined(report.title, case.name), case):
                yield f"{name}-{number}-{slug}".rstrip("-"), figure


def plot_files(figures: Plots, plot_format: str) -> dict[str, bytes]:
    """`figures` must be lazy, so that each is drawn under the style that is set here."""
    files = {}
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing glyph, or of an axis with nothing to show
        for name, figure in figures:
            content = io.BytesIO()
            figure.savefig(content, format=plot_format, metadata=_NO_DATES[plot_format])
            files[f"{name}.{plot_format}"] = content.getvalue()
    return files
