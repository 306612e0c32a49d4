"""The search for equilibria: Newton's method from starts of every size, on every face."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from stochpop.analysis.equilibria.algebraic import all_candidates
from stochpop.analysis.equilibria.conservation import conserved_sums, has_sums_of, with_sums_of
from stochpop.analysis.equilibria.newton import Safeguard, equilibria_from
from stochpop.analysis.equilibria.steady_state import AT_REST, SteadyState
from stochpop.expression.functions import BRANCHING
from stochpop.report.stability import Search

DECADES = (-9.0, 12.0)
EVERY_FACE_UP_TO = 10  # states; there are 2^n faces
STARTS_PER_FACE, FEWEST_STARTS, START_BUDGET = 400, 6, 120_000  # the budget counts starts times states²
SAME = 1e-7  # relative distance below which two regular equilibria are one
SINGULAR, SAME_IF_SINGULAR = 1e-6, 1e-3  # rounding blurs a double root by 1e-8, and a triple one by 1e-5
AROUND = np.exp([[-0.13, -0.59], [0.13, 0.59]])  # factors that are unlikely to lead to another equilibrium
MOST_SINGULAR, MOST_EQUILIBRIA = 12, 1100


@dataclass(frozen=True, eq=False)
class EquilibriumPoint:
    point: np.ndarray
    singular: bool = False
    isolated: bool = True
    pinned: bool = False  # on a continuum, yet the only point with the start's sums
    given: bool = False  # by all its coordinates

    @property
    def definite(self) -> bool:
        return self.isolated or self.pinned or self.given


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The largest relative difference of a coordinate."""
    return (np.abs(a - b) / np.maximum(np.maximum(np.abs(a), np.abs(b)), 1e-300)).max(axis=-1, initial=0.0)


def faces_of(steady_state: SteadyState) -> tuple[np.ndarray, bool]:
    """The sets of states that may be present together, and whether these are all of them."""
    size, random = len(steady_state.signed), np.random.default_rng(0)
    if size <= EVERY_FACE_UP_TO:
        faces = np.array(list(itertools.product([False, True], repeat=size)))
    else:
        single = np.eye(size, dtype=bool)
        faces = np.vstack([single[0] & False, single, ~single, single[0] | True])
    # An absent state that the others feed is not at rest. Signed states could balance that feed.
    inflow = steady_state.rates(faces * random.uniform(0.5, 1.5, (2, *faces.shape))) != 0
    fed = (inflow.all(axis=0) & ~faces & ~steady_state.steady.has_factor).any(axis=1)
    settled = ~(faces & steady_state.signed).any(axis=1) & ~(~faces & steady_state.signed).any(axis=1)
    return faces[~(fed & settled)], size <= EVERY_FACE_UP_TO


