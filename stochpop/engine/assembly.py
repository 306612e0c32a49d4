"""Kernel specifications: a scheme's step, with the processes and statistics that a kind of run needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

from stochpop.engine.codegen.stages import Stage, stage
from stochpop.engine.processes import regimes
from stochpop.engine.processes.forcing import with_wandering_time
from stochpop.engine.processes.history import Histories, lags_of, reading_stage
from stochpop.engine.schemes import SCHEMES
from stochpop.engine.schemes.midpoint import midpoint
from stochpop.engine.spec import KernelSpec
from stochpop.engine.statistics.failure import FAILED_IN, failure_stage
from stochpop.engine.statistics.long_run import long_run_rows, long_run_stages
from stochpop.engine.statistics.passage import passage_rows, passage_stages
from stochpop.engine.statistics.saving import saving_stages
from stochpop.engine.symbols import next_state, stored
from stochpop.engine.system import Step, System
from stochpop.errors import refusal
from stochpop.expression.functions import Expr
from stochpop.model.dynamics import DIFFUSION, DRIFT, Dynamics, Equations, as_ito
from stochpop.model.positivity import Domain

HANDLED = (DRIFT, DIFFUSION)


def _assembled(
    system: System,
    scheme: Callable[[System], Step],
    domains: Sequence[Domain],
    history: Histories,
    statistics: Sequence[Stage] = (),
    statistics_rows: Sequence[Expr] = (),
    saves: bool = True,
) -> KernelSpec:
    """`domains` says how the states are stored. With `saves`, each state is saved, and then the regime."""
    dynamics, count, step = system.dynamics, len(domains), scheme(system)
    save, save_rows, saved = saving_stages(domains) if saves else ([], [], [])
    switching, regime_rows = [], ()
    if dynamics.switches:
        switching, regime_rows = regimes.switching_stages(dynamics), regimes.ROWS
        saved = [*saved, regimes.REGIME] if saves else []
    return KernelSpec(
        rows=(*map(stored, range(count)), FAILED_IN, *step.rows, *statistics_rows, *regime_rows, *save_rows),
        noises=len(system.equations.diffusion),
        lags=lags_of(dynamics, history, domains),
        step=(
            *switching,
            reading_stage(dynamics, domains),
            *step.stages,
            failure_stage(count),
            *statistics,
            stage(*((stored(i), next_state(i)) for i in range(count))),
        ),
        save=tuple(save),
        saved=tuple(saved),
    )


def _equations(dynamics: Dynamics) -> Equations:
    """The one set of equations that a step evaluates, whatever the regime."""
    if reason := dynamics.unhandled(HANDLED):
        raise refusal(f"this cannot be simulated: {reason}")
    return with_wandering_time(regimes.blended(dynamics), dynamics)


def _system(dynamics: Dynamics, domains: tuple[Domain, ...]) -> System:
    ito = as_ito(dynamics)
    return System(ito, _equations(ito), domains)


@lru_cache(maxsize=64)
def ensemble_spec(
    dynamics: Dynamics, scheme: str, domains: tuple[Domain, ...], history: Histories, watched: tuple[int, ...]
) -> KernelSpec:
    """The kernel of a simulation. `watched` lists the states that have an extinction threshold."""
    system = _system(dynamics, domains)
    stages = [*(s for i in watched for s in passage_stages(system, i)), *long_run_stages(domains)]
    rows = [row for i in range(len(domains)) for row in long_run_rows(i)]
    rows += [row for i in watched for row in passage_rows(i)]
    return _assembled(system, SCHEMES[scheme], domains, history, stages, rows)


@lru_cache(maxsize=64)
def growth_spec(dynamics: Dynamics, domains: tuple[Domain, ...]) -> KernelSpec:
    """The kernel for Lyapunov exponents. It saves nothing: the caller sets the past, and reads rows."""
    no_history = (None,) * len(domains)
    return _assembled(_system(dynamics, domains), SCHEMES["positive"], domains, no_history, saves=False)


@lru_cache(maxsize=64)
def deterministic_spec(dynamics: Dynamics, domains: tuple[Domain, ...], history: Histories) -> KernelSpec:
    """The drift as written. Regimes enter by their probabilities, which follow the states as more states."""
    states, drift = dynamics.states, _equations(dynamics).drift
    if dynamics.switches:
        probabilities, flows = regimes.forward_equation(dynamics)
        states, drift = (*states, *probabilities), (*drift, *flows)
        domains = (*domains, *(Domain.REAL,) * len(probabilities))
    equations = Equations.of(drift)
    system = System(Dynamics(states, dynamics.delayed, (equations,)), equations, domains)
    return _assembled(system, midpoint, (Domain.REAL,) * len(states), history)
