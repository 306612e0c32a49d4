"""The time loop that every model shares.

Paths are the lanes of vectors, and a block of vectors advances together, so that what depends on t alone
is computed once for the block. The block's past lies in a ring buffer [step][vector][state][lane].
"""

from __future__ import annotations

import math
from enum import IntEnum

from stochpop.engine.emission import Frame
from stochpop.engine.lanes import WHOLE, Cell, Code, Lanes
from stochpop.engine.stages import INDEX, SAVE_OFFSET, Hoisted, Lag, lookup, normal
from stochpop.engine.streams import Draw, steps_per_draw
from stochpop.expression.functions import TIME, Expr

ON_THE_GRID = 1e-7  # in steps: a delayed time this near a stored step is that step, whatever lag/dt rounds to
PROGRESS_STEPS = 256
MOMENTS = 4  # per saved value and block: paths, mean, spread, and Σ((x - mean)/spread)²


class Argument(IntEnum):
    """Addresses and counts. The first entries are those of `Draw`, which the kernel fills in."""

    DRAW = len(Draw)
    GENERATORS = DRAW + 1
    ROWS = DRAW + 2  # [vector][row][lane]; one last row is 1 for a path and 0 for padding
    CONSTANTS = DRAW + 3  # the step, then the hoisted constants
    RING = DRAW + 4  # SLOTS steps, then one slot for each lag, where the history is written
    SLOTS = DRAW + 5
    VECTORS = DRAW + 6
    BLOCK = DRAW + 7  # vectors in a block
    FIRST = DRAW + 8  # steps FIRST to LAST - 1 are taken
    LAST = DRAW + 9
    SAVES = DRAW + 10  # rows of (after how many steps, offset, index or -1), ending with an infinite one
    SAVED_TIMES = DRAW + 11
    MOMENTS = DRAW + 12  # [block][time][saved][MOMENTS]
    SCRATCH = DRAW + 13  # [vector of the block][saved][lane]
    KEPT = DRAW + 14  # [time][saved][vector][lane], for the first KEPT_VECTORS vectors
    KEPT_VECTORS = DRAW + 15
    CONTROL = DRAW + 16  # [stop request, vector-steps taken]