def _starts(steady_state: SteadyState, faces: np.ndarray, hints: np.ndarray, most: int) -> np.ndarray:
    size, random = faces.shape[1], np.random.default_rng(0)
    count = int(np.clip(START_BUDGET // (max(len(faces), 1) * size**2), FEWEST_STARTS, most))
    numbers = np.abs([1.0, *(value for value in steady_state.key[1] if value), *hints[hints != 0]])
    kinds = [
        np.linspace(*DECADES, count // 3)[:, None]
        + random.uniform(-0.5, 0.5, (count // 3, size)) * (size > 1),
        np.log10(random.choice(numbers, (count // 3, size))) + random.uniform(-1, 1, (count // 3, size)),
        random.uniform(*DECADES, (count // 3, size)),
    ]
    starts = 10 ** np.vstack(kinds)
    if steady_state.signed.any():
        flips = np.where(steady_state.signed, random.choice([-1.0, 1.0], starts.shape), 1.0)
        starts = np.vstack([starts, starts * (flips if size > 1 else -1)])
    return (np.vstack([hints, np.ones(size), starts]) * faces[:, None]).reshape(-1, size)


def _distinct(points: np.ndarray, tolerance: float, most: int) -> np.ndarray:
    """The first of each cluster."""
    kept: list[np.ndarray] = []
    while len(points) and len(kept) < most:
        kept.append(points[0])
        points = points[distance(points, points[0]) > tolerance]
    return np.array(kept).reshape(-1, points.shape[1])


def _genuine(steady_state: SteadyState, points: np.ndarray) -> np.ndarray:
    """Leaves out points where the drift only tends to zero, as e^-x does, and rounding hides the rest."""
    has_plateaus = any(f.has(*BRANCHING) for f in steady_state.steady.drift)
    for moved in [*np.eye(points.shape[1], dtype=bool), np.ones(points.shape[1], bool)]:
        flat = (points[:, moved] != 0).any(axis=1)
        flat &= (
            steady_state.at_rest(points * np.where(moved, AROUND[..., None, None], 1.0))
            .all(axis=1)
            .any(axis=0)
        )
        if flat.any():
            unit = np.abs(points[flat][:, moved]).max(axis=1, keepdims=True)
            sizes = np.logspace(*DECADES, 8)[:, None, None]
            real = steady_state.at_rest(points[flat] * np.where(moved, sizes / unit, 1.0)).all(axis=0)
            flat[flat] = ~(real | (has_plateaus & ~steady_state.rates(points[flat]).any(axis=1)))
            points = points[~flat]
    return points


def _on_continuum(steady_state: SteadyState, point: np.ndarray, move: np.ndarray) -> bool:
    further = equilibria_from(steady_state, point * (1 + np.outer([0.05, -0.05], move)))
    return bool(((distance(further, point) > 0.01) & (distance(further, point) < 0.1)).any())


def _blur(steady_state: SteadyState, point: np.ndarray) -> tuple[float | None, np.ndarray]:
    """How far rounding may move a regular equilibrium, or None for a singular one; and the flattest move.

    Beside much faster rates, a slow one makes the drift look flat. But it stays equally flat nearby.
    """
    response, move = steady_state.flattest(point)
    reach = 10 * AT_REST / (response + 1e-300)
    if SAME < reach < 0.01:
        beside = [steady_state.flattest(point * (1 + side * reach * move))[0] for side in (-1, 1)]
        if np.allclose(beside, response, rtol=0.25, atol=0):
            return reach, move
    return None if response < SINGULAR else SAME, move


def is_singular(steady_state: SteadyState, point: np.ndarray) -> bool:
    return _blur(steady_state, point)[0] is None


def classified_point(steady_state: SteadyState, point: np.ndarray) -> EquilibriumPoint:
    blur, move = _blur(steady_state, point)
    return EquilibriumPoint(
        point, blur is None, blur is not None or not _on_continuum(steady_state, point, move)
    )


def _classified(
    steady_state: SteadyState, points: np.ndarray, start: np.ndarray | None
) -> list[EquilibriumPoint]:
    """The distinct equilibria among points of one face. One point stands for a continuum."""
    equilibria: list[EquilibriumPoint] = []
    while len(points) and len(equilibria) < MOST_EQUILIBRIA:
        point, (blur, move) = points[0], _blur(steady_state, points[0])
        points = points[distance(points, point) > (blur or SAME_IF_SINGULAR)]
        if blur is None and _on_continuum(steady_state, point, move):
            point, pinned = (point, False) if start is None else with_sums_of(steady_state, point, start)
            equilibria.append(EquilibriumPoint(point, True, False, pinned))
            others = _distinct(points, SAME_IF_SINGULAR, 10 * MOST_SINGULAR)
            points = others[[not is_singular(steady_state, other) for other in others]]
        elif blur or sum(equilibrium.singular for equilibrium in equilibria) < MOST_SINGULAR:
            equilibria.append(EquilibriumPoint(point, blur is None))
    return equilibria


def within_reach(
    steady_state: SteadyState, equilibria: list[EquilibriumPoint], start: np.ndarray | None
) -> list[EquilibriumPoint]:
    """Where the drift conserves a sum, only equilibria with the start's sum."""
    if start is None or not any(
        equilibrium.singular or not equilibrium.isolated for equilibrium in equilibria
    ):
        return equilibria
    return [equilibrium for equilibrium in equilibria if has_sums_of(steady_state, equilibrium.point, start)]


def _from_many_starts(
    steady_state: SteadyState, faces: np.ndarray, hints: np.ndarray, start: np.ndarray | None, most: int
) -> list[EquilibriumPoint]:
    """`hints` are tried first. `start`, the state at t = 0, picks the point that stands for a continuum."""
    points = _genuine(
        steady_state,
        equilibria_from(steady_state, np.vstack([hints, _starts(steady_state, faces, hints[:4], most)])),
    )
    some = _distinct(points, SAME_IF_SINGULAR, 30)
    # An unstable equilibrium between two close ones has a narrow basin.
    between = [a + share * (b - a) for a, b in itertools.combinations(some, 2) for share in (0.3, 0.5, 0.7)]
    if between:
        points = np.vstack(
            [points, _genuine(steady_state, equilibria_from(steady_state, np.array(between), Safeguard(30)))]
        )
    allowed = {face.tobytes() for face in faces}
    equilibria = [
        equilibrium
        for face in np.unique(points != 0, axis=0)
        if face.tobytes() in allowed
        for equilibrium in _classified(steady_state, points[((points != 0) == face).all(axis=1)], start)
        if steady_state.at_rest(equilibrium.point, always=True)
    ]
    continua = [equilibrium.point for equilibrium in equilibria if not equilibrium.isolated]
    for k, equilibrium in enumerate(equilibria):
        if equilibrium.isolated and any(
            steady_state.at_rest(equilibrium.point + 0.01 * (other - equilibrium.point)) for other in continua
        ):
            equilibria[k] = replace(equilibrium, isolated=False)
    equilibria.sort(
        key=lambda equilibrium: (
            np.count_nonzero(equilibrium.point),
            np.abs(equilibrium.point).max() > 1e3,
            *equilibrium.point,
        )
    )
    return equilibria


def find_equilibria(
    steady_state: SteadyState,
    faces: np.ndarray,
    hints: np.ndarray,
    start: np.ndarray | None,
    starts_per_face: int = STARTS_PER_FACE,
) -> tuple[list[EquilibriumPoint], bool]:
    """The equilibria on `faces`, and whether algebra shows that there are no others on them.

    `hints` are tried first, and then the algebraic solutions. Every command searches with this function.
    """
    solutions = all_candidates(steady_state, faces) if faces.shape[1] <= EVERY_FACE_UP_TO else None
    if solutions is None:
        return _from_many_starts(steady_state, faces, hints, start, starts_per_face), False
    equilibria = _from_many_starts(steady_state, faces, np.vstack([hints, solutions]), start, FEWEST_STARTS)
    listed = np.array([equilibrium.point for equilibrium in equilibria]).reshape(-1, len(steady_state.signed))
    has_all = all(
        (distance(listed, point) < SAME_IF_SINGULAR).any() or not steady_state.at_rest(point, always=True)
        for point in solutions
    )
    return equilibria, has_all and all(equilibrium.isolated for equilibrium in equilibria)


def search(
    steady_state: SteadyState, guesses: np.ndarray, start: np.ndarray | None
) -> tuple[list[EquilibriumPoint], Search]:
    """The equilibria on every face, and what the report says of the search."""
    faces, every_face = faces_of(steady_state)
    hints = guesses if start is None else np.vstack([start, guesses])
    equilibria, complete = find_equilibria(steady_state, faces, hints, start)
    notes = [
        "The list is complete: the equations were solved algebraically."
        if complete
        else f"The list is the result of a search over sizes from 1e{DECADES[0]:.0f} to 1e{DECADES[1]:.0f}, "
        "so there may be others; stability.guesses adds starting points."
    ]
    if not equilibria:
        notes.insert(0, "The model has no equilibrium." if complete else "No equilibrium was found.")
    if not every_face:
        notes.append("With so many states, only faces with one state present or one absent were searched.")
    if not all(equilibrium.isolated for equilibrium in equilibria):
        notes.append("There is a continuum of equilibria; one point on each face stands for it.")
        if start is not None and len(conserved_sums(steady_state, start)):
            notes.append(
                "The drift conserves a sum, so one root is 0 and no verdict is 'stable'. To get one, "
                "replace a state by the sum less the others."
            )
    if steady_state.changes:
        notes.append("The drift changes with time or regime: only points that are always at rest count.")
    if kept := [
        x.name
        for x, signed in zip(steady_state.dynamics.states, steady_state.signed, strict=True)
        if not signed
    ]:
        notes.append(f"Negative values of {', '.join(kept[:8])}{', ...' * (len(kept) > 8)} cannot occur.")
    return equilibria, Search(complete=complete, note=" ".join(notes))
