"""The search for equilibria: Newton's method from starts of every size, on every face."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from stochpop.analysis.stability.algebraic import all_candidates
from stochpop.analysis.stability.balance import AT_REST, Balance
from stochpop.analysis.stability.totals import conserved_sums, has_totals_of, with_totals_of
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
class Rest:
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


def faces_of(balance: Balance) -> tuple[np.ndarray, bool]:
    """The sets of states that may be present together, and whether these are all of them."""
    size, random = len(balance.signed), np.random.default_rng(0)
    if size <= EVERY_FACE_UP_TO:
        faces = np.array(list(itertools.product([False, True], repeat=size)))
    else:
        single = np.eye(size, dtype=bool)
        faces = np.vstack([single[0] & False, single, ~single, single[0] | True])
    # An absent state that the others feed is not at rest. Signed states could balance that feed.
    inflow = balance.rates(faces * random.uniform(0.5, 1.5, (2, *faces.shape))) != 0
    fed = (inflow.all(axis=0) & ~faces & ~balance.steady.has_factor).any(axis=1)
    settled = ~(faces & balance.signed).any(axis=1) & ~(~faces & balance.signed).any(axis=1)
    return faces[~(fed & settled)], size <= EVERY_FACE_UP_TO


def _starts(balance: Balance, faces: np.ndarray, hints: np.ndarray, most: int) -> np.ndarray:
    size, random = faces.shape[1], np.random.default_rng(0)
    count = int(np.clip(START_BUDGET // (max(len(faces), 1) * size**2), FEWEST_STARTS, most))
    numbers = np.abs([1.0, *(value for value in balance.key[1] if value), *hints[hints != 0]])
    kinds = [
        np.linspace(*DECADES, count // 3)[:, None]
        + random.uniform(-0.5, 0.5, (count // 3, size)) * (size > 1),
        np.log10(random.choice(numbers, (count // 3, size))) + random.uniform(-1, 1, (count // 3, size)),
        random.uniform(*DECADES, (count // 3, size)),
    ]
    starts = 10 ** np.vstack(kinds)
    if balance.signed.any():
        flips = np.where(balance.signed, random.choice([-1.0, 1.0], starts.shape), 1.0)
        starts = np.vstack([starts, starts * (flips if size > 1 else -1)])
    return (np.vstack([hints, np.ones(size), starts]) * faces[:, None]).reshape(-1, size)


def _distinct(points: np.ndarray, tolerance: float, most: int) -> np.ndarray:
    """The first of each cluster."""
    kept: list[np.ndarray] = []
    while len(points) and len(kept) < most:
        kept.append(points[0])
        points = points[distance(points, points[0]) > tolerance]
    return np.array(kept).reshape(-1, points.shape[1])


def _genuine(balance: Balance, points: np.ndarray) -> np.ndarray:
    """Leaves out points where the drift only tends to zero, as e^-x does, and rounding hides the rest."""
    has_plateaus = any(f.has(*BRANCHING) for f in balance.steady.drift)
    for moved in [*np.eye(points.shape[1], dtype=bool), np.ones(points.shape[1], bool)]:
        flat = (points[:, moved] != 0).any(axis=1)
        flat &= (
            balance.at_rest(points * np.where(moved, AROUND[..., None, None], 1.0)).all(axis=1).any(axis=0)
        )
        if flat.any():
            unit = np.abs(points[flat][:, moved]).max(axis=1, keepdims=True)
            sizes = np.logspace(*DECADES, 8)[:, None, None]
            real = balance.at_rest(points[flat] * np.where(moved, sizes / unit, 1.0)).all(axis=0)
            flat[flat] = ~(real | (has_plateaus & ~balance.rates(points[flat]).any(axis=1)))
            points = points[~flat]
    return points


def _on_continuum(balance: Balance, point: np.ndarray, move: np.ndarray) -> bool:
    further = balance.solved(point * (1 + np.outer([0.05, -0.05], move)))
    return bool(((distance(further, point) > 0.01) & (distance(further, point) < 0.1)).any())


def _blur(balance: Balance, point: np.ndarray) -> tuple[float | None, np.ndarray]:
    """How far rounding may move a regular equilibrium, or None for a singular one; and the flattest move.

    Beside much faster rates, a slow one makes the drift look flat. But it stays equally flat nearby.
    """
    response, move = balance.flattest(point)
    reach = 10 * AT_REST / (response + 1e-300)
    if SAME < reach < 0.01:
        beside = [balance.flattest(point * (1 + side * reach * move))[0] for side in (-1, 1)]
        if np.allclose(beside, response, rtol=0.25, atol=0):
            return reach, move
    return None if response < SINGULAR else SAME, move


def is_singular(balance: Balance, point: np.ndarray) -> bool:
    return _blur(balance, point)[0] is None


def rest_at(balance: Balance, point: np.ndarray) -> Rest:
    blur, move = _blur(balance, point)
    return Rest(point, blur is None, blur is not None or not _on_continuum(balance, point, move))


def _classified(balance: Balance, points: np.ndarray, start: np.ndarray | None) -> list[Rest]:
    """The distinct equilibria among points of one face. One point stands for a continuum."""
    found: list[Rest] = []
    while len(points) and len(found) < MOST_EQUILIBRIA:
        point, (blur, move) = points[0], _blur(balance, points[0])
        points = points[distance(points, point) > (blur or SAME_IF_SINGULAR)]
        if blur is None and _on_continuum(balance, point, move):
            point, pinned = (point, False) if start is None else with_totals_of(balance, point, start)
            found.append(Rest(point, True, False, pinned))
            others = _distinct(points, SAME_IF_SINGULAR, 10 * MOST_SINGULAR)
            points = others[[not is_singular(balance, other) for other in others]]
        elif blur or sum(rest.singular for rest in found) < MOST_SINGULAR:
            found.append(Rest(point, blur is None))
    return found


def within_reach(balance: Balance, found: list[Rest], start: np.ndarray | None) -> list[Rest]:
    """Where the drift conserves a sum, only equilibria with the start's sum."""
    if start is None or not any(rest.singular or not rest.isolated for rest in found):
        return found
    return [rest for rest in found if has_totals_of(balance, rest.point, start)]


