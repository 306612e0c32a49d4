import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochpop
from tests.support import bundled, codes, simulated, written


@pytest.mark.parametrize(
    "experiment",
    [
        lambda: bundled("logistic", a=1, sigma=2.45, t_end=100, dt=0.05),
        lambda: bundled("predator-prey", alpha=2.4, beta=0.8, t_end=500),
        lambda: written("-x*dt + sqrt(x)*dW", 0.01, t_end=5, dt=0.01),
        lambda: written("(1 - x)*dt - sqrt(x)*dW", 0.01, t_end=5, dt=0.01),
    ],
)
def test_no_path_goes_negative_or_loses_its_value(experiment):
    case = stochpop.simulate(experiment()).cases[0]
    assert (case.scheme, case.paths.failed, case.kept_positive) == ("splitting", 0, list(case.states))
    assert all(state.lowest >= 0 and None not in state.mean for state in case.states.values())


@settings(max_examples=25)
@given(
    st.floats(0, 5),
    st.floats(0, 50),
    st.floats(0, 4),
    st.sampled_from([0, 1e-12, 1, 1e7]),
    st.floats(0.01, 1),
)
def test_positivity_holds_at_any_step(inflow, death, sigma, start, dt):
    parameters = {"p": inflow, "d": death, "s": sigma}
    case = simulated("(p - d*x - x^2)*dt + s*x*dW", start, parameters=parameters, t_end=3, dt=dt, paths=32)
    assert case.paths.failed == 0
    assert case.states["x"].lowest >= 0


@pytest.mark.parametrize("start", [0, 1e-12])
def test_a_state_at_zero_is_lifted_by_its_inflow(start):
    state = simulated("(1 - x)*dt + 0.5*x*dW", start, t_end=1, dt=0.002, paths=20_000).states["x"]
    assert state.mean[-1] == pytest.approx(1 - np.exp(-1), abs=4 * state.stderr[-1])


def test_an_equilibrium_stays_where_it_is():
    state = simulated("(3 - 7*x)*dt", "3/7", t_end=50, dt=0.5, paths=1).states["x"]
    assert state.mean == pytest.approx([3 / 7] * len(state.mean), rel=1e-14)


def test_a_decay_is_followed_far_below_the_smallest_float_and_back():
    case = simulated("where(t < 100, -20, 20)*x*dt", 1, t_end=200, dt=0.03125, paths=1)
    assert min(case.states["x"].mean) == 0
    assert case.states["x"].mean[-1] == pytest.approx(1, rel=1e-6)


def test_a_delayed_inflow_decays_at_its_true_rate_below_the_smallest_float():
    """That rate solves s = -3 + 0.1 exp(-s)."""
    run = simulated("(0.1*x(t - 1) - 3*x)*dt", 1, t_end=1000, dt=0.002, paths=1).long_run["x"]
    assert run.growth_rate + 3 == pytest.approx(0.1 * np.exp(-run.growth_rate), rel=5e-3)


@pytest.mark.parametrize("equation", ["-x(t - 1)*dt + 0.1*x*dW", "(1 - x)*dt + dW", "-x*dt + (x - 2)*dW"])
def test_a_state_that_really_crosses_zero_is_left_alone(equation):
    case = simulated(equation, 1, t_end=5, dt=0.01)
    assert case.kept_positive == []
    assert case.states["x"].lowest < 0


def test_overriding_the_choice_is_obeyed_and_warned_of():
    report = stochpop.simulate(written("-x*dt + dW", 1, positive={"x": True}, t_end=5, dt=0.01))
    assert report.cases[0].states["x"].lowest == 0
    assert "forced_positive" in codes(report)
    assert "went_negative" in codes(
        stochpop.simulate(bundled("logistic", sigma=2.45, dt=0.1, scheme="euler"))
    )


def test_a_blow_up_is_reported_with_its_time():
    report = stochpop.simulate(written("x^2*dt", 1, t_end=2, dt=0.001, paths=3))
    case = report.cases[0]
    assert {"blow_up", "paths_failed"} <= codes(report)
    assert (case.paths.failed, case.states["x"].mean[-1]) == (3, None)
    assert case.deterministic_blow_up == pytest.approx(1, abs=1e-4)
    assert "NaN" not in report.to_json()
    assert "Infinity" not in report.to_json()


def test_failed_paths_are_counted_and_widen_the_risk():
    report = stochpop.simulate(written("log(x)*dt + dW", 1, t_end=1, dt=0.01, extinction={"x": -5}))
    case = report.cases[0]
    assert 100 < case.paths.failed < 900
    assert case.states["x"].mean[-1] > 0
    assert case.extinction["x"].high[-1] > case.paths.failed / 1000 > case.extinction["x"].probability[-1]


def test_a_loss_like_a_square_root_reaches_zero_in_finite_time():
    risk = simulated("-sqrt(x)*dt", 1, t_end=3, dt=0.001, paths=1, extinction={"x": 0}).extinction["x"]
    assert risk.median_time == pytest.approx(2, abs=0.02)
