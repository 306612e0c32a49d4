import math

import numpy as np
import pytest
from scipy import stats

import stochpop
from stochpop.engine.step_limits import shortest_pulse
from tests.support import codes, plan_of, refusal_of, simulated, written


def test_each_path_draws_its_rate_and_its_start_on_any_number_of_threads():
    uncertain = {"r": "normal(0.1, 0.2)", "x0": "uniform(1, 3)"}
    experiment = written("g*x*dt", "x0", uncertain=uncertain, parameters={"g": "2*r"}, t_end=2, paths=4000)
    report = stochpop.simulate(experiment, threads=1)
    state = report.cases[0].states["x"]
    assert state.mean[-1] == pytest.approx(2 * math.exp(0.4 + 0.32), abs=4 * state.stderr[-1])
    assert state.sd[0] == pytest.approx(3**-0.5, rel=0.04)
    assert stochpop.simulate(experiment, threads=3).to_json() == report.to_json()
    assert "uncertain_ignored" in codes(stochpop.check_stability(experiment))


def test_lists_are_drawn_together_and_a_lag_can_be_among_them():
    case = simulated("k*x(t - tau)*dt", 1, uncertain={"k": [1, -1], "tau": [1.3, 1.9]}, t_end=2, samples=20)
    ends = np.unique(np.round([path[-1] for path in case.states["x"].samples], 3))
    assert ends == pytest.approx([1 - 2 + 0.1**2 / 2, 1 + 2 + 0.7**2 / 2], abs=2e-3)


def test_the_risk_across_draws_has_the_quantiles_of_its_closed_form():
    case = simulated("m*dt + dW", 2, uncertain={"m": "normal(0, 0.3)"}, t_end=4, extinction={"x": 0})
    spread, drifts = case.extinction["x"].across_draws, 0.3 * np.array([1.96, 0, -1.96])
    risks = stats.norm.cdf(-1 - 2 * drifts) + np.exp(-4 * drifts) * stats.norm.cdf(2 * drifts - 1)
    assert [spread.low, spread.median, spread.high] == pytest.approx(risks, abs=0.06)


def test_a_draw_out_of_the_model_s_range_is_refused():
    experiment = written("-x(t - a)*dt", 1, uncertain={"a": "normal(1, 0.5)"}, t_end=1)
    assert "a path draws a = -" in refusal_of(experiment)


def test_a_lag_that_is_0_on_most_paths_still_acts_on_the_others():
    uncertain, parameters = {"k": [-1, -1, -1], "tau": [0, 0, 1]}, {"tau": 0}
    case = simulated("k*x(t - tau)*dt", 1, uncertain=uncertain, parameters=parameters, t_end=2, samples=20)
    ends = np.unique(np.round([path[-1] for path in case.states["x"].samples], 3))
    assert ends == pytest.approx([-0.5, math.exp(-2)], abs=3e-3)


def test_a_lag_that_is_0_on_most_paths_needs_a_history():
    experiment = written("-x(t - tau)*dt", initial={"x": 1}, uncertain={"tau": [0, 0, 1]}, t_end=2)
    assert "needs a history" in refusal_of(experiment)


def test_a_noise_that_is_0_on_most_paths_still_counts_for_the_range_of_risks():
    assert plan_of(written("s*dW", 1, uncertain={"s": [0, 0, 0, 1]}, t_end=1, dt=0.1)).has_noise


@pytest.mark.parametrize("pulse", ["where(t > T and t < T + 0.01, 1, 0)", "exp(-((t - T)/0.003)^2)"])
def test_a_pulse_at_an_uncertain_time_limits_the_step(pulse):
    experiment = written(f"{pulse}*dt", 0, uncertain={"T": "uniform(10, 90)"}, t_end=100, dt=1)
    assert 1e-4 < shortest_pulse(plan_of(experiment)) < 0.01


def test_a_pulse_of_uncertain_height_needs_no_short_step():
    experiment = written("where(t > 5 and t < 5.01, c, 0)*dt", 0, uncertain={"c": [1, 2]}, t_end=100, dt=1)
    assert shortest_pulse(plan_of(experiment)) == math.inf
