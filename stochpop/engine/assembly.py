"""Kernel specifications: a scheme's step, with the processes and statistics that a kind of run needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from stochpop.engine.codegen.stages import Stage, stage
from stochpop.engine.processes import regimes
from stochpop.engine.processes.forcing import with_wandering_time
from stochpop.engine.processes.history import Histories, lags_at_both_ends, lags_of, reading_stage
from stochpop.engine.schemes import SCHEMES, SPLITTING
from stochpop.engine.schemes.midpoint import midpoint
from stochpop.engine.schemes.splitting import splitting
from stochpop.engine.spec import KernelSpec
from stochpop.engine.statistics.failure import FAILED_IN, failure_stage
from stochpop.engine.statistics.long_run import long_run_rows, long_run_stages
from stochpop.engine.statistics.passage import passage_rows, passage_stages
from stochpop.engine.statistics.saving import saving_stages
from stochpop.engine.symbols import STEP, next_state, stored
from stochpop.engine.system import Step, System
from stochpop.errors import refusal
from stochpop.expression.functions import TIME, Expr
from stochpop.model.barriers import Barriers
from stochpop.model.dynamics import DIFFUSION, DRIFT, Dynamics, Equations, as_ito
from stochpop.model.positivity import Domain

HANDLED = (DRIFT, DIFFUSION)


@dataclass(frozen=True)
class Method:
    """How a run is stepped. Only the splitting heeds more than the scheme's name."""

    scheme: str
    barriers: tuple[Barriers, ...] = ()
    stiff: bool = False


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
        noises=len(system.equations.diffusion) if step.noises is None else step.noises,
        lags=(lags_at_both_ends if scheme is splitting else lags_of)(dynamics, history, domains),
        step=(
            *switching,
            *([] if scheme is splitting else [reading_stage(dynamics, domains)]),
            *step.stages,
            failure_stage(count),
            *statistics,
            stage(*((stored(i), next_state(i)) for i in range(count))),
        ),
        save=tuple(save),
        saved=tuple(saved),
    )


def blended(dynamics: Dynamics) -> Equations:
    """The one set of equations that a step evaluates, whatever the regime."""
    if reason := dynamics.unhandled(HANDLED):
        raise refusal(f"this cannot be simulated: {reason}")
    return regimes.blended(dynamics)


@lru_cache(maxsize=64)
def system_of(dynamics: Dynamics, domains: tuple[Domain, ...], method: Method) -> System:
    ito = as_ito(dynamics)
    if method.scheme == SPLITTING:
        return System(ito, blended(ito), domains, method.barriers, method.stiff)
    return System(ito, with_wandering_time(blended(ito), ito), domains)


@lru_cache(maxsize=64)
def ensemble_spec(
    dynamics: Dynamics,
    method: Method,
    domains: tuple[Domain, ...],
    history: Histories,
    watched: tuple[int, ...],
) -> KernelSpec:
    """The kernel of a simulation. `watched` lists the states that have an extinction threshold."""
    system = watching = system_of(dynamics, domains, method)
    if precise := method.scheme == SPLITTING:
        middle = {TIME: TIME + STEP / 2}
        watching = replace(
            system, equations=system.equations.mapped(lambda formula: formula.xreplace(middle))
        )
    stages = [*(s for i in watched for s in passage_stages(watching, i, precise)), *long_run_stages(domains)]
    rows = [row for i in range(len(domains)) for row in long_run_rows(i)]
    rows += [row for i in watched for row in passage_rows(i)]
    return _assembled(system, SCHEMES[method.scheme], domains, history, stages, rows)


@lru_cache(maxsize=64)
def growth_spec(dynamics: Dynamics, domains: tuple[Domain, ...]) -> KernelSpec:
    """The kernel for Lyapunov exponents. It saves nothing: the caller sets the past, and reads rows."""
    system = system_of(dynamics, domains, Method("positive"))
    return _assembled(system, SCHEMES["positive"], domains, (None,) * len(domains), saves=False)


@lru_cache(maxsize=64)
def without_noise(dynamics: Dynamics) -> Dynamics:
    """The drift as written. Regimes enter by their probabilities, which follow the states as more states."""
    states, drift = dynamics.states, blended(dynamics).drift
    if dynamics.switches:
        probabilities, flows = regimes.forward_equation(dynamics)
        states, drift = (*states, *probabilities), (*drift, *flows)
    return Dynamics(states, dynamics.delayed, (Equations.of(drift),))


@lru_cache(maxsize=64)
def midpoint_spec(dynamics: Dynamics, domains: tuple[Domain, ...], history: Histories) -> KernelSpec:
    """The kernel of the noise-free curve that goes with the schemes of order 1."""
    plain = without_noise(dynamics)
    domains = (*domains, *(Domain.REAL,) * (len(plain.states) - len(domains)))
    system = System(plain, with_wandering_time(plain.regimes[0], plain), domains)
    return _assembled(system, midpoint, (Domain.REAL,) * len(domains), history)
