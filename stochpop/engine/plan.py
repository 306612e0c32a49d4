"""All that is needed to compute any path of a run. It can be sent to another machine."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stochpop import limits
from stochpop.engine import encoding
from stochpop.engine.batch import WIDTH, Batch, ring_slots
from stochpop.engine.grid import Grid
from stochpop.engine.passage import level, passage_rows
from stochpop.engine.recipes import FAILED_IN, at_burn_in, ensemble_recipe, lowest, running_total
from stochpop.engine.stages import BURN_IN, NOT_A_NUMBER, STEP, STEPS, Recipe
from stochpop.engine.streams import Purpose, uniforms
from stochpop.engine.switching import start_switching
from stochpop.engine.system import stored
from stochpop.errors import refusal
from stochpop.expression.evaluation import Values, evaluate
from stochpop.expression.functions import TIME
from stochpop.model.core import Model
from stochpop.model.dynamics import Dynamics, as_ito
from stochpop.model.factoring import at_zero
from stochpop.model.jumps import shortest_spell
from stochpop.model.positivity import Domain, domains
from stochpop.model.start import longest_lag, require_start
from stochpop.model.timecourse import shortest_cycle

STEPS_PER_CYCLE = 10


@dataclass(frozen=True)
class Plan:
    dynamics: Dynamics
    history: tuple
    values: Values
    scheme: str
    natural: tuple[Domain, ...]  # what the equations keep positive, whatever the scheme does
    start: tuple[float, ...]
    levels: Mapping[int, float]  # the extinction threshold of each watched state
    first_regime: int
    leaving_rate: float
    longest_lag: float
    grid: Grid
    burn_in: float
    seed: int
    halved: bool = False

    @property
    def names(self) -> list[str]:
        return [state.name for state in self.dynamics.states]

    @property
    def refilled(self) -> list[int]:
        """The states that are kept positive, and that an inflow can lift from zero."""
        return [
            i
            for i, x in enumerate(self.dynamics.states)
            if self.natural[i] is not Domain.REAL
            and any(at_zero(equations.drift[i], x) != 0 for equations in as_ito(self.dynamics).regimes)
        ]

    @property
    def longest_step(self) -> float:
        """With a longer one, the step and its half may miss a cycle or a pulse alike."""
        formulas, pasts = (
            self.dynamics.formulas,
            [h.xreplace({TIME: -TIME}) for h in self.history if h is not None],
        )
        return min(
            shortest_cycle(formulas, self.values) / STEPS_PER_CYCLE,
            shortest_spell(formulas, self.values, self.grid.t_end),
            shortest_spell(pasts, self.values, self.longest_lag),
        )

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.natural if self.scheme == "positive" else (Domain.REAL,) * len(self.natural)

    @property
    def recipe(self) -> Recipe:
        return ensemble_recipe(self.dynamics, self.scheme, self.domains, self.history, tuple(self.levels))

    @property
    def burn_in_steps(self) -> int:
        return min(round(self.burn_in / self.grid.step), self.grid.steps - 1)

    @property
    def lag_steps(self) -> float:
        return self.longest_lag / self.grid.step

    def at_half_step(self) -> Plan:
        """The same Brownian paths and switching times."""
        return replace(self, grid=self.grid.with_steps(2 * self.grid.steps), halved=True)

    def batch(self, first: int, paths: int, width: int = WIDTH) -> Batch:
        """These paths at t = 0."""
        values = {**self.values, STEP: self.grid.step, STEPS: self.grid.steps, NOT_A_NUMBER: math.nan}
        values |= {BURN_IN: self.burn_in_steps} | {level(i): value for i, value in self.levels.items()}
        batch = Batch(self.recipe, values, self.seed, first, paths, self.lag_steps, self.halved, width=width)
        batch[FAILED_IN] = np.inf
        for i, (value, domain) in enumerate(zip(self.start, self.domains, strict=True)):
            encoded = encoding.encode(value) if domain is Domain.POSITIVE else value
            batch[stored(i)] = batch[lowest(i)] = batch[at_burn_in(i)] = encoded
            batch[running_total(i)] = 0.0 if self.burn_in_steps else value / 2
        if self.levels:
            variates = uniforms(self.seed, Purpose.CROSSING, first, paths, len(self.start))
            for i, threshold in self.levels.items():
                untouched, variate, touched_in = passage_rows(i)
                batch[untouched], batch[variate] = 1.0, variates[i]
                batch[touched_in] = -1.0 if self.start[i] <= threshold else np.inf
        if self.dynamics.switches:
            start_switching(batch, self.first_regime, self.leaving_rate, self.seed, first)
        return batch


def make_plan(model: Model, grid: Grid, scheme: str, seed: int, burn_in: float) -> Plan:
    """Refuses a run that cannot start, before anything is compiled or allocated."""
    require_start(model, grid.t_end)
    natural = domains(model, grid.t_end)
    if scheme == "auto":
        scheme = "euler" if set(natural) == {Domain.REAL} else "positive"
    leaving = model.switching_rates().sum(axis=1)
    if leaving.max() * grid.t_end > limits.SWITCHES:
        cause = f"a path would switch regime more than {limits.SWITCHES:,} times"
        raise refusal(cause, "Average over such fast switching in the model.", model.case.place("regimes"))
    lags = [longest_lag(model, delayed, grid.t_end) for delayed in model.dynamics.delayed]
    plan = Plan(
        dynamics=model.dynamics,
        history=model.history,
        values=model.values,
        scheme=scheme,
        natural=natural,
        start=tuple(value or 0.0 for value in model.start()),
        levels={i: float(evaluate(formula, model.values)) for i, formula in sorted(model.thresholds.items())},
        first_regime=model.first_regime,
        leaving_rate=float(leaving[model.first_regime]),
        longest_lag=min(max(lags, default=0.0), grid.t_end),
        grid=grid,
        burn_in=burn_in,
        seed=seed,
    )
    ring_slots(plan.recipe, 2 * plan.lag_steps, WIDTH)
    return plan
