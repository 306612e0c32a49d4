"""Where a verdict changes between two neighbouring points, and how much of the truth a theorem proves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from stochpop.analysis.equilibria.search import EquilibriumPoint
from stochpop.analysis.persistence.invasion import SIMULATED
from stochpop.analysis.theorems.run import checks_of
from stochpop.engine.control import Control
from stochpop.report.base import Real, Record
from stochpop.report.stability import Deterministic, Invasion
from stochpop.report.sweep import Boundary, Coverage, Point
from stochpop.sweeps import array_charts, arrays
from stochpop.sweeps.branch import Tracker
from stochpop.sweeps.family import Family, Setting
from stochpop.sweeps.measures import AT_EQUILIBRIUM, EFFORT, POINT_FAILURES, Shared, Site

PRECISION = 1e-9  # relative to the value on the axis
BISECTION_PRECISION = 1e-7  # for a theorem, which only holds or fails
FLOQUET_PRECISION = 1e-4  # its exponents are good to about 0.1%
SIMULATED_TRIES = 8
INEXACT = {SIMULATED: "simulation", "simulation": "simulation", "Floquet analysis": "Floquet analysis"}
FINEST_BRACKET = 1e-14  # of the value: floats allow no narrower one


@dataclass(frozen=True)
class Edge:
    """Two neighbours: the verdict is stable, or the theorem holds, at `inside` only."""

    measure: str
    theorem: str | None
    axis: int
    inside: Setting
    outside: Setting
    equilibrium: EquilibriumPoint | None = None
    exponents: tuple[float, float] = (0.0, 0.0)
    method: str | None = None

    def at(self, value: float) -> Setting:
        return (*self.inside[: self.axis], value, *self.inside[self.axis + 1 :])


class Crossing(Record):
    """The value on the edge's axis; None if the search left the model's range."""

    value: Real


def _fastest(rates: Mapping[str, Invasion] | None) -> Invasion | None:
    """The absent state that grows fastest, if every rate is known."""
    known = [invasion for invasion in (rates or {}).values() if invasion.rate is not None]
    if not known or any(each.rate is None and each.reason for each in (rates or {}).values()):
        return None
    return max(known, key=lambda invasion: invasion.rate or 0.0)


def _exponent(point: Point, measure: str) -> tuple[float | None, str | None]:
    """And its method."""
    finding = _fastest(point.invasion) if measure == "invasion" else getattr(point, measure)
    if isinstance(finding, Invasion):
        return finding.rate, finding.method
    if finding is None or finding.verdict == "marginal":
        return finding and 0.0, finding and finding.method
    if isinstance(finding, Deterministic):
        return finding.rightmost_root[0] if finding.rightmost_root else None, finding.method
    is_known = finding.verdict != "unknown" or finding.method == "simulation"
    return finding.exponent if is_known else None, finding.method


def _flips(states: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The axis, and the numbers of the two points, for each pair of neighbours with the states 1 and -1."""
    numbers = np.arange(states.size).reshape(states.shape)
    for axis in range(states.ndim):
        first, second = (np.moveaxis(numbers, axis, 0)[part].ravel() for part in (slice(-1), slice(1, None)))
        for a, b in np.column_stack([first, second])[states.flat[first] * states.flat[second] < 0].tolist():
            yield (axis, a, b) if states.flat[a] > 0 else (axis, b, a)


def edges_of(
    family: Family, points: Sequence[Point], followed: Sequence[EquilibriumPoint | None]
) -> list[Edge]:
    def settings(*numbers: int) -> list[Setting]:
        return [tuple(points[k].values.values()) for k in numbers]

    edges = []
    for measure in (m for m in family.spec.measures if m in AT_EQUILIBRIUM):
        found = [_exponent(point, measure) for point in points]
        exponents = np.array([exponent for exponent, _ in found], float)
        states = np.where(exponents < 0, 1, np.where(exponents >= 0, -1, 0))
        for axis, a, b in _flips(states.reshape(family.shape)):
            (inside, outside), methods = settings(a, b), {INEXACT.get(found[k][1] or "") for k in (a, b)}
            method = next((m for m in ("simulation", "Floquet analysis") if m in methods), None)
            edges.append(
                Edge(measure, None, axis, inside, outside, followed[a], (exponents[a], exponents[b]), method)
            )
    for k, theorem in enumerate(next((point.conditions for point in points if point.conditions), [])):
        states = np.array([2 * point.conditions[k].holds - 1 if point.conditions else 0 for point in points])
        for axis, a, b in _flips(states.reshape(family.shape)):
            edges.append(Edge("conditions", theorem.id, axis, settings(a)[0], settings(b)[0]))
    return edges


def _theorem_edge(family: Family, shared: Shared, edge: Edge, control: Control) -> float:
    inside, outside = edge.inside[edge.axis], edge.outside[edge.axis]
    tolerance = max(
        min(max(abs(inside), abs(outside)), 1) * BISECTION_PRECISION, FINEST_BRACKET * abs(inside)
    )
    while abs(inside - outside) > tolerance:
        site = Site(family, shared, edge.at(middle := (inside + outside) / 2), None, control)
        statement = next(s for s in site.statements if s.written.id == edge.theorem)
        holds = all(check.holds for check in checks_of(statement, site.numbers))
        inside, outside = (middle, outside) if holds else (inside, middle)
    return (inside + outside) / 2