class _Writer:
    def __init__(self, code: Code, hoisted: Hoisted) -> None:
        self.code, self.hoisted, self.recipe = code, hoisted, hoisted.recipe
        self.given = {argument: code.argument(argument) for argument in Argument}
        self.step, *constants = (
            self.scalar(Argument.CONSTANTS, k).get() for k in range(len(hoisted.constants) + 1)
        )
        self.constants = {name: value for (name, _), value in zip(hoisted.constants, constants, strict=True)}
        self.normals, self.drawn_steps = code.argument(Draw.NORMALS), steps_per_draw(code.width)

    def scalar(self, array: Argument, index: Lanes | int) -> Cell:
        return self.code.cell(self.given[array], index, vector=False)

    def vector(self, array: Argument, index: Lanes | int) -> Cell:
        return self.code.cell(self.given[array], index)

    def row(self, vector: Lanes, index: int) -> Cell:
        return self.vector(Argument.ROWS, vector * (len(self.recipe.rows) + 1) + index)

    def rows(self, vector: Lanes) -> dict[Expr, Cell]:
        return {name: self.row(vector, k) for k, name in enumerate(self.recipe.rows)}

    def past(self, slot: Lanes, member: Lanes, source: Expr) -> Cell:
        remembered = self.recipe.remembered
        index = (slot * self.given[Argument.BLOCK] + member) * len(remembered) + remembered.index(source)
        return self.vector(Argument.RING, index)

    def write(self) -> None:
        code, given = self.code, self.given
        with code.loop(0, given[Argument.VECTORS], given[Argument.BLOCK]) as first:
            size = (given[Argument.VECTORS] - first).at_most(given[Argument.BLOCK])
            generators = given[Argument.GENERATORS] + first * (8 * 8 * code.width)
            code.cell(code.table, Draw.GENERATORS, WHOLE, vector=False).set(generators)
            code.cell(code.table, Draw.VECTORS, WHOLE, vector=False).set(size)
            head = code.variable(given[Argument.FIRST] % given[Argument.SLOTS])
            next_save = code.variable(0, WHOLE)
            with code.loop(given[Argument.FIRST], given[Argument.LAST] + 1) as index:
                if self.recipe.saved:
                    self.saves(first, size, index, next_save)
                with code.when(index < given[Argument.LAST], likely=True):
                    self.housekeeping(index, size)
                    self.advance(first, size, index, head.get())
                    head.set((head.get() + 1).equals(given[Argument.SLOTS]).where(0, head.get() + 1))

    def housekeeping(self, index: Lanes, size: Lanes) -> None:
        code = self.code
        if self.recipe.noises:
            with code.when((index & (self.drawn_steps - 1)).equals(0)):
                code.call(self.given[Argument.DRAW], code.table)
        with code.when((index & (PROGRESS_STEPS - 1)).equals(0), likely=False):
            stop, done = (code.cell(self.given[Argument.CONTROL], k, WHOLE, vector=False) for k in (0, 1))
            ahead = (self.given[Argument.LAST] - index).at_most(PROGRESS_STEPS)
            code.ir.atomic_rmw("add", done.pointer, (ahead * size).value, "monotonic")
            with code.when(Lanes(code, code.ir.load_atomic(stop.pointer, "monotonic", 8)) > 0):
                code.ir.ret_void()

    def slots(self, k: int, lag: Lag, frame: Frame, head: Lanes, size: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """Where the ring holds the steps around a delayed time, and the later one's weight."""
        code, slots, index = self.code, self.given[Argument.SLOTS], frame.value(INDEX)
        behind = frame.value(lag.length).at_least(0.0)
        whole = -code.intrinsic("floor", ON_THE_GRID - behind)
        weight = (whole - behind < ON_THE_GRID).where(0.0, whole - behind)
        # Whatever the lag is, even NaN, these stay inside the ring.
        back = (whole < (slots - 1).to_real()).where(whole.to_whole(), slots - 1)
        earlier = (head < back).where(head - back + slots, head - back)
        later = (weight > 0).where((earlier + 1).equals(slots).where(0, earlier + 1), earlier)
        in_history = whole > index
        with code.when(in_history):
            value = Frame(code, self.constants | {TIME: (index - behind) * self.step}, {}).value(lag.history)
            with code.loop(0, size) as member:
                self.past(slots + k, member, lag.source).set(value)
        return in_history.where(slots + k, earlier), in_history.where(slots + k, later), weight

    def advance(self, first: Lanes, size: Lanes, index: Lanes, head: Lanes) -> None:
        code, recipe = self.code, self.recipe
        shared = Frame(code, self.constants | {INDEX: index.to_real(), TIME: index.to_real() * self.step}, {})
        slots = [self.slots(k, lag, shared, head, size) for k, lag in enumerate(recipe.lags)]
        shared.known |= {lookup(k)[2]: weight for k, (*_, weight) in enumerate(slots)}
        fixed = {name: shared.value(expression) for name, expression in self.hoisted.per_step}
        with code.each_vector(size) as member:
            cells = self.rows(first + member)
            for source in recipe.remembered:
                self.past(head, member, source).set(cells[source].get())
            for k, lag in enumerate(recipe.lags):
                cells |= {lookup(k)[side]: self.past(slots[k][side], member, lag.source) for side in (0, 1)}
            drawn = (member * self.drawn_steps + (index & (self.drawn_steps - 1))) * recipe.noises
            cells |= {normal(j): code.cell(self.normals, drawn + j) for j in range(recipe.noises)}
            Frame(code, fixed, cells).run(recipe.step)

    def saves(self, first: Lanes, size: Lanes, index: Lanes, next_save: Cell) -> None:
        code, count = self.code, len(self.recipe.saved)
        with code.as_long_as(lambda: self.scalar(Argument.SAVES, next_save.get()).get() <= index.to_real()):
            offset, time = (self.scalar(Argument.SAVES, next_save.get() + k).get() for k in (1, 2))
            next_save.set(next_save.get() + 3)
            with code.loop(0, size) as member:
                frame = Frame(code, self.constants | {SAVE_OFFSET: offset}, self.rows(first + member))
                frame.run(self.recipe.save)
                for k, name in enumerate(self.recipe.saved):
                    self.vector(Argument.SCRATCH, member * count + k).set(frame.value(name))
            with code.when(time >= 0), code.loop(0, count) as value:
                self.summarise(first, size, time.to_whole(), value)

    def summarise(self, first: Lanes, size: Lanes, time: Lanes, k: Lanes) -> None:
        """Two passes over the block's live paths. Deviations are scaled, so that their squares fit."""
        code, given, count = self.code, self.given, len(self.recipe.saved)

        def read(member: Lanes) -> tuple[Lanes, Lanes]:
            x = self.vector(Argument.SCRATCH, member * count + k).get()
            return x, x.equals(x) & (self.row(first + member, len(self.recipe.rows)).get() > 0)

        paths, total, low, high, squares = (
            code.variable(v, vector=True) for v in (0, 0, math.inf, -math.inf, 0)
        )
        with code.loop(0, size) as member:
            x, live = read(member)
            paths.set(paths.get() + live.where(1.0, 0.0))
            total.set(total.get() + live.where(x, 0.0))
            low.set(low.get().at_most(live.where(x, math.inf)))
            high.set(high.get().at_least(live.where(x, -math.inf)))
            with code.when(first + member < given[Argument.KEPT_VECTORS]):
                self.vector(
                    Argument.KEPT, (time * count + k) * given[Argument.KEPT_VECTORS] + first + member
                ).set(x)
        lowest, highest = low.get().fold(Lanes.at_most), high.get().fold(Lanes.at_least)
        number = paths.get().fold(Lanes.__add__)
        mean = (total.get().fold(Lanes.__add__) / number).at_least(lowest).at_most(highest)
        spread = (highest - lowest).at_least(1e-300)
        with code.loop(0, size) as member:
            x, live = read(member)
            deviation = live.where((x - mean) * (1.0 / spread), 0.0)
            squares.set(deviation * deviation + squares.get())
        entry = ((first / given[Argument.BLOCK] * given[Argument.SAVED_TIMES] + time) * count + k) * MOMENTS
        for m, value in enumerate((number, mean, spread, squares.get().fold(Lanes.__add__))):
            self.scalar(Argument.MOMENTS, entry + m).set(value)


def write_kernel(hoisted: Hoisted, code: Code) -> None:
    _Writer(code, hoisted).write()
