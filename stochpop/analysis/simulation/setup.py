"""From a case's `simulate:` section to a plan that can run."""

from __future__ import annotations

from functools import partial

from stochpop import limits
from stochpop.analysis.simulation.step_check import FIRST_STEPS, choose_step
from stochpop.engine.grid import make_grid
from stochpop.engine.plan import Plan, make_plan
from stochpop.engine.workers import Workers
from stochpop.errors import located, refusal
from stochpop.experiment.schema import Simulate
from stochpop.model.core import Model


def settings_of(model: Model) -> Simulate:
    settings = model.case.spec.simulate
    if settings is None or settings.t_end is None:
        raise refusal(
            "simulate.t_end is missing", "Add 'simulate: {t_end: 100}'.", model.case.place("simulate")
        )
    return settings


def burn_in_of(model: Model) -> float:
    settings = model.case.spec.simulate
    return model.horizon / 2 if settings is None or settings.burn_in is None else settings.burn_in


def plan_at(model: Model, dt: float) -> Plan:
    settings, t_end, place = settings_of(model), model.horizon, model.case.place
    if (burn_in := burn_in_of(model)) >= t_end:
        cause = f"the burn-in ({burn_in:g}) leaves nothing of the run, which ends at {t_end:g}"
        raise refusal(cause, "Shorten it, or leave it out.", place("simulate", "burn_in"))
    with located(place("simulate", "dt")):
        grid = make_grid(t_end, dt, settings.save_every, len(model.names))
    if min(settings.samples, settings.paths) * len(grid.times) * len(model.names) > limits.SAMPLE_VALUES:
        cause = f"the sample paths would hold more than {limits.SAMPLE_VALUES:,} values"
        raise refusal(cause, "Lower simulate.samples, or raise save_every.", place("simulate", "samples"))
    with located(place("simulate", "scheme")):
        return make_plan(model, grid, settings.scheme, settings.seed or 0, burn_in)


def require_runnable(model: Model) -> None:
    plan_at(model, settings_of(model).dt or model.horizon / FIRST_STEPS)


def step_of(model: Model, workers: Workers) -> float:
    settings = settings_of(model)
    return settings.dt or choose_step(partial(plan_at, model), model.horizon, settings.paths, workers)
