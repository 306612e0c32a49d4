"""Stability verdicts in words."""

from __future__ import annotations

from collections.abc import Iterator

from stochpop.output.terminal.words import (
    MOST_ROWS,
    Lines,
    coordinates,
    figure,
    indented,
    said,
    table,
    with_error,
)
from stochpop.report.stability import Equilibrium, Finding, Stability


def _row(label: str, finding: Finding, *numbers: str | None) -> list[str]:
    shown = [*filter(None, numbers), finding.reason if finding.verdict != "not_applicable" else None]
    return [label, finding.verdict.replace("_", " "), "; ".join(filter(None, shown))]


def _rows(equilibrium: Equilibrium) -> Iterator[list[str]]:
    drift, moment, paths = equilibrium.deterministic, equilibrium.mean_square, equilibrium.almost_sure
    root = drift.rightmost_root
    kind = "rightmost root" if drift.method == "characteristic roots" else "Floquet exponent"
    yield _row(
        "without noise",
        drift,
        root and f"{kind} {figure(root[0], 6, '+')}" + f" ± {figure(root[1], 6)}i" * bool(root[1]),
    )
    digits = 4 if moment.method == "Floquet analysis" else 6
    yield _row(
        "mean square",
        moment,
        None if moment.exponent is None else f"exponent {figure(moment.exponent, digits, '+')}",
        f"critical noise scale {figure(moment.critical_noise_scale, digits)}"
        if moment.critical_noise_scale
        else None,
    )
    yield _row(
        "almost sure",
        paths,
        None if paths.exponent is None else f"exponent {with_error(paths.exponent, paths.stderr, '+')}",
    )
    if equilibrium.covariance:
        spread = {
            name: max(equilibrium.covariance[i][i] or 0, 0) ** 0.5 for i, name in enumerate(equilibrium.state)
        }
        yield ["stationary sd", "linearised", coordinates(spread, 4)]
    elif equilibrium.covariance_reason:
        yield ["stationary sd", "none", equilibrium.covariance_reason]
    for name, invasion in equilibrium.invasion_rates.items():
        rate = None if invasion.rate is None else f"rate {with_error(invasion.rate, invasion.stderr, '+')}"
        yield ["invasion", name, "; ".join(filter(None, (rate, invasion.reason)))]


def describe_stability(case: Stability) -> Lines:
    shown = case.equilibria[-3 * MOST_ROWS :]
    for equilibrium in shown:
        yield said(coordinates(equilibrium.state), "bold")
        yield indented(equilibrium.summary)
        yield table(["", "", ""], _rows(equilibrium))
        yield said("")
    if len(shown) < len(case.equilibria):
        yield said(f"The report holds {len(case.equilibria) - len(shown)} more.")
    local = (
        " The verdicts are local: they are about small disturbances, and not about paths that start far away."
    )
    yield said(case.search.note + local * bool(shown), "dim" * bool(shown))