def equilibria_on(
    balance: Balance,
    faces: np.ndarray,
    hints: np.ndarray,
    start: np.ndarray | None = None,
    most: int = STARTS_PER_FACE,
) -> list[Rest]:
    """`hints` are tried first. `start`, the state at t = 0, picks the point that stands for a continuum."""
    points = _genuine(balance, balance.solved(np.vstack([hints, _starts(balance, faces, hints[:4], most)])))
    some = _distinct(points, SAME_IF_SINGULAR, 30)
    # An unstable equilibrium between two close ones has a narrow basin.
    between = [a + share * (b - a) for a, b in itertools.combinations(some, 2) for share in (0.3, 0.5, 0.7)]
    if between:
        points = np.vstack([points, _genuine(balance, balance.solved(np.array(between), 30))])
    allowed = {face.tobytes() for face in faces}
    found = [
        rest
        for face in np.unique(points != 0, axis=0)
        if face.tobytes() in allowed
        for rest in _classified(balance, points[((points != 0) == face).all(axis=1)], start)
        if balance.at_rest(rest.point, always=True)
    ]
    continua = [rest.point for rest in found if not rest.isolated]
    for k, rest in enumerate(found):
        if rest.isolated and any(
            balance.at_rest(rest.point + 0.01 * (other - rest.point)) for other in continua
        ):
            found[k] = replace(rest, isolated=False)
    found.sort(key=lambda rest: (np.count_nonzero(rest.point), np.abs(rest.point).max() > 1e3, *rest.point))
    return found


def search(balance: Balance, guesses: np.ndarray, start: np.ndarray | None) -> tuple[list[Rest], Search]:
    faces, every_face = faces_of(balance)
    candidates = all_candidates(balance, faces) if every_face else None
    hints = np.vstack(
        [*([] if start is None else [start]), guesses, *([] if candidates is None else [candidates])]
    )
    found = equilibria_on(balance, faces, hints, start)
    listed = np.array([rest.point for rest in found]).reshape(-1, len(balance.signed))
    complete = candidates is not None and all(
        (distance(listed, point) < SAME_IF_SINGULAR).any() or not balance.at_rest(point, always=True)
        for point in candidates
    )
    complete = complete and all(rest.isolated for rest in found)
    notes = [
        "The list is complete: the equations were solved algebraically."
        if complete
        else f"The list is the result of a search over sizes from 1e{DECADES[0]:.0f} to 1e{DECADES[1]:.0f}, "
        "so there may be others; stability.guesses adds starting points."
    ]
    if not found:
        notes.insert(0, "The model has no equilibrium." if complete else "No equilibrium was found.")
    if not every_face:
        notes.append("With so many states, only faces with one state present or one absent were searched.")
    if not all(rest.isolated for rest in found):
        notes.append("There is a continuum of equilibria; one point on each face stands for it.")
        if start is not None and len(conserved_sums(balance, start)):
            notes.append(
                "The drift conserves a sum, so one root is 0 and no verdict is 'stable'. To get one, "
                "replace a state by the sum less the others."
            )
    if balance.changes:
        notes.append("The drift changes with time or regime: only points that are always at rest count.")
    if kept := [
        x.name for x, signed in zip(balance.dynamics.states, balance.signed, strict=True) if not signed
    ]:
        notes.append(f"Negative values of {', '.join(kept[:8])}{', ...' * (len(kept) > 8)} cannot occur.")
    return found, Search(complete=complete, note=" ".join(notes))
