import math

import numpy as np
import pytest
from scipy.special import lambertw

import stochpop
from tests.support import at, equilibria_of, refusal_of, written

HARVEST = [{"every": 2, "set": {"x": "0.6*x"}}]


def with_impulses(equation, impulses, start, **more):
    experiment = written(equation, start, **more)
    experiment["model"]["impulses"] = impulses
    return experiment


def test_a_harvested_stock_settles_on_its_known_cycle():
    experiment = with_impulses("0.8*x*(1 - x/1e8)*dt", HARVEST, 1e7, t_end=80, save_every=0.5)
    case = stochpop.simulate(experiment).cases[0]
    before = 1e8 * (1 - math.exp(-1.6) / 0.6) / (1 - math.exp(-1.6))
    assert case.states["x"].mean[-1] == pytest.approx(0.6 * before, rel=1e-5)
    assert case.long_run["x"].time_average == pytest.approx(1e8 * (1 + math.log(0.6) / 1.6), rel=1e-5)


def test_the_exponent_over_a_period_counts_the_harvest_and_the_noise():
    origin = equilibria_of(with_impulses("0.8*x*(1 - x)*dt + 0.4*x*dW", HARVEST, 0.1))[0]
    assert origin.almost_sure.exponent == pytest.approx(0.72 + math.log(0.6) / 2)
    assert origin.mean_square.exponent == pytest.approx(1.76 + math.log(0.6), rel=1e-4)


def test_a_delayed_value_sees_the_jump_at_its_true_time():
    release = [{"at": [0.37], "set": {"x": "x + 1"}}]
    equations = {"dx": "0*dt", "dy": "x(t - 1.111)*dt"}
    case = stochpop.simulate(with_impulses(equations, release, {"x": 0, "y": 0}, t_end=3)).cases[0]
    assert case.states["y"].mean[-1] == pytest.approx(3 - 1.481, rel=1e-6)


def test_a_cull_happens_where_its_test_becomes_true():
    cull = [{"when": "x >= 80", "set": {"x": 20}}]
    case = stochpop.simulate(with_impulses("x*dt", cull, 20, t_end=5, save_every=0.5)).cases[0]
    assert case.states["x"].mean[at(case, 5)] == pytest.approx(20 * np.exp(5 % math.log(4)), rel=1e-5)


def test_an_impulse_that_fires_without_end_is_refused():
    bounce = [{"when": "x <= 0", "set": {"v": "-v/2"}}]
    experiment = with_impulses({"dx": "v*dt", "dv": "-dt"}, bounce, {"x": 1, "v": 0}, t_end=10)
    assert "without end" in refusal_of(experiment, stochpop.simulate)


def test_the_floquet_exponent_of_a_lag_that_equals_the_period():
    """The multiplier solves z = 1.5 exp(-0.5/z)."""
    experiment = with_impulses("-0.5*x(t - 1)*dt", [{"every": 1, "set": {"x": "1.5*x"}}], 1)
    (origin,) = equilibria_of(experiment)
    exact = math.log(-0.5 / lambertw(-1 / 3).real)
    assert origin.deterministic.rightmost_root[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("level", "risk"), [(1, math.erfc(0.5)), (1.01, 0)])
def test_a_path_reaches_the_level_that_sets_off_a_cull_and_no_higher(level, risk):
    cull = [{"when": "x >= 1", "set": {"x": -5}}]
    experiment = with_impulses("dW", cull, 0, t_end=2, paths=10_000, exceeds={"x": level})
    case = stochpop.simulate(experiment).cases[0]
    assert case.exceeds["x"].probability[-1] == pytest.approx(risk, rel=0.04)


@pytest.mark.parametrize(("lag", "kept"), [(20, 0.02), (40, 0.3), (20, 3)])
def test_a_spray_that_meets_its_own_echo_has_the_exact_exponent(lag, kept):
    """x is e^(λt) times a sawtooth, which a lag of whole periods leaves as it is."""
    impulses = [{"every": 20, "set": {"x": f"{kept}*x"}}]
    (zero,) = equilibria_of(written(f"(0.18*x(t - {lag}) - 0.1*x)*dt", impulses=impulses))
    loss = math.log(kept) / 20 - 0.1
    exact = loss + lambertw(0.18 * lag * math.exp(-loss * lag)).real / lag
    assert zero.deterministic.rightmost_root[0] == pytest.approx(exact, rel=2e-4)
    assert abs(zero.deterministic.rightmost_root[0] - exact) < zero.deterministic.error


def test_a_delayed_noise_that_meets_an_impulse_has_the_exact_second_moment():
    impulses = [{"every": 2, "set": {"x": "0.2*x"}}]
    (zero,) = equilibria_of(written("-0.1*x*dt + 0.8*x(t - 2)*dW", impulses=impulses))
    loss = math.log(0.2**2) / 2 - 0.2
    exact = loss + lambertw(0.8**2 * 2 * math.exp(-loss * 2)).real / 2
    assert zero.mean_square.exponent == pytest.approx(exact, rel=2e-4)
