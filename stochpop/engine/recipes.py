"""Whole steps: a scheme, with the bookkeeping that a kind of run needs around it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import lru_cache

import sympy as sp

from stochpop.engine import encoding, switching
from stochpop.engine.passage import passage_rows, passage_stages
from stochpop.engine.schemes import SCHEMES
from stochpop.engine.schemes.midpoint import midpoint
from stochpop.engine.stages import (
    BURN_IN,
    INDEX,
    NOT_A_NUMBER,
    SAVE_OFFSET,
    STEP,
    STEPS,
    Lag,
    Recipe,
    Stage,
    lookup,
    own,
    stage,
)
from stochpop.engine.system import Step, System, following, stored
from stochpop.expression.functions import (
    TIME,
    ZERO,
    AtMost,
    Either,
    Equal,
    Expr,
    Floor,
    Greatest,
    Least,
    Less,
    Magnitude,
    Not,
    Where,
)
from stochpop.model.dynamics import Dynamics, Equations, as_ito
from stochpop.model.jumps import GOLDEN, with_jumps_at
from stochpop.model.positivity import Domain

FAILED_IN = own("failed_in")
Histories = tuple[Expr | None, ...]


def lowest(state: int) -> Expr:
    return own("lowest", state)


def running_total(state: int) -> Expr:
    return own("total", state)


def at_burn_in(state: int) -> Expr:
    return own("at_burn_in", state)


def _reading(dynamics: Dynamics, domains: Sequence[Domain]) -> Stage:
    """Gives the model's own symbols their values. Delayed ones are interpolated between stored steps."""

    def usable(value: Expr, state: int) -> Expr:
        return value if domains[state] is Domain.REAL else encoding.floored(value)

    assignments = [(x, usable(stored(i), i)) for i, x in enumerate(dynamics.states)]
    for k, delayed in enumerate(dynamics.delayed):
        a, b = (usable(end, delayed.state) for end in lookup(k)[:2])
        assignments.append((delayed.symbol, a + lookup(k)[2] * (b - a)))
    return stage(*assignments)


def _failure(count: int) -> Stage:
    """A path that overflows or turns NaN is NaN in every state from then on."""
    finite = AtMost(Magnitude(sp.Add(*map(following, range(count)))), sys.float_info.max)
    lost = [(following(i), NOT_A_NUMBER) for i in range(count)]
    return stage((FAILED_IN, Least(FAILED_IN, INDEX)), *lost, when=Not(finite))


def _long_run(domains: Sequence[Domain]) -> list[Stage]:
    """The lowest value, the trapezoid sum after the burn-in, and the value at its end."""
    done = INDEX + 1
    edge = Either(Equal(done, BURN_IN), Equal(done, STEPS))
    weight = Where(Less(done, BURN_IN), 0, Where(edge, sp.S.Half, 1))
    assignments = []
    for i, domain in enumerate(domains):
        value = Greatest(following(i), 0) if domain is Domain.POSITIVE else following(i)
        assignments += [
            (lowest(i), Least(lowest(i), following(i))),
            (running_total(i), running_total(i) + weight * value),
        ]
    marks = [(at_burn_in(i), following(i)) for i in range(len(domains))]
    return [stage(*assignments), stage(*marks, when=Equal(done, BURN_IN))]


def _saving(domains: Sequence[Domain]) -> tuple[list[Stage], list[Expr], list[Expr]]:
    """The stages, the rows that they keep, and the saved values."""
    stages, previous, saved = [], [], []
    for i, domain in enumerate(domains):
        now, before, value = own("now", i), own("previous", i), own("saved", i)
        stages.append(stage((now, stored(i))))
        if domain is Domain.POSITIVE:
            stages.append(stage((now, encoding.decoded(now)), when=Less(now, 0)))
        stages.append(
            stage(
                (value, Where(Less(0, SAVE_OFFSET), now + SAVE_OFFSET * (before - now), now)), (before, now)
            )
        )
        previous.append(before)
        saved.append(value)
    return stages, previous, saved


def _wander(count: Expr) -> Expr:
    """A share of a step. Over any regular run of counts, the shares spread evenly."""
    return count * GOLDEN - Floor(count * GOLDEN)


