"""All that is needed to compute any path of a run. It can be sent to another machine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stochpop import limits
from stochpop.engine import encoding
from stochpop.engine.assembly import ensemble_spec
from stochpop.engine.batch import WIDTH, Batch, Launch, ring_slots
from stochpop.engine.grid import Grid
from stochpop.engine.processes.regimes import FirstRegime
from stochpop.engine.processes.wiener import Purpose, uniforms
from stochpop.engine.spec import KernelSpec
from stochpop.engine.statistics.long_run import long_run_start
from stochpop.engine.statistics.passage import level, passage_start
from stochpop.engine.symbols import BURN_IN, STEPS, stored
from stochpop.errors import refusal
from stochpop.expression.evaluation import Values, evaluate
from stochpop.expression.functions import TIME, Expr
from stochpop.model.core import Model
from stochpop.model.discontinuities import shortest_spell
from stochpop.model.dynamics import Dynamics, as_ito
from stochpop.model.factoring import at_zero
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
    regime: FirstRegime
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
        """The longest step that follows the coefficients and the history through their cycles and pulses."""
        formulas = self.dynamics.formulas
        pasts = [h.xreplace({TIME: -TIME}) for h in self.history if h is not None]
        return min(
            shortest_cycle(formulas, self.values) / STEPS_PER_CYCLE,
            shortest_spell(formulas, self.values, self.grid.t_end),
            shortest_spell(pasts, self.values, self.longest_lag),
        )

    @property
    def domains(self) -> tuple[Domain, ...]:
        return self.natural if self.scheme == "positive" else (Domain.REAL,) * len(self.natural)

    @property
    def spec(self) -> KernelSpec:
        return ensemble_spec(self.dynamics, self.scheme, self.domains, self.history, tuple(self.levels))

    @property
    def burn_in_steps(self) -> int:
        return min(round(self.burn_in / self.grid.step), self.grid.steps - 1)

    @property
    def lag_steps(self) -> float:
        return self.longest_lag / self.grid.step

    def at_half_step(self) -> Plan:
        """The same Brownian paths and switching times."""
        return replace(self, grid=self.grid.with_steps(2 * self.grid.steps), halved=True)

    def launch(self, width: int = WIDTH) -> Launch:
        values = {**self.values, STEPS: self.grid.steps, BURN_IN: self.burn_in_steps}
        values |= {level(i): value for i, value in self.levels.items()}
        regime = self.regime if self.dynamics.switches else None
        return Launch(
            self.spec, values, self.grid.step, self.longest_lag, self.seed, regime, self.halved, width=width
        )

    def batch(self, first: int, paths: int, width: int = WIDTH) -> Batch:
        """These paths at t = 0."""
        rows: dict[Expr, float | np.ndarray] = {}
        for i, (value, domain) in enumerate(zip(self.start, self.domains, strict=True)):
            rows[stored(i)] = encoded = encoding.encode(value) if domain is Domain.POSITIVE else value
            rows |= long_run_start(i, value, encoded, self.burn_in_steps > 0)
        if self.levels:
            variates = uniforms(self.seed, Purpose.CROSSING, first, paths, len(self.start))
            for i, threshold in self.levels.items():
                rows |= passage_start(i, variates[i], self.start[i] <= threshold)
        return Batch(self.launch(width), first, paths, rows)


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
        regime=FirstRegime(model.first_regime, float(leaving[model.first_regime])),
        longest_lag=min(max(lags, default=0.0), grid.t_end),
        grid=grid,
        burn_in=burn_in,
        seed=seed,
    )
    ring_slots(plan.spec, 2 * plan.lag_steps, WIDTH)
    return plan
