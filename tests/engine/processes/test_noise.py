import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from tests.support import refusal_of, simulated, written

REGIMES = {
    "start": "wet",
    "states": {
        "wet": {"set": {"a": 0.5}, "switch_to": {"dry": 1}},
        "dry": {"set": {"a": -1}, "switch_to": {"wet": 2}},
    },
}


def agrees(state, expected):
    return state.mean[-1] == pytest.approx(expected, abs=4 * state.stderr[-1])


@pytest.mark.parametrize("dt", [0.01, 2])
def test_switching_times_are_exact_at_any_step(dt):
    assert agrees(
        simulated("a*x*dt", 1, regimes=REGIMES, t_end=2, dt=dt, paths=100_000).states["x"], 1.442784
    )


def test_three_regimes_switch_the_intensity_and_the_lag():
    rates = np.array([[0, 1, 3], [2, 0, 0], [0.5, 4, 0]])
    states = {
        name: {
            "set": {"s": k, "tau": k + 1},
            "switch_to": {o: r for o, r in zip("abc", rates[k], strict=True) if r},
        }
        for k, name in enumerate("abc")
    }
    equations, start = {"du": "dt", "dy": "(u - u(t - tau))*dt", "dx": "s*dW"}, {"u": "t", "y": 0, "x": 0}
    case = simulated(
        equations, start, regimes={"start": "b", "states": states}, t_end=2, dt=0.25, paths=100_000
    )
    generator = np.block([[rates - np.diag(rates.sum(axis=1)), np.eye(3)], [np.zeros((3, 6))]])
    time_in = expm(2 * generator)[1, 3:]
    assert agrees(case.states["y"], time_in @ [1, 2, 3])
    assert case.states["y"].deterministic[-1] == pytest.approx(time_in @ [1, 2, 3], rel=1e-6)
    assert case.states["x"].sd[-1] ** 2 == pytest.approx(time_in @ [0, 1, 4], rel=0.025)
    assert {path[0] for path in case.sample_regimes} == {"b"}


@pytest.mark.parametrize("scheme", ["euler", "milstein", "positive"])
def test_stratonovich_noise_raises_the_mean(scheme):
    noise = {"calculus": "stratonovich"}
    state = simulated("0.8*x*dW", 1, noise=noise, t_end=1, dt=0.005, paths=40_000, scheme=scheme).states["x"]
    assert agrees(state, np.exp(0.32))
    assert state.deterministic[-1] == 1


@pytest.mark.parametrize("rho", [0.6, -1, 1])
def test_noises_have_the_correlation_that_is_asked_for(rho):
    noise, start = {"correlation": [["dW1", "dW2", rho]]}, {"u": 0, "v": 0}
    case = simulated(
        {"du": "dW1", "dv": "dW2"}, start, noise=noise, t_end=1, dt=0.5, paths=10_000, samples=10_000
    )
    ends = np.array([state.samples for state in case.states.values()])[..., -1]
    np.testing.assert_allclose(np.cov(ends), [[1, rho], [rho, 1]], atol=0.055)


def test_impossible_correlations_and_negative_rates_are_refused():
    noise = {"correlation": [["dW1", "dW2", 0.9], ["dW2", "dW3", 0.9], ["dW1", "dW3", -0.9]]}
    assert "not positive semidefinite" in refusal_of(written("dW1 + dW2 + dW3", 0, noise=noise, t_end=1))
    states = REGIMES["states"] | {"dry": {"set": {"a": 1}, "switch_to": {"wet": -2}}}
    assert "from dry to wet is negative" in refusal_of(
        written("a*x*dt", 1, regimes=REGIMES | {"states": states}, t_end=1)
    )


@pytest.mark.parametrize("dt", [0.01, 0.1])
def test_square_root_noise_dies_out_at_the_exact_rate(dt):
    case = simulated("0.1*x*dt + sqrt(x)*dW", 2, t_end=10, dt=dt, paths=40_000, extinction={"x": 0})
    assert case.extinction["x"].probability[-1] == pytest.approx(0.531108, abs=4 * 0.0025)
    assert case.states["x"].quantiles["0.25"][-1] == 0
    assert agrees(case.states["x"], 2 * np.e)


def test_square_root_noise_with_an_inflow_has_its_gamma_law():
    case = simulated("(0.3 - x)*dt + sqrt(x)*dW", 0, t_end=10, dt=0.01, paths=10_000)
    found = [case.states["x"].quantiles[share][-1] for share in ("0.25", "0.5", "0.75")]
    assert stats.gamma(0.6, scale=0.5).cdf(found) == pytest.approx([0.25, 0.5, 0.75], abs=0.02)
