"""The time loop that every model shares.

Paths are the lanes of vectors, and a block of vectors advances together, so that what depends on t alone
is computed once for the block. Each block's past lies in a ring buffer [step][vector][state][lane].
"""

from __future__ import annotations

import math
from enum import IntEnum, auto

from stochpop.engine.codegen.emission import Frame
from stochpop.engine.codegen.lanes import INT64, Cell, Code, Lanes
from stochpop.engine.processes.wiener import GENERATOR_WORDS, Draw, steps_per_draw
from stochpop.engine.spec import Hoisted, Lag
from stochpop.engine.symbols import INDEX, SAVE_OFFSET, lookup, normal
from stochpop.expression.functions import TIME, Expr

ON_THE_GRID = 1e-7  # in steps: a delayed time this near a stored step is that step, whatever lag/dt rounds to
PROGRESS_STEPS = 256
MOMENTS = 4  # per saved value and block: paths, mean, spread, and Σ((x - mean)/spread)²


class Argument(IntEnum):
    """Addresses and counts. The first entries are those of `Draw`, which the kernel fills in."""

    DRAW = len(Draw)  # the function that draws normal variates
    GENERATORS = auto()
    NORMALS = auto()  # [vector][step][noise][lane], drawn some steps ahead
    ROWS = auto()  # [vector][row][lane]; one last row is 1 for a path and 0 for padding
    CONSTANTS = auto()  # the step, then the hoisted constants
    RINGS = auto()  # for each block: SLOTS steps, then one slot for each lag, where the history is written
    SLOTS = auto()
    VECTORS = auto()
    BLOCK = auto()  # vectors in a block
    ORIGIN = auto()  # the step at which the paths began
    FIRST = auto()  # steps FIRST to LAST - 1 are taken
    LAST = auto()
    SAVES = auto()  # rows of (after how many steps, offset, index or -1), ending with an infinite one
    SAVED_TIMES = auto()
    MOMENTS = auto()  # [block][time][saved][MOMENTS]
    SCRATCH = auto()  # [vector of the block][saved][lane]
    KEPT = auto()  # [time][saved][vector][lane], for the first KEPT_VECTORS vectors
    KEPT_VECTORS = auto()
    CONTROL = auto()  # [stop request, vector-steps taken]


