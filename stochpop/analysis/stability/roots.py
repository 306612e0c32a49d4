"""The rightmost roots of det Δ(s) = 0, for constant coefficients and lags.

One state with one lag has them in closed form, by Lambert's W (Corless et al., 1996). Otherwise
Chebyshev collocation of the generator (Breda, Maset and Vermiglio, 2005) proposes roots, and Newton's method
confirms them. A root right of Re s = γ has a bounded size, so enough nodes for that size prove that none
was missed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stochpop.analysis.stability.linear import Linear
from stochpop.analysis.stability.scalar import scalar_root

LISTED = 12
SPARE_NODES, NODES_PER_RADIAN = 14, 0.6  # e^(iωθ) on an interval τ needs just over ωτ/2 nodes
REAL_ROOT, SAME_ROOT = 1e-10, 1e-9  # relative: an imaginary part, and a distance, that are only rounding
OFF_AXIS = 1e-9  # moves a guess off the real axis, which Newton's method could not leave
SETTLED, CONFIRMED = (
    1e-13,
    1e-7,
)  # relative Newton steps; at a double root they get no smaller than the second
LARGEST_MATRIX = 1600  # its eigenvalues take a few seconds
LARGEST_OFFSET = 3.0  # of |Re s - shift|·τ; beyond it the eigenfunctions are too steep to collocate well


@dataclass(frozen=True)
class Roots:
    """Those with Im s >= 0, the rightmost first. No root right of `proved_beyond` is missing."""

    values: tuple[complex, ...]
    proved_beyond: float = -math.inf

    @property
    def certain(self) -> bool:
        return bool(self.values) and self.proved_beyond <= self.values[0].real


def ordered(values: list[complex] | np.ndarray) -> tuple[complex, ...]:
    upper = (complex(s.real, abs(s.imag) if abs(s.imag) > REAL_ROOT * abs(s) else 0.0) for s in values)
    kept: list[complex] = []
    for s in sorted(upper, key=lambda s: (-s.real, s.imag)):
        if len(kept) < LISTED and not any(abs(s - other) <= SAME_ROOT * abs(s) for other in kept):
            kept.append(s)
    return tuple(kept)


def _reach(system: Linear) -> float:
    """A bound on |s| for the roots with Re s >= 0, from the spectral radius and from Gershgorin's discs."""
    sizes, centres = np.abs(system.drift).sum(axis=0), np.diag(system.drift[0])
    if not np.isfinite(sizes).all():
        return math.inf
    radii = sizes.sum(axis=1) - np.abs(centres)
    discs = np.where(centres < 0, np.sqrt(np.maximum(radii**2 - centres**2, 0)), radii + centres)
    return float(min(np.abs(np.linalg.eigvals(sizes)).max(), discs.max()))


def _generator(system: Linear, nodes: int, delayed: np.ndarray) -> np.ndarray:
    """Acts on x(0) and on the past of the delayed states at the other Chebyshev points."""
    size, count = system.size, len(delayed)
    points = (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) * system.lags.max() / 2
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    slopes = weights / weights[:, None] / (points[:, None] - points + np.eye(nodes + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    gaps = -system.lags[:, None] - points
    reads = weights / np.where(gaps == 0, 1e-200, gaps)
    reads /= reads.sum(axis=1, keepdims=True)
    top = np.einsum("kp,kab->apb", reads, system.drift)
    return np.block(
        [
            [top[:, 0], top[:, 1:, delayed].reshape(size, -1)],
            [np.kron(slopes[1:, :1], np.eye(size)[delayed]), np.kron(slopes[1:, 1:], np.eye(count))],
        ]
    )


def _confirmed(system: Linear, guesses: np.ndarray) -> np.ndarray:
    """Newton's method on det Δ, whose logarithmic derivative is the trace of Δ⁻¹Δ'."""
    scale, slopes = 1 / system.lags.max(), system.drift * system.lags[:, None, None]
    roots, steps = guesses + 1j * OFF_AXIS * (np.abs(guesses) + scale), np.full(len(guesses), np.inf)
    for _ in range(60):
        active = np.flatnonzero((steps > SETTLED * (np.abs(roots) + scale)) & (roots.real > -500 * scale))
        if not len(active):
            break
        matrices = system.characteristic(roots[active])
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        derivative = np.eye(system.size) + system.delayed_sum(slopes, roots[active][regular])
        change = np.zeros(len(active), complex)
        change[regular] = 1 / np.trace(np.linalg.solve(matrices[regular], derivative), axis1=1, axis2=2)
        roots[active] -= change
        steps[active] = np.abs(change)
    return roots[steps <= CONFIRMED * (np.abs(roots) + scale)]


def _collocated(system: Linear) -> Roots:
    span, delayed = system.lags.max(), np.flatnonzero(system.drift[1:].any(axis=(0, 1)))
    most = max((LARGEST_MATRIX - system.size) // len(delayed), SPARE_NODES)
    shift, confirmed, proved = 0.0, [], math.inf
    for _ in range(12):
        shifted = system.shifted(shift)
        needed = SPARE_NODES + NODES_PER_RADIAN * span * _reach(shifted)
        nodes = math.ceil(min(needed, most))
        guesses = np.linalg.eigvals(_generator(shifted, nodes, delayed))
        resolved = (np.abs(guesses.imag) * span <= 2 * nodes) & (guesses.imag >= 0)
        guesses = guesses[resolved][np.argsort(-guesses[resolved].real)[: 2 * LISTED]]
        confirmed += list(_confirmed(shifted, guesses.astype(complex)) + shift)
        best = max((s.real for s in confirmed), default=shift - LARGEST_OFFSET / span)
        enough = SPARE_NODES / 2 + NODES_PER_RADIAN * span * _reach(system.shifted(best)) <= nodes
        if abs(best - shift) * span <= LARGEST_OFFSET and confirmed and enough:
            return Roots(ordered(confirmed), best)
        if needed <= most and best <= shift:
            proved = min(proved, shift)
        elif needed > most and abs(best - shift) * span <= LARGEST_OFFSET:
            break
        shift = best
    return Roots(ordered(confirmed), proved)


def characteristic_roots(system: Linear, count: int = LISTED) -> Roots:
    system = system.without_noise()
    if len(system.lags) == 1:
        return Roots(ordered(system.drift[0, 0] if system.size == 1 else np.linalg.eigvals(system.drift[0])))
    if system.drift.shape == (2, 1, 1):
        a, b = system.drift.ravel()
        return Roots(ordered(scalar_root(a, b, system.lags[1], np.arange(count))))
    with np.errstate(all="ignore"):
        return _collocated(system)
