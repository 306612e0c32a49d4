"""Random numbers. A path's stream depends on the seed and the path's index alone.

Each path has its own xoshiro256++ generator, seeded by SplitMix64. Normal variates come in pairs from the
Box-Muller transform of two 52-bit uniforms, so they reach 8.5 standard deviations.
"""

from __future__ import annotations

import math
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np

from stochpop.engine.elementary import ONE_BITS, SIGN_BIT, log_normal, polynomial
from stochpop.engine.lanes import WHOLE, Cell, Code, Lanes

_GOLDEN = 0x9E3779B97F4A7C15
# sin(x)/x and cos(x), in x², for |x| <= π/4
_SIN = (
    *(1.0, -0.16666666666666616, 0.008333333333320363, -0.000198412698286503),
    *(2.755731337640013e-06, -2.5050716974102745e-08, 1.5894736651849094e-10),
)
_COS = (
    *(1.0, -0.4999999999999925, 0.041666666666472306, -0.0013888888869978658),
    *(2.4801578538562985e-05, -2.755523388484742e-07, 2.0630454379662294e-09),
)


def steps_per_draw(width: int) -> int:
    """Few enough that the variates stay in the first-level cache. A lone path fills its lanes with steps."""
    return 32 if width == 1 else 4


class Purpose(IntEnum):
    """Independent streams of one path."""

    NOISE = 0
    BRIDGE = 1
    SWITCHING = 2
    CROSSING = 3


class Draw(IntEnum):
    """The arguments of the compiled function that `write_normals` makes."""

    GENERATORS = 0  # [vector][noise stream, bridge stream][4 words][lane]
    NORMALS = 1  # [vector][step][noise][lane]
    VECTORS = 2
    NOISES = 3
    HALVED = 4


def _mixed(z: Any) -> Any:
    """SplitMix64's output function, on unsigned arrays or on lanes."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def words(seed: int, purpose: Purpose, first: int, paths: int, count: int) -> np.ndarray:
    """Random 64-bit words [word][path] for the paths from `first` on."""
    keys = np.random.SeedSequence(seed, spawn_key=(int(purpose),)).generate_state(count, np.uint64)
    return _mixed(keys[:, None] + np.arange(first, first + paths, dtype=np.uint64) * _GOLDEN)


def uniforms(seed: int, purpose: Purpose, first: int, paths: int, count: int) -> np.ndarray:
    """Uniform variates [variate][path], strictly between 0 and 1."""
    return ((words(seed, purpose, first, paths, count) >> 12) + 0.5) * 2.0**-52


def _uniform(word: Lanes) -> Lanes:
    return ((word >> 12) | ONE_BITS).from_bits() - (1 - 2.0**-53)


def counted_uniform(key: Lanes, count: Lanes) -> Lanes:
    """Variate number `count` of the SplitMix64 stream that `key` names. It keeps no state."""
    return _uniform(_mixed(_mixed(key.bits()) + count.to_whole() * _GOLDEN))


def _rotated(x: Lanes, places: int) -> Lanes:
    return (x << places) | (x >> (64 - places))


def _next_word(state: list[Cell]) -> Lanes:
    a, b, c, d = (cell.get() for cell in state)
    word = _rotated(a + d, 23) + a
    c, d = c ^ a, d ^ b
    for cell, value in zip(state, (a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)), strict=True):
        cell.set(value)
    return word


def normal_pair(radial: Lanes, angular: Lanes) -> tuple[Lanes, Lanes]:
    """The angle is π/4 + x within one quadrant, and two spare bits choose the quadrant."""
    radius = radial.code.intrinsic("sqrt", -log_normal(_uniform(radial)))
    x = (((angular >> 12) | ONE_BITS).from_bits() - 1.5) * (math.pi / 2)
    square = x * x
    sine, cosine = x * polynomial(square, _SIN), polynomial(square, _COS)
    first, second = (
        ((radius * value).bits() ^ ((angular << shift) & SIGN_BIT)).from_bits()
        for value, shift in ((cosine - sine, 52), (cosine + sine, 53))
    )
    return first, second


def write_normals(code: Code) -> None:
    """Draws `steps_per_draw` steps of variates for a block of paths.

    When HALVED, the steps are halves: each variate z of the usual stream is split, by a variate z' of the
    bridge stream, into (z ± z')/√2. That is the same Brownian path at twice the resolution.
    """
    generators, normals, vectors, noises, halved = map(code.argument, Draw)
    steps = steps_per_draw(code.width)
    size, pairs = noises * steps, steps // 4
    each = size >> halved
    with code.each_vector(vectors) as vector:
        with code.loop(0, halved + 1) as stream:
            stored = [code.cell(generators, (vector * 2 + stream) * 4 + k, WHOLE) for k in range(4)]
            state = [code.variable(cell.get()) for cell in stored]
            with code.loop(0, each, 2 * pairs) as index:
                drawn = [_next_word(state) for _ in range(2 * pairs)]
                for k, variate in enumerate(chain(*code.together(normal_pair, drawn[::2], drawn[1::2]))):
                    code.cell(normals, vector * size + stream * each + index + k).set(variate)
            for cell, variable in zip(stored, state, strict=True):
                cell.set(variable.get())
        with code.loop(0, noises * halved) as noise:
            cells = [code.cell(normals, vector * size + noises * k + noise) for k in range(steps)]
            old = [cell.get() for cell in cells]
            for k, (z, bridge) in enumerate(zip(old, old[steps // 2 :], strict=False)):
                cells[2 * k].set((z + bridge) * math.sqrt(0.5))
                cells[2 * k + 1].set((z - bridge) * math.sqrt(0.5))