class _Writer:
    def __init__(self, code: Code, hoisted: Hoisted) -> None:
        self.code, self.hoisted, self.spec = code, hoisted, hoisted.spec
        self.given = {argument: code.argument(argument) for argument in Argument}
        self.step, *constants = (
            self.scalar(Argument.CONSTANTS, k).get() for k in range(len(hoisted.constants) + 1)
        )
        self.constants = {name: value for (name, _), value in zip(hoisted.constants, constants, strict=True)}
        self.drawn_steps = steps_per_draw(code.width)

    def scalar(self, array: Argument, index: Lanes | int) -> Cell:
        return self.code.cell(self.given[array], index, vector=False)

    def vector(self, array: Argument, index: Lanes | int) -> Cell:
        return self.code.cell(self.given[array], index)

    def row(self, vector: Lanes, index: int) -> Cell:
        return self.vector(Argument.ROWS, vector * (len(self.spec.rows) + 1) + index)

    def rows(self, vector: Lanes) -> dict[Expr, Cell]:
        return {name: self.row(vector, k) for k, name in enumerate(self.spec.rows)}

    def past(self, slot: Lanes, member: Lanes, source: Expr) -> Cell:
        remembered = self.spec.remembered
        index = (slot * self.given[Argument.BLOCK] + member) * len(remembered) + remembered.index(source)
        return self.code.cell(self.ring, index)

    def write(self) -> None:
        code, given = self.code, self.given
        with code.loop(0, given[Argument.VECTORS], given[Argument.BLOCK]) as first:
            size = (given[Argument.VECTORS] - first).at_most(given[Argument.BLOCK])
            self.enter_block(first, size)
            head = code.variable(given[Argument.FIRST] % given[Argument.SLOTS])
            next_save = code.variable(0, INT64)
            with code.loop(given[Argument.FIRST], given[Argument.LAST] + 1) as index:
                if self.spec.saved:
                    self.saves(first, size, index, next_save)
                with code.when(index < given[Argument.LAST], likely=True):
                    self.housekeeping(index, size)
                    self.advance(first, size, index, head.get())
                    head.set((head.get() + 1).equals(given[Argument.SLOTS]).where(0, head.get() + 1))

    def enter_block(self, first: Lanes, size: Lanes) -> None:
        """Finds the ring, generators and variates of the block of `size` vectors from `first` on."""
        code, given, spec = self.code, self.given, self.spec
        offset = first * (8 * code.width)  # in bytes, were there one vector of values for each of paths
        slots = given[Argument.SLOTS] + len(spec.lags)
        self.ring = given[Argument.RINGS] + offset * slots * len(spec.remembered)
        self.normals = given[Argument.NORMALS] + offset * (self.drawn_steps * spec.noises)
        for argument, value in (
            (Draw.GENERATORS, given[Argument.GENERATORS] + offset * GENERATOR_WORDS),
            (Draw.NORMALS, self.normals),
            (Draw.VECTORS, size),
        ):
            code.cell(code.table, argument, INT64, vector=False).set(value)

    def housekeeping(self, index: Lanes, size: Lanes) -> None:
        """Every few steps, draws variates ahead; more rarely, reports progress and looks for a stop."""
        code = self.code
        if self.spec.noises:
            is_due = (index & (self.drawn_steps - 1)).equals(0) | index.equals(self.given[Argument.ORIGIN])
            with code.when(is_due):
                code.call(self.given[Argument.DRAW], code.table)
        with code.when((index & (PROGRESS_STEPS - 1)).equals(0), likely=False):
            stop, done = (code.cell(self.given[Argument.CONTROL], k, INT64, vector=False) for k in (0, 1))
            ahead = (self.given[Argument.LAST] - index).at_most(PROGRESS_STEPS)
            code.ir.atomic_rmw("add", done.pointer, (ahead * size).value, "monotonic")
            with code.when(Lanes(code, code.ir.load_atomic(stop.pointer, "monotonic", 8, typ=INT64)) > 0):
                code.ir.ret_void()

    def slots(self, k: int, lag: Lag, frame: Frame, head: Lanes, size: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """Where the ring holds the steps around a delayed time, and the later one's weight."""
        code, slots, index = self.code, self.given[Argument.SLOTS], frame.value(INDEX)
        behind = frame.value(lag.length).at_least(0.0)
        whole = -code.intrinsic("floor", ON_THE_GRID - behind)
        weight = (whole - behind < ON_THE_GRID).where(0.0, whole - behind)
        # Whatever the lag is, even NaN, these stay inside the ring.
        back = (whole < (slots - 1).to_float()).where(whole.to_int(), slots - 1)
        earlier = (head < back).where(head - back + slots, head - back)
        later = (weight > 0).where((earlier + 1).equals(slots).where(0, earlier + 1), earlier)
        in_history = whole > index
        with code.when(in_history):
            value = Frame(code, self.constants | {TIME: (index - behind) * self.step}, {}).value(lag.history)
            with code.loop(0, size) as member:
                self.past(slots + k, member, lag.source).set(value)
        return in_history.where(slots + k, earlier), in_history.where(slots + k, later), weight

    def advance(self, first: Lanes, size: Lanes, index: Lanes, head: Lanes) -> None:
        """One step of a block. `head` is the slot of the ring that takes the present states."""
        code, spec = self.code, self.spec
        shared = Frame(
            code, self.constants | {INDEX: index.to_float(), TIME: index.to_float() * self.step}, {}
        )
        slots = [self.slots(k, lag, shared, head, size) for k, lag in enumerate(spec.lags)]
        shared.known |= {lookup(k)[2]: weight for k, (*_, weight) in enumerate(slots)}
        fixed = {name: shared.value(expression) for name, expression in self.hoisted.per_step}
        with code.each_vector(size) as member:
            cells = self.rows(first + member)
            for source in spec.remembered:
                self.past(head, member, source).set(cells[source].get())
            for k, lag in enumerate(spec.lags):
                cells |= {lookup(k)[side]: self.past(slots[k][side], member, lag.source) for side in (0, 1)}
            drawn = (member * self.drawn_steps + (index & (self.drawn_steps - 1))) * spec.noises
            cells |= {normal(j): code.cell(self.normals, drawn + j) for j in range(spec.noises)}
            Frame(code, fixed, cells).run(spec.step)

    def saves(self, first: Lanes, size: Lanes, index: Lanes, next_save: Cell) -> None:
        """Carries out the rows of the schedule that are due after `index` steps."""
        code, count = self.code, len(self.spec.saved)
        with code.as_long_as(lambda: self.scalar(Argument.SAVES, next_save.get()).get() <= index.to_float()):
            offset, time = (self.scalar(Argument.SAVES, next_save.get() + k).get() for k in (1, 2))
            next_save.set(next_save.get() + 3)
            with code.loop(0, size) as member:
                frame = Frame(code, self.constants | {SAVE_OFFSET: offset}, self.rows(first + member))
                frame.run(self.spec.save)
                for k, name in enumerate(self.spec.saved):
                    self.vector(Argument.SCRATCH, member * count + k).set(frame.value(name))
            with code.when(time >= 0), code.loop(0, count) as value:
                self.summarise(first, size, time.to_int(), value)

    def summarise(self, first: Lanes, size: Lanes, time: Lanes, k: Lanes) -> None:
        """Two passes over the block's live paths. Deviations are scaled, so that their squares fit."""
        code, given, count = self.code, self.given, len(self.spec.saved)

        def read(member: Lanes) -> tuple[Lanes, Lanes]:
            x = self.vector(Argument.SCRATCH, member * count + k).get()
            return x, x.equals(x) & (self.row(first + member, len(self.spec.rows)).get() > 0)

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