def _assembled(
    system: System,
    scheme: Callable[[System], Step],
    domains: Sequence[Domain],
    history: Histories,
    measures: Sequence[Stage] = (),
    measure_rows: Sequence[Expr] = (),
    saves: bool = True,
) -> Recipe:
    """`domains` says how the states are stored."""
    dynamics, count, step = system.dynamics, len(domains), scheme(system)
    lags = []
    for delayed in dynamics.delayed:
        past = with_jumps_at(
            history[delayed.state] or ZERO, TIME + Least(STEP, -TIME) * _wander(-TIME / STEP), set()
        )
        past = encoding.from_value(past) if domains[delayed.state] is Domain.POSITIVE and saves else past
        lags.append(Lag(stored(delayed.state), delayed.lag, past))
    save, previous, saved = _saving(domains) if saves else ([], [], [])
    chain, chain_rows = (
        (switching.switching_stages(dynamics), switching.ROWS) if dynamics.switches else ([], ())
    )
    return Recipe(
        rows=(*map(stored, range(count)), FAILED_IN, *step.rows, *measure_rows, *chain_rows, *previous),
        noises=len(system.equations.diffusion),
        lags=tuple(lags),
        step=(
            *chain,
            _reading(dynamics, domains),
            *step.stages,
            _failure(count),
            *measures,
            stage(*((stored(i), following(i)) for i in range(count))),
        ),
        save=tuple(save),
        saved=(*saved, *chain_rows[: 1 if saves else 0]),
    )


def _equations(dynamics: Dynamics) -> Equations:
    """A coefficient that jumps is read at a time that wanders evenly through the step.

    Read at the step's start, a season of 0.27 would last 0.3 at the steps 0.1 and 0.05 alike.
    """
    blended, states = switching.blended(dynamics), {*dynamics.states, *(d.symbol for d in dynamics.delayed)}
    time = TIME + STEP * _wander(INDEX + 1)
    return blended.substituted(
        {term: with_jumps_at(term, time, states) for term in blended.terms if term.has(TIME)}
    )


def _system(dynamics: Dynamics, domains: tuple[Domain, ...]) -> System:
    ito = as_ito(dynamics)
    return System(ito, _equations(ito), domains)


@lru_cache(maxsize=64)
def ensemble_recipe(
    dynamics: Dynamics, scheme: str, domains: tuple[Domain, ...], history: Histories, watched: tuple[int, ...]
) -> Recipe:
    """Saves each state, then the regime if there are several."""
    system = _system(dynamics, domains)
    stages = [*(s for i in watched for s in passage_stages(system, i)), *_long_run(domains)]
    rows = [row(i) for i in range(len(domains)) for row in (lowest, running_total, at_burn_in)]
    rows += [row for i in watched for row in passage_rows(i)]
    return _assembled(system, SCHEMES[scheme], domains, history, stages, rows)


@lru_cache(maxsize=64)
def growth_recipe(dynamics: Dynamics, domains: tuple[Domain, ...]) -> Recipe:
    """Saves nothing and has no history: the caller fills the ring, and reads the rows."""
    return _assembled(
        _system(dynamics, domains), SCHEMES["positive"], domains, (None,) * len(domains), saves=False
    )


@lru_cache(maxsize=64)
def deterministic_recipe(dynamics: Dynamics, domains: tuple[Domain, ...], history: Histories) -> Recipe:
    """The drift as written. Regimes enter by their probabilities, which follow the states as more states."""
    states, drift = dynamics.states, _equations(dynamics).drift
    if dynamics.switches:
        rates, p = dynamics.rates, [switching.share(r) for r in range(len(dynamics.regimes))]
        flows = [
            sp.Add(*(p[s] * rates[s][r] - p[r] * rates[r][s] for s in range(len(p)))) for r in range(len(p))
        ]
        states, drift, domains = (*states, *p), (*drift, *flows), (*domains, *(Domain.REAL,) * len(p))
    equations = Equations(drift, ())
    system = System(Dynamics(states, dynamics.delayed, (equations,)), equations, domains)
    return _assembled(system, midpoint, (Domain.REAL,) * len(states), history)