def _simulated_zero(
    exponent: Callable[[float], tuple[float, float]], ends: list[float], values: list[float]
) -> float:
    """Narrows the bracket until an estimate is within its error of 0.

    The stable side may be flat, where a slower block leads. So the secant is through the two newest points
    on the unstable side, if that falls inside the bracket, and until there are two the bracket is halved.
    """
    behind: tuple[float, float] | None = None

    def guess() -> float:
        if behind and behind[1] > values[1]:
            zero = ends[1] + values[1] / (behind[1] - values[1]) * (ends[1] - behind[0])
            if min(ends) < zero < max(ends):
                return zero
        return (ends[0] + ends[1]) / 2

    for _ in range(SIMULATED_TRIES):
        value, error = exponent(at := guess())
        if abs(value) <= error:
            return at
        behind = (ends[1], values[1]) if value > 0 else behind
        ends[value > 0], values[value > 0] = at, value
    return guess()


def _exponent_edge(family: Family, shared: Shared, edge: Edge, control: Control) -> float:
    ends = edge.inside[edge.axis], edge.outside[edge.axis]
    if edge.exponents[1] == 0:
        return ends[1]
    tracker, known = Tracker(family, shared.signed), dict(zip(ends, edge.exponents, strict=True))

    def exponent(value: float) -> tuple[float, float]:
        if value in known:
            return known[value], 0.0
        equilibrium = tracker.along(edge.equilibrium, edge.inside, edge.at(value))
        site, located, error = Site(family, shared, edge.at(value), equilibrium, control), None, None
        if edge.measure == "invasion":
            if fastest := _fastest(site.rare.rates if site.rare else None):
                located, error = fastest.rate, fastest.stderr
        elif equilibrium and edge.measure == "almost_sure":
            paths = site.verdicts.almost_sure(effort=EFFORT)
            located, error = paths.exponent, paths.stderr
        elif equilibrium:
            located = site.verdicts.sign_of(edge.measure)[1]
        if located is None:
            raise ArithmeticError("the exponent does not exist between the two points")
        return located, error or 0.0

    if edge.method == "simulation":
        return _simulated_zero(exponent, list(ends), list(edge.exponents))
    precision = FLOQUET_PRECISION if edge.method else PRECISION
    return brentq(lambda value: exponent(value)[0], *ends, xtol=precision * min(max(map(abs, ends)), 100))


def _in_arrays(family: Family, signed: np.ndarray, edges: list[Edge], measure: str) -> np.ndarray:
    """The crossings of many edges; NaN where arrays cannot tell."""
    starts, moving = (
        array_charts.points_of([edge.equilibrium for edge in edges], len(signed)),
        Tracker(family, signed).moving,
    )

    def exponents(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        chosen = numbers.astype(int)
        settings = [edges[k].at(value) for value, k in zip(values.tolist(), chosen.tolist(), strict=True)]
        points = arrays.corrected(family, signed, settings, starts[chosen])[0] if moving else starts[chosen]
        return array_charts.chart(family, settings, points, measure == "mean_square").sign_of(measure)

    ends = np.sort([(edge.inside[edge.axis], edge.outside[edge.axis]) for edge in edges]).T
    solved = find_root(
        exponents, tuple(ends), args=(np.arange(len(edges)),), tolerances={"xrtol": PRECISION / 100}
    )
    return np.where(solved.success, solved.x, np.nan)


def crossings_of(family: Family, shared: Shared, edges: list[Edge], control: Control) -> Iterator[Crossing]:
    values = np.full(len(edges), np.nan)
    for measure in array_charts.MEASURES if shared.in_arrays else ():
        if chosen := [k for k, edge in enumerate(edges) if edge.measure == measure and edge.exponents[1]]:
            values[chosen] = _in_arrays(family, shared.signed, [edges[k] for k in chosen], measure)
    for edge, value in zip(edges, values.tolist(), strict=True):
        with suppress(*POINT_FAILURES):
            if np.isnan(value):
                value = (_theorem_edge if edge.theorem else _exponent_edge)(family, shared, edge, control)
        yield Crossing(value=value)


def boundaries_of(
    family: Family, edges: Sequence[Edge], crossings: Sequence[Crossing], more: Sequence[Setting]
) -> list[Boundary]:
    """`more` are points of the deterministic boundary that continuation has found."""
    groups: dict[tuple[str, str | None], dict[Setting, bool]] = {
        (m, None): {} for m in family.spec.measures if m in AT_EQUILIBRIUM
    }
    for setting in more:
        groups["deterministic", None][setting] = True
    for edge, crossing in zip(edges, crossings, strict=True):
        if crossing.value is not None:
            groups.setdefault((edge.measure, edge.theorem), {})[edge.at(crossing.value)] = edge.method is None
    return [
        Boundary(
            measure=measure,
            theorem=theorem,
            exact=all(crossing.values()),
            points=[family.named(s) for s in sorted(crossing)],
        )
        for (measure, theorem), crossing in groups.items()
    ]


def coverage_of(points: Sequence[Point]) -> list[Coverage]:
    coverage = []
    for theorems in zip(*(point.conditions for point in points if point.conditions), strict=True):
        if claims := [(theorem.holds, theorem.exact) for theorem in theorems if theorem.exact]:
            true = [holds for holds, exact in claims if exact.verdict == exact.claimed]
            coverage.append(
                Coverage(
                    theorem=theorems[0].id,
                    measure=claims[0][1].measure,
                    true=len(true),
                    proved=sum(true),
                    contradicted=sum(exact.contradicts for _, exact in claims),
                    share=sum(true) / len(true) if true else None,
                )
            )
    return coverage
