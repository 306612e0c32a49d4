import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochpop
from stochpop.engine.grid import make_grid
from tests.support import at, bundled, refusal_of, simulated, written

LOGISTIC = "x*(1 - x(t - tau))*dt + 0.3*x*dW"


@pytest.mark.parametrize(("t_end", "dt", "steps"), [(0.3, 0.1, 3), (1, 0.3, 4), (0.07, 0.01, 7), (1, 5, 1)])
def test_the_run_ends_exactly_at_t_end(t_end, dt, steps):
    case = simulated("dt", 0, t_end=t_end, dt=dt, paths=1, scheme="euler")
    assert (case.times[-1], case.dt) == (t_end, t_end / steps)
    assert case.states["x"].mean[-1] == pytest.approx(t_end, rel=1e-14)


@given(st.floats(1e-3, 1e4), st.floats(1e-4, 2), st.none() | st.floats(1e-3, 2))
def test_any_grid_is_increasing_and_no_coarser_than_asked(t_end, step, gap):
    grid = make_grid(t_end, step * t_end, gap and gap * t_end, 1)
    assert grid.step <= step * t_end * (1 + 1e-9)
    assert (grid.times[0], grid.times[-1]) == (0, t_end)
    assert (np.diff(grid.times) > 0).all()


@pytest.mark.parametrize(("lag", "dt"), [(20, 1), (1.01, 0.1), (0.3, 0.1)])
def test_a_lag_acts_at_its_exact_length(lag, dt):
    """u is t, so x sums t - lag over the steps."""
    case = simulated(
        {"du": "dt", "dx": f"u(t - {lag})*dt"},
        {"u": "t", "x": 0},
        t_end=50 * dt,
        dt=dt,
        paths=1,
        scheme="euler",
    )
    assert case.states["x"].mean[-1] == pytest.approx((np.arange(50) * dt - lag).sum() * dt, rel=1e-12)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "positive", "auto"])
def test_a_lag_of_zero_is_no_lag_and_a_tiny_one_is_close(scheme):
    def paths(equation, **more):
        return np.array(
            simulated(equation, 0.2, t_end=5, dt=0.01, paths=5, scheme=scheme, **more).states["x"].samples
        )

    plain = paths(LOGISTIC.replace("(t - tau)", ""))
    assert (paths(LOGISTIC, delays={"tau": 0}) == plain).all()
    assert 0 < np.abs(paths(LOGISTIC, delays={"tau": 0.001}) - plain).max() < 2e-3


def test_saving_never_touches_the_paths():
    fine, coarse = (
        stochpop.simulate(bundled("selous", t_end=6, paths=5, save_every=g)).cases[0] for g in (0.1, 1.5)
    )
    shared = [at(fine, time) for time in coarse.times]
    assert (np.array(fine.states["N"].samples)[:, shared] == coarse.states["N"].samples).all()


def test_a_jump_at_the_start_is_seen_one_lag_later_and_not_before():
    case = simulated(
        {"du": 0, "dx": "u(t - 1.05)*dt"},
        {"u": 0, "x": 0},
        initial={"u": 10},
        t_end=2,
        dt=0.1,
        paths=1,
        scheme="euler",
    )
    state = case.states["x"]
    assert state.mean[at(case, 1.1)] == state.deterministic[at(case, 1.0)] == 0
    assert state.mean[at(case, 1.2)] == pytest.approx(1)
    assert state.deterministic[-1] == pytest.approx(9.5, abs=1e-4)


def test_a_lag_that_grows_without_bound_works():
    """The pantograph equation x' = x(t/2) has a known series."""
    series = np.cumprod([1.0, *(2 * 0.5**k / (k + 1) for k in range(20))]).sum()
    state = simulated("x(t - t/2)*dt", 1, t_end=2, dt=0.001, paths=1).states["x"]
    assert state.deterministic[-1] == pytest.approx(series, rel=1e-6)
    assert state.mean[-1] == pytest.approx(series, rel=2e-3)


def test_a_lag_that_turns_negative_is_refused_with_the_time():
    assert "negative from t = 3.665" in refusal_of(
        written(LOGISTIC, 1, delays={"tau": "1 + 2*sin(t)"}, t_end=10)
    )


def test_a_lag_that_depends_on_the_state_is_refused_by_name():
    assert "no state-dependent lags" in refusal_of(written("-x(t - x)*dt", 1, t_end=1))
