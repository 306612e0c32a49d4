"""Some consecutive paths in memory, and the call that advances them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from stochpop import limits
from stochpop.engine.compiler import Compiled, compiled
from stochpop.engine.control import Control
from stochpop.engine.kernel import MOMENTS, Argument, write_kernel
from stochpop.engine.stages import STEP, Recipe, hoist
from stochpop.engine.streams import Draw, Purpose, steps_per_draw, words, write_normals
from stochpop.errors import refusal
from stochpop.expression.evaluation import Program, Values
from stochpop.expression.functions import Expr

WIDTH = 32  # lanes in a vector: several registers, so that independent instructions hide each other's latency
BLOCK_VECTORS = 8
CACHED_RING_BYTES = 768 * 1024  # blocks shrink until their past fits a second-level cache
NO_SAVES = np.full((1, 3), np.inf)


@dataclass(frozen=True)
class Kernel:
    advance: Compiled
    draw: Compiled
    constants: Program


@lru_cache(maxsize=64)
def kernel_for(recipe: Recipe, width: int) -> Kernel:
    hoisted = hoist(recipe)
    shape = hoisted.recipe
    stages = [(s.assignments, s.when, s.repeat) for s in (*shape.step, *shape.save)]
    lags = [(lag.source, lag.length, lag.history) for lag in shape.lags]
    sizes = (len(hoisted.constants), shape.noises, len(shape.step))
    description = sp.srepr((sizes, shape.rows, shape.saved, stages, lags, hoisted.per_step), order="none")
    return Kernel(
        compiled(description, partial(write_kernel, hoisted), width),
        compiled("normals", write_normals, width),
        Program([STEP, *(value for _, value in hoisted.constants)]),
    )


def _aligned(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory: np.ndarray = np.zeros(math.prod(shape) + 8, dtype)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def ring_slots(recipe: Recipe, lag_steps: float, width: int) -> int:
    slots = math.ceil(lag_steps) + 2 if recipe.lags else 1
    if (size := slots * len(recipe.remembered) * width * 8) > limits.HISTORY_BYTES:
        raise refusal(
            f"the longest lag spans {slots:,} steps, and storing them needs {size / 1024**3:.1f} GiB "
            f"(the limit is {limits.HISTORY_BYTES / 1024**3:g})",
            "Use a longer step.",
        )
    return slots


class Batch:
    """Paths `first` to `first + paths - 1`. With `whole`, they form one block, which can be advanced
    piece by piece; otherwise the blocks take turns with one ring, and `advance` is called once."""

    def __init__(
        self,
        recipe: Recipe,
        values: Values,
        seed: int,
        first: int,
        paths: int,
        lag_steps: float,
        halved: bool = False,
        whole: bool = False,
        width: int = WIDTH,
    ) -> None:
        self.recipe, self.paths, self.width, self.halved = recipe, paths, width, halved
        self.kernel = kernel_for(recipe, width)
        self.constants = np.array(self.kernel.constants(values), float)
        self.vectors = -(-paths // width)
        self.slots = ring_slots(recipe, lag_steps, width)
        ring_bytes = self.slots * len(recipe.remembered) * width * 8
        fitting = max(
            CACHED_RING_BYTES // max(ring_bytes, 1), BLOCK_VECTORS // 2 if ring_bytes < 2**26 else 1
        )
        self.block = self.vectors if whole else min(BLOCK_VECTORS, 2 ** int(math.log2(fitting)), self.vectors)
        self.rows = _aligned(self.vectors, len(recipe.rows) + 1, width)
        self.rows[:, -1] = (np.arange(self.vectors * width) < paths).reshape(-1, width)
        self.ring = _aligned(self.slots + len(recipe.lags), self.block, len(recipe.remembered), width)
        self.generators = _aligned(self.vectors, 2, 4, width, dtype=np.uint64)
        for k, purpose in enumerate((Purpose.NOISE, Purpose.BRIDGE)[: 1 + halved]):
            seeded = words(seed, purpose, first, self.vectors * width, 4)
            self.generators[:, k] = seeded.reshape(4, -1, width).swapaxes(0, 1)

    def __getitem__(self, row: Expr) -> np.ndarray:
        return self.rows[:, self.recipe.rows.index(row)].reshape(-1)[: self.paths]

    def __setitem__(self, row: Expr, value: float | np.ndarray) -> None:
        if isinstance(value, np.ndarray):
            value = np.resize(value, (self.vectors, self.width))
        self.rows[:, self.recipe.rows.index(row)] = value

    def advance(
        self, first: int, last: int, control: Control, saves: np.ndarray = NO_SAVES, keep: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take steps `first` (a multiple of `steps_per_draw`) to `last` - 1.

        Returns the moments [block][time][saved][4], and the first `keep` paths [time][saved][path].
        """
        recipe, width = self.recipe, self.width
        times, saved, kept_vectors = (
            int(saves[:-1, 2].max(initial=-1)) + 1,
            len(recipe.saved),
            -(-keep // width),
        )
        moments = np.empty((-(-self.vectors // self.block), times, saved, MOMENTS))
        kept = np.empty((times, saved, kept_vectors * width))
        given: dict[int, np.ndarray | int] = {
            Draw.NORMALS: _aligned(self.block, steps_per_draw(width), recipe.noises, width),
            Draw.NOISES: recipe.noises,
            Draw.HALVED: self.halved,
            Argument.DRAW: self.kernel.draw.address,
            Argument.GENERATORS: self.generators,
            Argument.ROWS: self.rows,
            Argument.CONSTANTS: self.constants,
            Argument.RING: self.ring,
            Argument.SLOTS: self.slots,
            Argument.VECTORS: self.vectors,
            Argument.BLOCK: self.block,
            Argument.FIRST: first,
            Argument.LAST: last,
            Argument.SAVES: saves,
            Argument.SAVED_TIMES: times,
            Argument.MOMENTS: moments,
            Argument.SCRATCH: _aligned(self.block, saved, width),
            Argument.KEPT: kept,
            Argument.KEPT_VECTORS: kept_vectors,
            Argument.CONTROL: control.words,
        }
        table = np.zeros(max(Argument) + 1, np.int64)
        for index, value in given.items():
            table[index] = value.ctypes.data if isinstance(value, np.ndarray) else value
        self.kernel.advance(table)
        control.require_running()
        return moments, kept[..., :keep]
