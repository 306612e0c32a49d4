"""Coefficients that jump at set times."""

import numpy as np
import pytest

import stochpop
from tests.support import codes, simulated, verdicts_at_zero, written


@pytest.mark.parametrize(("season", "t_end"), [(0.2, 500), (0.27, 100)])
def test_a_season_keeps_its_length_at_the_chosen_step(season, t_end):
    equation = "x*(0.3 - where(t - floor(t) < season, 3, 0))*dt + 0.01*x*dW"
    case = simulated(equation, 1, parameters={"season": season}, t_end=t_end, paths=64)
    assert case.long_run["x"].growth_rate == pytest.approx(0.3 - 3 * season, abs=2e-3)
    assert np.log(case.states["x"].deterministic[-1]) == pytest.approx((0.3 - 3 * season) * t_end, abs=0.05)


def test_a_jump_on_the_grid_is_taken_exactly():
    case = simulated("where(t < 0.3, 1, 0)*dt", 0, t_end=1, dt=0.1, paths=1)
    assert case.states["x"].mean[-1] == pytest.approx(0.3)


def test_a_pulse_shorter_than_the_step_is_too_coarse():
    case = simulated(
        "where(5.04 < t < 5.041, 1000, 0)*dt + dW", 0, t_end=10, dt=0.1, paths=64, scheme="euler"
    )
    assert case.step_check.verdict == "too_coarse"
    assert case.step_check.suggested_dt <= 0.001


@pytest.mark.parametrize(
    ("test", "share"),
    [("t - P*floor(t/P) < 0.6", 0.3), ("t/P - floor(t/P) > 0.9999", 1e-4), ("sin(pi*t) > 0.5", 1 / 3)],
)
def test_a_season_has_a_period_and_its_exact_exponents(test, share):
    equation = f"x*(0.3 - where({test}, h, 0))*dt + 0.5*x*dW"
    verdicts = verdicts_at_zero(equation, parameters={"P": 2, "h": 0.5 / share})
    paths = verdicts.almost_sure()
    assert paths.verdict == "stable"
    assert paths.exponent == pytest.approx(-0.325, abs=1e-9)
    if share > 0.01:
        assert verdicts.mean_square().exponent == pytest.approx(-0.15, rel=2e-3)


def test_a_cycle_that_the_default_saved_times_would_alias_is_warned_of():
    experiment = written("1.5*x*(1 - x(t - 1.3))*dt", 0.5, t_end=1000, dt=0.001, paths=1)
    assert "saved_too_rarely" in codes(stochpop.simulate(experiment))
    assert "saved_too_rarely" not in codes(
        stochpop.simulate(stochpop.load(experiment, {"simulate.t_end": 50}))
    )


def test_demographic_noise_in_one_season_only_still_reaches_zero():
    case = simulated("sqrt(where(t > 20, 1, 0)*x)*dW", 2, t_end=30, dt=0.01, paths=4000, extinction={"x": 0})
    assert case.extinction["x"].probability[-1] == pytest.approx(np.exp(-0.4), abs=0.025)


def test_a_short_pulse_in_the_history_is_resolved():
    case = simulated("x(t - 1)*dt", "where(-0.503 < t < -0.501, 500, 0)", t_end=1, paths=1)
    assert case.states["x"].mean[-1] == pytest.approx(1, rel=0.02)
