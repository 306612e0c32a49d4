"""The models, once as bundled experiments and once written by hand for the peers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import stochpop

PATHS = 100_000


@dataclass(frozen=True)
class Workload:
    """`terms(x, past)` gives the drifts and then the noise terms; `past` is the one delayed value."""

    name: str
    t_end: float
    steps: int
    start: tuple
    terms: Callable
    xpp: str
    delayed: int | None = None
    lag: Callable | None = None
    history: Callable | None = None

    @property
    def dt(self):
        return self.t_end / self.steps

    def experiment(self, paths=PATHS, **more):
        settings = {"t_end": self.t_end, "dt": self.dt, "paths": paths, "save_every": self.t_end / 200}
        settings |= {"scheme": "positive"} | more
        return stochpop.load(self.name, {f"simulate.{key}": value for key, value in settings.items()})

    def lookups(self):
        """The history on the grid, and for each step the two stored steps to read and the later's weight."""
        position = np.arange(self.steps) - self.lag(np.arange(self.steps) * self.dt) / self.dt
        earlier = np.floor(position + 1e-9).astype(np.int64)
        slots = 2 ** int(np.ceil(np.log2((np.arange(self.steps) - earlier).max() + 2)))
        ring = np.roll(self.history(np.arange(1 - slots, 1) * self.dt), 1)
        return ring, earlier % slots, (earlier + 1) % slots, position - earlier


def logistic(x, past):
    return x[0] * (1.5 - x[0]), 0.25 * x[0]


def predator_prey(x, past):
    n, p = x
    inverse = 1 / (0.5 + n)
    prey = n * (1 - n - 0.15 / (0.6 + n) - 0.25 * p * inverse)
    predator = p * (n * inverse - 0.12 - 0.1 * p)
    return 1.5 * prey, 0.6 * predator, 0.5 * prey, 0.5 * predator


def selous(x, past):
    n = x[0]
    return 0.038 * n * (1 - past * (1 / 3)) * (past * 0.05 - 1), 0.07 * n * (1 - n * (1 / 3)) * (n * 0.05 - 1)


TRANSMISSION = 0.3 * float(np.exp(-0.2))


def eco_epidemic(x, past):
    x1, x2, y = x
    infection = TRANSMISSION * x1 * past / (1 + 0.5 * past)
    return (
        1 - 0.2 * x1 - infection,
        infection - x2 * (0.3 + 0.5 * y),
        y * (0.4 * x2 - 0.2),
        -0.1 * x1,
        -0.1 * x2,
        -0.1 * y,
    )


def mackey_glass(x, past):
    return 0.2 * past / (1 + past**9.65) - 0.1 * x[0], 0.02 * x[0]


WORKLOADS = [
    Workload("logistic", 50, 5000, (0.65,), logistic, "x'=x*(1.5-x)+0.25*x*w1\nx(0)=0.65"),
    Workload(
        "predator-prey", 50, 5000, (0.2, 1.4), predator_prey,
        "x'=x*(1-x-0.15/(0.6+x)-0.25*p/(0.5+x))*(1.5+0.5*w1)\np'=p*(x/(0.5+x)-0.12-0.1*p)*(0.6+0.5*w2)\n"
        "x(0)=0.2\np(0)=1.4",
    ),
    Workload(
        "selous", 22, 22 * 365, (8.0,), selous,
        "u=delay(x,(5+sin(t/3))/4)\nx'=0.038*x*(1-u/3)*(u/20-1)+0.07*x*(1-x/3)*(x/20-1)*w1\n"
        "x(0)=8*exp(-0.2*t)\ninit x=8",
        0, lambda t: (5 + np.sin(t / 3)) / 4, lambda t: 8 * np.exp(-0.2 * t),
    ),
    Workload(
        "eco-epidemic", 50, 5000, (3.0, 1.0, 0.5), eco_epidemic,
        f"u=delay(z,1)\nq={TRANSMISSION}*x*u/(1+0.5*u)\nx'=1-0.2*x-q-0.1*x*w1\nz'=q-z*(0.3+0.5*y)-0.1*z*w2\n"
        "y'=y*(0.4*z-0.2)-0.1*y*w3\nx(0)=3\nz(0)=1\ny(0)=0.5",
        1, lambda t: 1 + 0 * t, lambda t: 1 + 0 * t,
    ),
    Workload(
        "mackey-glass", 100, 5000, (0.5,), mackey_glass,
        "u=delay(x,12)\nx'=0.2*u/(1+u^9.65)-0.1*x+0.02*x*w1\nx(0)=0.5",
        0, lambda t: 12 + 0 * t, lambda t: 0.5 + 0 * t,
    ),
]  # fmt: skip
